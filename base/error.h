/*
 * The one return convention. A function that can fail returns a status, which tells its caller what
 * to do next, and fills an error, which tells a person what happened. Messages may hold users' text
 * as it is: whoever prints one escapes it. They never hold a key or an item's content.
 */
#pragma once

#if defined(__clang__)
#define MUST_USE __attribute__((warn_unused_result))
#else
#define MUST_USE [[nodiscard]]
#endif

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

typedef enum MUST_USE status_code {
    ST_OK = 0,
    ST_FAILED,    /* will fail again until someone acts */
    ST_RETRY,     /* a passing fault, such as a service that cannot be reached */
    ST_CONFLICT,  /* someone else changed it first: read it again */
    ST_CORRUPT,   /* the bytes do not authenticate or parse: leave them alone */
    ST_REFUSED,   /* possible, but not safe */
    ST_NOT_FOUND, /* no such thing, or it was destroyed */
    ST_USAGE,     /* bad arguments, config or input */
    ST_STOPPED,   /* asked to stop, or the lease is lost */
} status;

enum {
    ERROR_MESSAGE_SIZE = 2048,
    ERROR_HINT_SIZE = 512,
};

/* Start from {0}. Text that does not fit is cut. */
typedef struct {
    char message[ERROR_MESSAGE_SIZE];
    char hint[ERROR_HINT_SIZE];
} error;

/* Replaces the message and clears the hint. Arguments must not point into err. */
PRINTF_LIKE(2) void error_set(error *err, const char *format, ...);

/* As error_set, followed by ": " and the text of the current errno. */
PRINTF_LIKE(2) void error_set_errno(error *err, const char *format, ...);

/* Puts "context: " before the message. */
PRINTF_LIKE(2) void error_wrap(error *err, const char *format, ...);

/* Says what the reader can do about it. */
PRINTF_LIKE(2) void error_hint(error *err, const char *format, ...);

/* A status as a word that can be stored, and back; an unknown word is ST_FAILED. */
const char *status_name(status code);
status status_from_name(const char *name);

/* Expressions that fill err and yield code: return FAIL(err, ST_USAGE, "no such flag %s", flag); */
#define FAIL(err, code, ...) (error_set((err), __VA_ARGS__), (code))
#define FAIL_ERRNO(err, code, ...) (error_set_errno((err), __VA_ARGS__), (code))
#define FAIL_HINT(err, code, hint, ...) \
    (error_set((err), __VA_ARGS__), error_hint((err), "%s", (hint)), (code))

/* Returns from the caller if the call fails, adding context to the message. */
#define TRY(call, err, ...)                 \
    do {                                    \
        const status tried_ = (call);       \
        if (tried_ != ST_OK) {              \
            error_wrap((err), __VA_ARGS__); \
            return tried_;                  \
        }                                   \
    } while (0)

/* As TRY, where the message already says all there is to say. */
#define PASS(call)                     \
    do {                               \
        const status passed_ = (call); \
        if (passed_ != ST_OK) {        \
            return passed_;            \
        }                              \
    } while (0)
