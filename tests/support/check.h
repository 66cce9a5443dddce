/*
 * The frame of a CUnit program. A test file ends with TESTS(TEST(a), TEST(b)), or with
 * THREADED_TESTS(...) to be run under ThreadSanitizer too. Arguments name the tests to run.
 *
 * The REQUIRE macros return from the test instead of jumping out, so that cleanups still run.
 */
#pragma once

#include <CUnit/CUnit.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/buf.h"
#include "base/memory.h"

typedef struct {
    const char *name;
    void (*run)(void);
} test_case;

int tests_run(const char *suite, const test_case *cases, size_t count, int argc, char **argv);

#define TEST(function) ((test_case){#function, (function)})
#define TESTS(...)                                                      \
    int main(int argc, char **argv)                                     \
    {                                                                   \
        const test_case cases[] = {__VA_ARGS__};                        \
        return tests_run(__FILE__, cases, COUNT_OF(cases), argc, argv); \
    }
#define THREADED_TESTS TESTS

/* The error that tests pass to the code under test; a failed check prints it. */
extern _Thread_local error test_error;
#define ERR (&test_error)

/* These may be called from any thread. Each returns whether the check held. */
bool check_that(bool held, const char *what, const char *file, unsigned line);
bool check_status(status got, status wanted, const char *part, const char *what, const char *file,
                  unsigned line);
bool check_number(int64_t got, int64_t wanted, const char *what, const char *file, unsigned line);
bool check_text(const char *got, const char *wanted, const char *what, const char *file,
                unsigned line);

#define CHECK(condition) check_that((condition), #condition, __FILE__, __LINE__)
#define CHECK_OK(call) check_status((call), ST_OK, "", #call, __FILE__, __LINE__)
#define CHECK_NUMBER(got, wanted) \
    check_number((int64_t)(got), (int64_t)(wanted), #got, __FILE__, __LINE__)
#define CHECK_TEXT(got, wanted) check_text((got), (wanted), #got, __FILE__, __LINE__)

/* The call fails with that status, and with part in ERR's message. */
#define CHECK_FAILS(call, wanted, part) \
    check_status((call), (wanted), (part), #call, __FILE__, __LINE__)

#define REQUIRE(condition)                                     \
    do {                                                       \
        if (!(condition)) {                                    \
            check_that(false, #condition, __FILE__, __LINE__); \
            return;                                            \
        }                                                      \
    } while (0)

#define REQUIRE_OK(call)                                               \
    do {                                                               \
        const status required_ = (call);                               \
        check_status(required_, ST_OK, "", #call, __FILE__, __LINE__); \
        if (required_ != ST_OK) {                                      \
            return;                                                    \
        }                                                              \
    } while (0)

/* A variable through which scripts/test names a server. Without it the program skips; in CI, fails.
 */
NEVER_NULL const char *test_server(const char *variable);

/* A new empty folder, removed when the program ends. The path is lent until then. */
NEVER_NULL const char *test_folder(void);

/* Appends size bytes that depend only on seed. */
void test_bytes(uint64_t seed, size_t size, buf *out);
