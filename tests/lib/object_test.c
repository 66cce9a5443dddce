/* libkeyturn's buffers and streams: damage, misuse, and grants that end midway. */
#include <string.h>

#include "base/clock.h"
#include "tests/lib/mock.h"

enum {
    FIRST_PLAIN_SIZE = 65480,
    FIRST_SEALED_END = 21 + 65536,
    LONG_SIZE = 140000, /* three segments */
};

#define SHREDDED REFUSAL("404", "not_found", "was shredded")

DEFINE_AUTO(keyturn_stream, keyturn_stream_free)

static keyturn_status pour(keyturn_stream *stream, span bytes, size_t piece_size)
{
    while (bytes.size > 0) {
        const span piece = span_take(&bytes, piece_size);
        const keyturn_status result = keyturn_stream_write(stream, piece.data, piece.size, SAID);
        if (result != KEYTURN_OK) {
            return result;
        }
    }
    return keyturn_stream_finish(stream, SAID);
}

static keyturn_stream *start_sealing(const mock *site, buf *out)
{
    keyturn_stream *stream = NULL;
    CHECK_WORKS(keyturn_seal_stream(site->client, "acme", NULL, write_to_buf, out, &stream, SAID));
    return stream;
}

static keyturn_stream *start_opening(const mock *site, buf *out)
{
    keyturn_stream *stream = NULL;
    CHECK_WORKS(keyturn_open_stream(site->client, "acme", write_to_buf, out, &stream, SAID));
    return stream;
}

static void pieces_may_be_of_any_size(void)
{
    static const size_t SIZES[] = {0, 1, FIRST_PLAIN_SIZE, FIRST_PLAIN_SIZE + 1, LONG_SIZE};
    static const size_t PIECES[] = {1, 77, 65536, SIZE_MAX};
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    for (size_t i = 0; i < COUNT_OF(SIZES) * COUNT_OF(PIECES); i++) {
        SCOPED(buf) plain = {0};
        SCOPED(buf) sealed = {0};
        SCOPED(buf) opened = {0};
        test_bytes(i, SIZES[i / COUNT_OF(PIECES)], &plain);
        AUTO(keyturn_stream) sealing = start_sealing(&site, &sealed);
        AUTO(keyturn_stream) opening = start_opening(&site, &opened);
        CHECK_WORKS(pour(sealing, buf_span(&plain), PIECES[i % COUNT_OF(PIECES)]));
        CHECK_WORKS(pour(opening, buf_span(&sealed), PIECES[i % COUNT_OF(PIECES)]));
        CHECK_NUMBER(sealed.size, keyturn_sealed_size(plain.size));
        CHECK(span_equal(buf_span(&opened), buf_span(&plain)));
    }
    CHECK_NUMBER(mock_requests(&site), 1);
}

/* A stream gives out a true beginning at most, and a buffer nothing. */
static void check_damaged(const mock *site, span sealed, span plain, const char *part)
{
    SCOPED(buf) opened = {0};
    AUTO(keyturn_stream) stream = start_opening(site, &opened);
    CHECK_GIVES(pour(stream, sealed, 5000), KEYTURN_DAMAGED, part);
    CHECK_GIVES(keyturn_stream_finish(stream, SAID), KEYTURN_DAMAGED, part);
    CHECK(span_starts_with(plain, buf_span(&opened)) && opened.size < plain.size);

    uint8_t *out = memory_new(sealed.size + 1, 1);
    size_t size = 1;
    CHECK_GIVES(
        keyturn_open(site->client, "acme", sealed.data, sealed.size, out, sealed.size, &size, SAID),
        KEYTURN_DAMAGED, part);
    CHECK(size == 0 && memcmp(out, out + 1, sealed.size) == 0);
    free(out);
}

static void damage_and_truncation_are_reported(void)
{
    static const size_t CUTS[] = {4,
                                  20,
                                  21,
                                  61,
                                  76,
                                  77,
                                  FIRST_SEALED_END,
                                  FIRST_SEALED_END + 1,
                                  FIRST_SEALED_END + 65536,
                                  LONG_SIZE};
    static const size_t FLIPS[] = {0, 4, 21, 22, 60, 61, FIRST_SEALED_END, LONG_SIZE + 100};
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) plain = {0};
    SCOPED(buf) sealed = {0};
    test_bytes(1, LONG_SIZE, &plain);
    REQUIRE(CHECK_WORKS(mock_seal(&site, buf_span(&plain), &sealed)));

    check_damaged(&site, NO_SPAN, buf_span(&plain), "the object is empty");
    for (size_t i = 0; i < COUNT_OF(CUTS); i++) {
        check_damaged(&site, span_of(sealed.data, CUTS[i]), buf_span(&plain), "cut short");
    }
    for (size_t i = 0; i < COUNT_OF(FLIPS); i++) {
        sealed.data[FLIPS[i]] ^= 1;
        check_damaged(&site, buf_span(&sealed), buf_span(&plain), "the object ");
        sealed.data[FLIPS[i]] ^= 1;
    }
    buf_append_byte(&sealed, 0);
    check_damaged(&site, buf_span(&sealed), buf_span(&plain), "does not authenticate");
}

static void an_object_is_bound_to_its_tenant_and_key(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) sealed = {0};
    uint8_t out[4];
    size_t size = 0;
    REQUIRE(CHECK_WORKS(mock_seal(&site, span_of_text("word"), &sealed)));
    CHECK_GIVES(keyturn_open(site.client, "globex", sealed.data, sealed.size, out, 4, &size, SAID),
                KEYTURN_DAMAGED, "does not authenticate");

    char id[KEYTURN_KEY_ID_SIZE];
    CHECK_WORKS(keyturn_key_id(sealed.data, KEYTURN_HEAD_SIZE, id, SAID));
    CHECK_TEXT(id, MOCK_KEY_ID);
    CHECK_GIVES(keyturn_key_id(sealed.data, KEYTURN_HEAD_SIZE - 1, id, SAID), KEYTURN_DAMAGED, "");

    sealed.data[5] ^= 1;
    CHECK_GIVES(keyturn_open(site.client, "acme", sealed.data, sealed.size, out, 4, &size, SAID),
                KEYTURN_FAILED, "another key than was asked for");
}

static void buffers_are_never_overrun(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) plain = {0};
    SCOPED(buf) sealed = {0};
    test_bytes(2, LONG_SIZE, &plain);
    REQUIRE(CHECK_WORKS(mock_seal(&site, buf_span(&plain), &sealed)));

    uint8_t *out = memory_new(LONG_SIZE, 1);
    size_t size = 0;
    keyturn_client *client = site.client;
    CHECK_WORKS(
        keyturn_open(client, "acme", sealed.data, sealed.size, out, LONG_SIZE, &size, SAID));
    CHECK_GIVES(keyturn_open(client, "acme", sealed.data, sealed.size, out, 9, &size, SAID),
                KEYTURN_INVALID, "needs 140000");
    CHECK_GIVES(keyturn_seal(client, "acme", NULL, "word", 4, out, 80, &size, SAID),
                KEYTURN_INVALID, "needs 81");
    CHECK_GIVES(keyturn_seal(client, "acme", NULL, out + 80, 4, out, 81, &size, SAID),
                KEYTURN_INVALID, "overlaps");
    CHECK_GIVES(keyturn_seal(client, "acme", NULL, "", SIZE_MAX - 9, out, 99, &size, SAID),
                KEYTURN_INVALID, "too many");

    /* By its size this holds 15 bytes less than its first segment does. */
    memset(out, 0, LONG_SIZE);
    CHECK_GIVES(keyturn_open(client, "acme", sealed.data, FIRST_SEALED_END + 1, out,
                             FIRST_PLAIN_SIZE - 15, &size, SAID),
                KEYTURN_DAMAGED, "cut short");
    CHECK(memcmp(out, out + 1, LONG_SIZE - 1) == 0);
    free(out);
}

static int refuse(void *context, const void *bytes, size_t size)
{
    (void)bytes;
    (void)size;
    ++*(int *)context;
    return 28;
}

static void misuse_is_an_error(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) out = {0};
    AUTO(keyturn_stream) stream = NULL;
    size_t size = 0;
    CHECK_GIVES(keyturn_open(NULL, "a", "", 0, NULL, 0, &size, SAID), KEYTURN_INVALID, "client");
    CHECK_GIVES(keyturn_open(site.client, NULL, "", 0, NULL, 0, &size, SAID), KEYTURN_INVALID, "");
    CHECK(keyturn_open(site.client, "a", NULL, 1, NULL, 0, &size, NULL) == KEYTURN_INVALID);
    CHECK(keyturn_open(site.client, "a", "", 0, NULL, 0, NULL, NULL) == KEYTURN_INVALID);
    CHECK(keyturn_open_stream(site.client, "a", NULL, NULL, &stream, NULL) == KEYTURN_INVALID);
    CHECK(keyturn_stream_finish(stream, NULL) == KEYTURN_INVALID);
    CHECK_TEXT(keyturn_status_name((keyturn_status)99), "unknown");

    stream = start_sealing(&site, &out);
    CHECK_WORKS(keyturn_stream_write(stream, NULL, 0, SAID));
    CHECK_WORKS(keyturn_stream_finish(stream, SAID));
    CHECK_GIVES(keyturn_stream_write(stream, "x", 1, SAID), KEYTURN_INVALID, "finished");
    CHECK_GIVES(keyturn_stream_finish(stream, SAID), KEYTURN_INVALID, "finished");
    CHECK_NUMBER(out.size, keyturn_sealed_size(0));
}

static void a_writer_stops_its_stream_for_good(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) plain = {0};
    AUTO(keyturn_stream) stream = NULL;
    int calls = 0;
    test_bytes(3, LONG_SIZE, &plain);
    CHECK_WORKS(keyturn_seal_stream(site.client, "acme", NULL, refuse, &calls, &stream, SAID));
    CHECK_GIVES(pour(stream, buf_span(&plain), SIZE_MAX), KEYTURN_STOPPED, "returned 28");
    CHECK_GIVES(keyturn_stream_finish(stream, SAID), KEYTURN_STOPPED, "returned 28");
    CHECK_NUMBER(calls, 1);
}

static void nothing_is_given_out_under_a_grant_that_has_ended(void)
{
    SCOPED(mock) site = mock_start(GRANT("2000"));
    SCOPED(buf) plain = {0};
    SCOPED(buf) sealed = {0};
    SCOPED(buf) opened = {0};
    SCOPED(buf) lost = {0};
    test_bytes(4, LONG_SIZE, &plain);
    REQUIRE(CHECK_WORKS(mock_seal(&site, buf_span(&plain), &sealed)));
    AUTO(keyturn_stream) opening = start_opening(&site, &opened);
    AUTO(keyturn_stream) doomed = start_sealing(&site, &lost);
    CHECK_WORKS(keyturn_stream_write(opening, sealed.data, 100, SAID));
    CHECK_WORKS(keyturn_stream_write(doomed, "word", 4, SAID));

    /* Only three quarters of a grant are used. */
    proxy_rules(&site.service, SHREDDED);
    clock_sleep(1600 * MILLISECOND_US);
    CHECK_GIVES(mock_seal_a_word(&site), KEYTURN_NO_KEY, "shredded");
    CHECK_GIVES(keyturn_stream_finish(doomed, SAID), KEYTURN_NO_KEY, "renew the object's key");
    CHECK_GIVES(pour(opening, span_of(sealed.data + 100, sealed.size - 100), SIZE_MAX),
                KEYTURN_NO_KEY, "shredded");
    CHECK_NUMBER(lost.size + opened.size, 0);
}

static void without_a_cache_each_segment_is_granted(void)
{
    SCOPED(mock) site = mock_start(GRANT("0"));
    SCOPED(buf) plain = {0};
    SCOPED(buf) sealed = {0};
    test_bytes(5, LONG_SIZE, &plain);
    AUTO(keyturn_stream) stream = start_sealing(&site, &sealed);
    CHECK_WORKS(pour(stream, buf_span(&plain), 100));
    CHECK_NUMBER(proxy_count(&site.service, "\"key\":\"default\""), 1);
    CHECK_NUMBER(proxy_count(&site.service, "\"key_id\":\"" MOCK_KEY_ID), 3);
}

static void renewing_asks_whatever_the_cache_holds(void)
{
    SCOPED(mock) site = mock_start(GRANT_FOR_LONG);
    SCOPED(buf) sealed = {0};
    REQUIRE(CHECK_WORKS(mock_seal(&site, span_of_text("word"), &sealed)));
    CHECK_WORKS(keyturn_renew(site.client, "acme", sealed.data, KEYTURN_HEAD_SIZE, SAID));
    CHECK_NUMBER(proxy_count(&site.service, MOCK_KEY_ID), 1);

    proxy_rules(&site.service, SHREDDED);
    CHECK_GIVES(keyturn_renew(site.client, "acme", sealed.data, sealed.size, SAID), KEYTURN_NO_KEY,
                "shredded");
}

TESTS(TEST(pieces_may_be_of_any_size), TEST(damage_and_truncation_are_reported),
      TEST(an_object_is_bound_to_its_tenant_and_key), TEST(buffers_are_never_overrun),
      TEST(misuse_is_an_error), TEST(a_writer_stops_its_stream_for_good),
      TEST(nothing_is_given_out_under_a_grant_that_has_ended),
      TEST(without_a_cache_each_segment_is_granted), TEST(renewing_asks_whatever_the_cache_holds))
