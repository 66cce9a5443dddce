/* Positions in a folder's listing, which come back from the ledger. A line each: after, until. */
#include <string.h>

#include "base/file.h"
#include "base/text_file.h"
#include "storage/source.h"
#include "tests/fuzz/fuzz.h"

static settings *volatile section; /* or the compiler drops it, and it looks leaked */
static source *store;
static item_list everything;

/* Page by page, a range holds just those items of the whole listing that lie within it. */
static void check(span input)
{
    const span after = text_take_line(&input);
    const span until = input.size > 0 ? input : NO_SPAN;
    SCOPED(item_list) items = {0};
    source_range range = {"acme", after, until, .limit = 2};
    for (bool more = true; more;) {
        EXPECT_OK(source_list(store, &range, &items, &more, ERR));
        range.after = more ? items.at[items.count - 1].position : after;
    }

    size_t count = 0;
    for (const item *known = everything.at; known < everything.at + everything.count; known++) {
        if (span_compare(known->position, after) > 0 &&
            (until.data == NULL || span_compare(known->position, until) <= 0)) {
            EXPECT(count < items.count && strcmp(items.at[count++].name, known->name) == 0);
        }
    }
    EXPECT(count == items.count);
}

static void seed(fuzz_seeds *seeds)
{
    static const char *const NAMES[] = {"a/b/c", "a/b0", "a.txt", "a\1", "b/a", "\xff"};
    const char *folder = fuzz_folder();
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        AUTO(char) path = string_format("%s/acme/%s", folder, NAMES[i]);
        AUTO(char) parent = path_folder(path);
        EXPECT_OK(file_make_folders(parent, 0700, ERR));
        EXPECT_OK(file_create(path, 0600, span_of_text("x"), ERR));
    }
    bool more = false;
    section = FUZZ_SECTION("source", "type", "dir", "path", folder);
    EXPECT_OK(source_open(section, &store, ERR));
    EXPECT_OK(source_list(store, &(source_range){"acme", .limit = 99}, &everything, &more, ERR));
    EXPECT(everything.count == COUNT_OF(NAMES));

    SEED_BYTES(seeds, "\0\1a\0\1b\0\1c\n\0\1b\0\1a");
    SEED_BYTES(seeds, "\0\1a\0\2");
    SEED_BYTES(seeds, "\n\0\1a\0\1b\0\2");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 500)
