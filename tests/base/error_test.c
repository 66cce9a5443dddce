#include "base/error.h"

#include <errno.h>
#include <string.h>

#include "base/text.h"
#include "tests/support/check.h"

static char *long_name(size_t size)
{
    return memset(memory_new(size + 1, 1), 'n', size);
}

static status read_row(status outcome, error *err)
{
    return outcome == ST_OK ? ST_OK : FAIL_HINT(err, outcome, "100% sure", "row %d is bad", 7);
}

static status read_table(status outcome, int *steps, error *err)
{
    PASS(read_row(outcome, err));
    ++*steps;
    return ST_OK;
}

static status read_source(status outcome, int *steps, error *err)
{
    TRY(read_table(outcome, steps, err), err, "source %s", "rows");
    ++*steps;
    return ST_OK;
}

static void a_failure_returns_at_once_with_context_and_hint(void)
{
    int steps = 0;
    CHECK_FAILS(read_source(ST_CORRUPT, &steps, ERR), ST_CORRUPT, "");
    CHECK_TEXT(ERR->message, "source rows: row 7 is bad");
    CHECK_TEXT(ERR->hint, "100% sure");
    CHECK_NUMBER(steps, 0);

    CHECK_OK(read_source(ST_OK, &steps, ERR));
    CHECK_NUMBER(steps, 2);
}

static void a_new_message_drops_the_old_hint(void)
{
    error_hint(ERR, "stale");
    error_set(ERR, "fresh");
    CHECK_TEXT(ERR->hint, "");

    error_hint(ERR, "stale");
    errno = ENOENT;
    error_set_errno(ERR, "fresh");
    CHECK_TEXT(ERR->hint, "");
}

static void errno_is_named_and_kept(void)
{
    errno = EACCES;
    error_set_errno(ERR, "cannot open %s", "a.txt");
    CHECK_NUMBER(errno, EACCES);
    CHECK_TEXT(ERR->message, "cannot open a.txt: Permission denied");

    errno = ENOSPC;
    error_set_errno(ERR, "cannot write");
    CHECK(strstr(ERR->hint, "free some space") != NULL);
}

static void text_that_does_not_fit_is_cut(void)
{
    AUTO(char) name = long_name(5000);
    error_set(ERR, "%s", name);
    error_hint(ERR, "%s", name);
    CHECK_NUMBER(strlen(ERR->message), ERROR_MESSAGE_SIZE - 1);
    CHECK_NUMBER(strlen(ERR->hint), ERROR_HINT_SIZE - 1);

    error_wrap(ERR, "source files");
    CHECK_NUMBER(strlen(ERR->message), ERROR_MESSAGE_SIZE - 1);
    CHECK(text_starts_with(ERR->message, "source files: nnn"));
}

static void long_names_do_not_push_out_the_cause(void)
{
    AUTO(char) name = long_name(4000);
    errno = ENAMETOOLONG;
    error_set_errno(ERR, "cannot open %s", name);
    CHECK(strstr(ERR->message, ": File name too long") != NULL);

    error_wrap(ERR, "item %s", name);
    error_wrap(ERR, "folder %s", name);
    error_wrap(ERR, "source files");
    CHECK(text_starts_with(ERR->message, "source files: folder nnn"));
    CHECK(strstr(ERR->message, ": File name too long") != NULL);
}

static void every_status_survives_being_stored(void)
{
    for (int code = ST_OK; code <= ST_STOPPED; code++) {
        CHECK_NUMBER(status_from_name(status_name((status)code)), code);
    }
    CHECK_NUMBER(status_from_name("from a later version"), ST_FAILED);
}

TESTS(TEST(a_failure_returns_at_once_with_context_and_hint), TEST(a_new_message_drops_the_old_hint),
      TEST(errno_is_named_and_kept), TEST(text_that_does_not_fit_is_cut),
      TEST(long_names_do_not_push_out_the_cause), TEST(every_status_survives_being_stored))
