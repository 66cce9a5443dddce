/* How much moves at once, and how much is held in memory. */
#include <malloc.h>

#include "base/clock.h"
#include "storage/s3/gate.h"
#include "tests/storage/s3_fixture.h"

enum {
    ITEMS = 100
};

static status write_many(const site *at, size_t count, bool one_name)
{
    label titles[ITEMS];
    label texts[ITEMS];
    test_content contents[ITEMS];
    new_item items[ITEMS];
    for (size_t i = 0; i < count; i++) {
        titles[i] = site_name(one_name ? 0 : i);
        texts[i] = site_name(i);
        contents[i] = (test_content){.rest = span_of_text(texts[i].text)};
        items[i] = (new_item){titles[i].text, SIZE_UNKNOWN, test_content_reader(&contents[i])};
    }
    return source_write(at->store, &(source_batch){"acme", TEST_KEY_ID, items, .count = count},
                        ERR);
}

static void keeps_many_transfers_in_flight_on_the_same_connections(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    CHECK_OK(source_check_replace(at.store, false, ERR));

    proxy_rules(&faults, "{'delay': 0.5}");
    CHECK_OK(write_many(&at, ITEMS, false));
    CHECK(proxy_figure(&faults, "peak") > 32 && proxy_figure(&faults, "peak") <= 64);

    proxy_rules(&faults, "{'delay': 0.5}");
    CHECK_OK(s3_sweep(&at, PLAN_REPLACE, false, &items));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), ITEMS);
    CHECK(proxy_figure(&faults, "peak") > 32 && proxy_figure(&faults, "peak") <= 64);
    CHECK_NUMBER(proxy_figure(&faults, "connections"), 0);
}

static void last_of_one_name_wins_in_a_batch(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    proxy_rules(&faults, "{'times': 1, 'delay': 0.2}");
    CHECK_OK(write_many(&at, 3, true));
    CHECK(site_holds_text(&at, "acme", site_name(0).text, site_name(2).text));
}

static void slows_down_when_the_store_does(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(item_list) items = {0};
    CHECK_OK(write_many(&at, ITEMS, false));

    proxy_rules(&faults, "{'over': 8, 'status': 503, 'code': 'SlowDown'}, {'delay': 0.05}");
    CHECK_OK(s3_sweep(&at, PLAN_READ, false, &items));
    CHECK_NUMBER(items_with(&items, ITEM_LEFT), ITEMS);

    proxy_rules(&faults, "{'delay': 0.05}");
    CHECK_OK(s3_sweep(&at, PLAN_READ, false, &items));
    CHECK(proxy_figure(&faults, "peak") < 48);
}

static void window_halves_grows_back_and_is_shared(void)
{
    s3_gate gate;
    s3_gate_init(&gate, 16);
    s3_gate_join(&gate);
    s3_gate_slow_down(&gate);
    CHECK_NUMBER(s3_gate_share(&gate), 8);
    for (int i = 0; i < 1000; i++) {
        s3_gate_succeed(&gate);
    }
    CHECK_NUMBER(s3_gate_share(&gate), 16);

    CHECK(s3_gate_enter(&gate, 0, 16));
    s3_gate_join(&gate);
    CHECK(s3_gate_enter(&gate, 0, 1));
    CHECK(!s3_gate_enter(&gate, 1, 1));
    s3_gate_leave(&gate, 8);
    CHECK(!s3_gate_enter(&gate, 8, 1));
    CHECK(s3_gate_enter(&gate, 1, 7));
    s3_gate_clear(&gate);
}

static void looking_fetches_only_the_head(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) content = {0};
    SCOPED(item_list) items = {0};
    s3_put_sized(&at, "large", MIB, &content);
    CHECK_OK(s3_sweep(&at, PLAN_LEAVE, false, &items));

    site_put(&at, "acme", "small", "x");
    item_list_clear(&items);
    CHECK_OK(site_sweep(&at, "acme", &items, &(test_guest){.heads_only = true}));
    CHECK_NUMBER(proxy_count(&faults, "^GET [^ ]*/acme/"), 3);
    CHECK_NUMBER(proxy_count(&faults, "^GET [^ ]*/acme/.*range: bytes=0-63\n"), 3);
}

/* Copies, and notes the most that malloc ever had given out. */
static status plan_copy(void *self, item *subject, span head, item_plan *plan, error *err)
{
    (void)self;
    (void)head;
    (void)err;
    *plan = (item_plan){.action = PLAN_REPLACE, .new_size = subject->size, .key_id = TEST_KEY_ID};
    return ST_OK;
}

static size_t heap_size(void)
{
    const struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static status copy(void *self, void *stream, span bytes, bool last, sink out, error *err)
{
    (void)stream;
    size_t *peak = self;
    const size_t now = heap_size();
    *peak = MAX_OF(*peak, now);
    CHECK(bytes.size <= MIB / 4);
    return out.write(out.self, bytes, last, err);
}

static void release_nothing(void *self, void *stream)
{
    (void)self;
    (void)stream;
}

static void slow_upload_holds_the_download_back(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(proxy) faults = s3_interpose(&at);
    SCOPED(buf) content = {0};
    SCOPED(item_list) items = {0};
    test_bytes(1, 32 * MIB, &content);
    CHECK_OK(site_write(&at, "acme", "a", buf_span(&content)));
    CHECK_OK(site_list(&at, "acme", &items));
    proxy_rules(&faults, "{'method': 'PUT', 'target': '/acme/', 'delay': 1.5}");

    const size_t before = heap_size();
    size_t peak = 0;
    const visitor copier = {plan_copy, copy, release_nothing, .self = &peak};
    CHECK_OK(source_visit(at.store, items.at, items.count, &copier, ERR));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 1);
    CHECK(peak < before + 2 * MIB);
    CHECK(site_holds(&at, "acme", "a", buf_span(&content)));
    at.fixture->remove(at.app, "acme", "a");
}

static status dawdle(test_guest *guest, guest_moment moment, const item *subject, error *err)
{
    (void)guest;
    (void)subject;
    (void)err;
    clock_sleep(moment == MOMENT_LAST_PIECE ? 100 * MILLISECOND_US : 0);
    return ST_OK;
}

static void sleeping_visitor_times_nothing_out(void)
{
    SCOPED(site) at = site_open(&S3_ON_CEPH);
    SCOPED(item_list) items = {0};
    CHECK_OK(write_many(&at, 40, false));
    site_set(at.section, "connect_timeout", "2s");
    s3_reopen(&at, "timeout", "2s");

    test_guest guest = {.action = PLAN_REPLACE, .hook = dawdle};
    CHECK_OK(site_sweep(&at, "acme", &items, &guest));
    CHECK_NUMBER(items_with(&items, ITEM_REPLACED), 40);
}

TESTS(TEST(keeps_many_transfers_in_flight_on_the_same_connections),
      TEST(last_of_one_name_wins_in_a_batch), TEST(slows_down_when_the_store_does),
      TEST(window_halves_grows_back_and_is_shared), TEST(looking_fetches_only_the_head),
      TEST(slow_upload_holds_the_download_back), TEST(sleeping_visitor_times_nothing_out))
