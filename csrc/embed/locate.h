/* Finds the Python environment that this library was installed into, from its own path. */
#ifndef SECANT_LOCATE_H
#define SECANT_LOCATE_H

#include <stdbool.h>

enum { SECANT_PATH_SIZE = 4096 };

/* The directory that holds the secant package. */
bool secant_find_packages(char packages[SECANT_PATH_SIZE]);

/* The nearest interpreter of our version above `packages`, or else the first on PATH. */
bool secant_find_interpreter(const char *packages, char interpreter[SECANT_PATH_SIZE]);

/* Loads the interpreter's libpython, with its symbols visible to extension modules. */
bool secant_load_libpython(const char *interpreter);

#endif
