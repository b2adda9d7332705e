#include "failure.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char message[SECANT_MESSAGE_SIZE];

int secant_fail(int code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return code;
}

const char *secant_latest_failure(void) { return message; }
