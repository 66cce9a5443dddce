/*
 * The tests that every source passes, through storage/source.h alone. A driver's test fills in a
 * fixture and ends with CONTRACT_THREADED_TESTS(&fixture). Arguments name the cases to run.
 */
#pragma once

#include "storage/source.h"
#include "tests/support/check.h"

/*
 * The application's side of a source, which must share no code with the driver. Names such as
 * item-0001 must be possible, for any tenant. put, get and remove are called from any thread, also
 * from within a visitor's look and feed, and report their own failures with CHECK.
 */
typedef struct {
    /* Makes a new empty place, adds its settings to section, and returns what the others take. */
    void *(*create)(settings *section);
    void (*destroy)(void *app);

    /* Creates or overwrites an item, in the way that the source's promise to writers asks for. */
    void (*put)(void *app, const char *tenant, const char *name, span content);

    /* Appends an item's content. False if there is no such item, or it is NULL. */
    bool (*get)(void *app, const char *tenant, const char *name, buf *content);

    /* Removes it, so that it is no longer listed. */
    void (*remove)(void *app, const char *tenant, const char *name);

    const char *const *odd_names; /* that it can hold side by side; ends with NULL */
    const char *const *bad_names; /* that it must refuse; ends with NULL */

    size_t large_size; /* of an item that takes many pieces or parts */

    bool marker_is_derived;  /* a place has one without its being created */
    bool hides_small_writes; /* source_open_write can see only writes of large_size */
    bool hides_replacements; /* nor can it see a replacement of that size */
    bool inflates_write_age; /* it reports writes as far older than they are */
} contract_fixture;

int contract_run(const char *suite, const contract_fixture *fixture, int argc, char **argv);

#define CONTRACT_TESTS(fixture)                               \
    int main(int argc, char **argv)                           \
    {                                                         \
        return contract_run(__FILE__, (fixture), argc, argv); \
    }

/* The same, and also run under ThreadSanitizer. */
#define CONTRACT_THREADED_TESTS CONTRACT_TESTS
