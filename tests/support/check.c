#include "tests/support/check.h"

#include <CUnit/Basic.h>
#include <ftw.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "base/names.h"
#include "base/text.h"

enum {
    EXIT_SKIPPED = 77
};

_Thread_local error test_error;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static names folders;

bool check_that(bool held, const char *what, const char *file, unsigned line)
{
    pthread_mutex_lock(&lock);
    CU_assertImplementation(held, line, what, file, "", CU_FALSE);
    pthread_mutex_unlock(&lock);
    return held;
}

bool check_status(status got, status wanted, const char *part, const char *what, const char *file,
                  unsigned line)
{
    AUTO(char) detail =
        string_format("%s: wanted %s \"%s\", got %s \"%s\"", what, status_name(wanted), part,
                      status_name(got), got == ST_OK ? "" : test_error.message);
    return check_that(got == wanted && strstr(test_error.message, part) != NULL, detail, file,
                      line);
}

bool check_number(int64_t got, int64_t wanted, const char *what, const char *file, unsigned line)
{
    AUTO(char) detail = string_format("%s: wanted %" PRId64 ", got %" PRId64, what, wanted, got);
    return check_that(got == wanted, detail, file, line);
}

bool check_text(const char *got, const char *wanted, const char *what, const char *file,
                unsigned line)
{
    AUTO(char) detail = string_format("%s: wanted \"%s\", got \"%s\"", what,
                                      wanted != NULL ? wanted : "NULL", got != NULL ? got : "NULL");
    return check_that(text_equal(got, wanted), detail, file, line);
}

const char *test_server(const char *variable)
{
    const char *value = getenv(variable);
    if (value == NULL) {
        (void)fprintf(stderr, "SKIPPED: %s is not set; scripts/test starts the server\n", variable);
        exit(getenv("CI") != NULL ? EXIT_FAILURE : EXIT_SKIPPED);
    }
    return value;
}

const char *test_folder(void)
{
    const char *parent = getenv("TMPDIR");
    AUTO(char) path = string_format("%s/keyturn-test-XXXXXX", parent != NULL ? parent : "/tmp");
    if (mkdtemp(path) == NULL) {
        perror("mkdtemp");
        exit(EXIT_FAILURE);
    }
    names_add(&folders, path);
    return folders.at[folders.count - 1];
}

void test_bytes(uint64_t seed, size_t size, buf *out)
{
    uint8_t *bytes = buf_extend(out, size);
    for (size_t i = 0; i < size; i++) {
        seed = seed * 6364136223846793005U + 1442695040888963407U;
        bytes[i] = (uint8_t)(seed >> 56);
    }
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info;
    (void)type;
    (void)walk;
    (void)remove(path);
    return 0;
}

static bool is_chosen(const char *name, int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], name) == 0) {
            return true;
        }
    }
    return argc == 1;
}

int tests_run(const char *suite, const test_case *cases, size_t count, int argc, char **argv)
{
    (void)signal(SIGPIPE, SIG_IGN);
    if (CU_initialize_registry() != CUE_SUCCESS) {
        return EXIT_FAILURE;
    }
    CU_pSuite added = CU_add_suite(suite, NULL, NULL);
    for (size_t i = 0; i < count; i++) {
        if (is_chosen(cases[i].name, argc, argv)) {
            CU_add_test(added, cases[i].name, cases[i].run);
        }
    }
    CU_basic_set_mode(CU_BRM_VERBOSE);
    CU_basic_run_tests();

    /* CU_basic_run_tests reports success even after a failed assertion. */
    const bool passed = CU_get_number_of_failures() == 0 && CU_get_number_of_asserts() > 0;
    CU_cleanup_registry();

    for (size_t i = 0; i < folders.count; i++) {
        nftw(folders.at[i], remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    }
    names_clear(&folders);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
