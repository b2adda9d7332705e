/* The message behind each thread's latest error code. */
#ifndef SECANT_FAILURE_H
#define SECANT_FAILURE_H

enum { SECANT_MESSAGE_SIZE = 2048 };

/* Sets the message, and returns `code`. */
int secant_fail(int code, const char *format, ...) __attribute__((format(printf, 2, 3)));

const char *secant_latest_failure(void);

#endif
