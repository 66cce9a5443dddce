/* The contract: writing, and knowing of writes that are under way. */
#include <string.h>

#include "base/clock.h"
#include "tests/storage/contract_cases.h"

static status allow(void *self, error *err)
{
    (void)self;
    (void)err;
    return ST_OK;
}

static status refuse(void *self, error *err)
{
    (void)self;
    return FAIL(err, ST_STOPPED, "the key has expired");
}

static void writes_and_overwrites(const site *at)
{
    const size_t sizes[] = {0, 1, 70001, at->fixture->large_size, 5};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        SCOPED(buf) content = {0};
        test_bytes(i, sizes[i], &content);
        CHECK_OK(site_write(at, "acme", "item-0000", buf_span(&content)));
        CHECK(site_holds(at, "acme", "item-0000", buf_span(&content)));
    }
    SCOPED(item_list) items = {0};
    CHECK_OK(site_list(at, "acme", &items));
    CHECK_NUMBER(items.count, 1);
}

static void size_is_only_a_hint(const site *at)
{
    const uint64_t hints[] = {SIZE_UNKNOWN, 0, 3, 100000};
    for (size_t i = 0; i < 2 * COUNT_OF(hints); i++) {
        SCOPED(buf) content = {0};
        test_bytes(i, i % 2 ? at->fixture->large_size : 1000, &content);
        test_content pieces = {.rest = buf_span(&content)};
        const new_item one = {"item-0000", hints[i / 2], test_content_reader(&pieces)};
        const source_batch batch = {"acme", TEST_KEY_ID, &one, 1, .proceed = allow};
        CHECK_OK(source_write(at->store, &batch, ERR));
        CHECK(site_holds(at, "acme", "item-0000", buf_span(&content)));
    }
}

static void writes_a_batch(const site *at)
{
    enum {
        COUNT = 40
    };
    label labels[COUNT];
    test_content pieces[COUNT];
    new_item items[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        labels[i] = site_name(i);
        pieces[i] = (test_content){.rest = span_of_text(labels[i].text)};
        items[i] = (new_item){labels[i].text, pieces[i].rest.size, test_content_reader(&pieces[i])};
    }
    site_put(at, "acme", "item-0007", "older");

    source_batch batch = {"acme", TEST_KEY_ID, items, 0, .proceed = allow};
    CHECK_OK(source_write(at->store, &batch, ERR));
    batch.count = COUNT;
    CHECK_OK(source_write(at->store, &batch, ERR));
    for (size_t i = 0; i < COUNT; i++) {
        CHECK(site_holds_text(at, "acme", labels[i].text, labels[i].text));
    }
}

static void fail_to_write(const site *at, const char *name, size_t size, bool content_fails)
{
    SCOPED(buf) content = {0};
    test_bytes(1, size, &content);
    test_content pieces = {buf_span(&content), content_fails ? ST_CORRUPT : ST_OK, false};
    const new_item one = {name, size, test_content_reader(&pieces)};
    const source_batch batch = {"acme", TEST_KEY_ID, &one, 1,
                                .proceed = content_fails ? allow : refuse};
    if (content_fails) {
        CHECK_FAILS(source_write(at->store, &batch, ERR), ST_CORRUPT, "broke off");
        CHECK(strstr(ERR->message, name) != NULL);
    } else {
        CHECK_FAILS(source_write(at->store, &batch, ERR), ST_STOPPED, "expired");
    }
}

static void failed_write_changes_nothing(const site *at)
{
    site_fill(at, "acme", 1);
    for (size_t i = 0; i < 4; i++) {
        const size_t size = i < 2 ? 100 : at->fixture->large_size;
        fail_to_write(at, "item-0000", size, i % 2);
        fail_to_write(at, "item-0001", size, i % 2);
    }
    CHECK(site_holds_text(at, "acme", "item-0000", "item-0000"));

    SCOPED(item_list) items = {0};
    open_write oldest;
    CHECK_OK(site_list(at, "acme", &items));
    CHECK_NUMBER(items.count, 1);
    CHECK_OK(source_open_write(at->store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

typedef struct {
    const site *at;
    int64_t began_us; /* before the write */
    int64_t seen_us;  /* when it was first reported */
} watch;

static status look_for_write(void *self, error *err)
{
    watch *state = self;
    const int64_t asked_us = clock_steady_us();
    open_write oldest;
    PASS(source_open_write(state->at->store, "acme", &oldest, err));
    if (oldest.found) {
        CHECK(oldest.what[0] != '\0');
        CHECK(state->seen_us == 0 || oldest.age_us >= asked_us - state->seen_us);
        CHECK(oldest.age_us >= 0);
        CHECK(state->at->fixture->inflates_write_age ||
              oldest.age_us < clock_steady_us() - state->began_us + MINUTE_US);
        state->seen_us = state->seen_us != 0 ? state->seen_us : clock_steady_us();
    }
    return ST_OK;
}

static status look_once_fed(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)subject;
    return moment == MOMENT_PROCEED && guest->completed > 0 ? look_for_write(guest->context, err)
                                                            : ST_OK;
}

static void writes_are_reported_before_they_commit(const site *at)
{
    SCOPED(buf) content = {0};
    test_bytes(1, at->fixture->hides_small_writes ? at->fixture->large_size : 100, &content);

    watch writing = {at, clock_steady_us(), 0};
    test_content pieces = {.rest = buf_span(&content)};
    const new_item one = {"item-0000", content.size, test_content_reader(&pieces)};
    const source_batch batch = {"acme",          TEST_KEY_ID, &one, 1, .proceed = look_for_write,
                                .self = &writing};
    CHECK_OK(source_write(at->store, &batch, ERR));
    CHECK(writing.seen_us != 0);

    SCOPED(item_list) items = {0};
    watch replacing = {at, clock_steady_us(), 0};
    test_guest guest = {.action = PLAN_REPLACE, .hook = look_once_fed, .context = &replacing};
    CHECK_OK(site_sweep(at, "acme", &items, &guest));
    CHECK((replacing.seen_us == 0) == at->fixture->hides_replacements);

    open_write oldest;
    CHECK_OK(source_open_write(at->store, "acme", &oldest, ERR));
    CHECK(!oldest.found);
}

static status tidy_up(void *self, error *err)
{
    const site *at = self;
    SCOPED(item_list) items = {0};
    bool more = false;
    PASS(source_list(at->store, &(source_range){"acme", .limit = 9, .tidy = true}, &items, &more,
                     err));
    CHECK(items.count <= 1 && items_with(&items, ITEM_FAILED) == 0);
    return ST_OK;
}

static void tidying_spares_a_live_write(const site *at)
{
    SCOPED(buf) content = {0};
    test_bytes(1, at->fixture->large_size, &content);

    site lent = *at;
    test_content pieces = {.rest = buf_span(&content)};
    const new_item one = {"item-0000", content.size, test_content_reader(&pieces)};
    const source_batch batch = {"acme", TEST_KEY_ID, &one, 1, .proceed = tidy_up, .self = &lent};
    CHECK_OK(source_write(at->store, &batch, ERR));
    CHECK(site_holds(at, "acme", "item-0000", buf_span(&content)));
}

const contract_case CONTRACT_WRITE_CASES[] = {
    CASE(writes_and_overwrites),
    CASE(size_is_only_a_hint),
    CASE(writes_a_batch),
    CASE(failed_write_changes_nothing),
    CASE(writes_are_reported_before_they_commit),
    CASE(tidying_spares_a_live_write),
    {0},
};
