#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/memory.h"

enum {
    CONTEXT_MIN_SIZE = 64
};

static const char *const STATUS_NAMES[] = {
    [ST_OK] = "ok",
    [ST_FAILED] = "failed",
    [ST_RETRY] = "unavailable",
    [ST_CONFLICT] = "conflict",
    [ST_CORRUPT] = "corrupt",
    [ST_REFUSED] = "refused",
    [ST_NOT_FOUND] = "not-found",
    [ST_USAGE] = "usage",
    [ST_STOPPED] = "stopped",
};

static void message_append(char *message, const char *text)
{
    const size_t used = strlen(message);
    const size_t size = strnlen(text, ERROR_MESSAGE_SIZE - 1 - used);
    memcpy(message + used, text, size);
    message[used + size] = '\0';
}

void error_set(error *err, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    (void)vsnprintf(err->message, sizeof err->message, format, args);
    va_end(args);
    err->hint[0] = '\0';
}

void error_set_errno(error *err, const char *format, ...)
{
    const int number = errno;

    /* Half the room, so that a long path cannot push out the reason. */
    va_list args;
    va_start(args, format);
    (void)vsnprintf(err->message, sizeof err->message / 2, format, args);
    va_end(args);

    char reason[128];
    message_append(err->message, ": ");
    message_append(err->message, strerror_r(number, reason, sizeof reason));
    err->hint[0] = '\0';
    if (number == ENOSPC || number == EDQUOT) {
        error_hint(err, "nothing was lost; free some space and try again");
    }
    errno = number;
}

void error_wrap(error *err, const char *format, ...)
{
    char message[ERROR_MESSAGE_SIZE];

    /* Context gets half the room that is left, so that long names cannot push out the cause. */
    const size_t room = MAX_OF((sizeof message - strlen(err->message)) / 2, CONTEXT_MIN_SIZE);
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, room, format, args);
    va_end(args);

    message_append(message, ": ");
    message_append(message, err->message);
    memcpy(err->message, message, strlen(message) + 1);
}

void error_hint(error *err, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    (void)vsnprintf(err->hint, sizeof err->hint, format, args);
    va_end(args);
}

const char *status_name(status code)
{
    return STATUS_NAMES[code];
}

status status_from_name(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(STATUS_NAMES); i++) {
        if (strcmp(STATUS_NAMES[i], name) == 0) {
            return (status)i;
        }
    }
    return ST_FAILED;
}
