#include "lib/outcome.h"

#include <string.h>

#include "base/text.h"

static const keyturn_status CODES[] = {
    [ST_OK] = KEYTURN_OK,
    [ST_FAILED] = KEYTURN_FAILED,
    [ST_RETRY] = KEYTURN_UNAVAILABLE,
    [ST_CONFLICT] = KEYTURN_UNAVAILABLE,
    [ST_CORRUPT] = KEYTURN_DAMAGED,
    [ST_REFUSED] = KEYTURN_DENIED,
    [ST_NOT_FOUND] = KEYTURN_NO_KEY,
    [ST_USAGE] = KEYTURN_INVALID,
    [ST_STOPPED] = KEYTURN_STOPPED,
};

static const char *const NAMES[] = {
    [KEYTURN_OK] = "ok",           [KEYTURN_FAILED] = "failed",
    [KEYTURN_INVALID] = "invalid", [KEYTURN_UNAVAILABLE] = "unavailable",
    [KEYTURN_DENIED] = "denied",   [KEYTURN_NO_KEY] = "no-key",
    [KEYTURN_DAMAGED] = "damaged", [KEYTURN_STOPPED] = "stopped",
};

const char *keyturn_status_name(keyturn_status code)
{
    return (size_t)code < COUNT_OF(NAMES) ? NAMES[code] : "unknown";
}

static void write_message(const error *problem, keyturn_error *out)
{
    AUTO(char) whole = problem->hint[0] == '\0'
                           ? string_copy(problem->message)
                           : string_format("%s (%s)", problem->message, problem->hint);
    AUTO(char) line = text_escape(whole);

    /* What does not fit is cut between two characters. */
    size_t size = strnlen(line, sizeof out->message - 1);
    while (((uint8_t)line[size] & 0xc0) == 0x80) {
        size--;
    }
    memcpy(out->message, line, size);
    out->message[size] = '\0';
}

keyturn_status outcome_of(status result, const error *problem, keyturn_error *out)
{
    if (result != ST_OK && out != NULL) {
        write_message(problem, out);
    }
    return CODES[result];
}
