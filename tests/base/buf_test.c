#include "base/buf.h"

#include "tests/support/check.h"

static void spans_order_by_unsigned_bytes_then_length(void)
{
    const span ascending[] = {
        NO_SPAN,           span_of("\0", 1), span_of("a", 1),
        span_of("a\0", 2), span_of("ab", 2), span_of("\xff", 1),
    };
    for (size_t i = 0; i < COUNT_OF(ascending); i++) {
        for (size_t j = 0; j < COUNT_OF(ascending); j++) {
            const int order = span_compare(ascending[i], ascending[j]);
            CHECK((order < 0) == (i < j) && (order > 0) == (i > j));
            CHECK(span_equal(ascending[i], ascending[j]) == (i == j));
        }
    }
}

static void a_start_is_no_longer_than_the_whole(void)
{
    CHECK(span_starts_with(span_of_text("acme/a"), span_of_text("acme/")));
    CHECK(span_starts_with(span_of_text("acme"), NO_SPAN));
    CHECK(!span_starts_with(span_of_text("acme"), span_of_text("acme/")));
    CHECK(!span_starts_with(span_of_text("acme2/"), span_of_text("acme/")));
}

static void taking_never_passes_the_end(void)
{
    span rest = span_of_text("abcde");
    CHECK(span_equal(span_take(&rest, 2), span_of_text("ab")));
    CHECK(span_equal(span_take(&rest, SIZE_MAX), span_of_text("cde")));
    CHECK_NUMBER(span_take(&rest, 1).size, 0);

    span absent = NO_SPAN;
    CHECK(span_take(&absent, 1).data == NULL);
}

static void an_empty_buffer_is_present_but_empty(void)
{
    SCOPED(buf) bytes = {0};
    CHECK_TEXT(buf_text(&bytes), "");
    CHECK(buf_span(&bytes).data != NULL);
    buf_append(&bytes, NO_SPAN);
    buf_truncate(&bytes, 10);
    CHECK_NUMBER(bytes.size, 0);
}

static void appends_follow_each_other(void)
{
    SCOPED(buf) bytes = {0};
    buf_append_text(&bytes, "KTRN");
    buf_append_byte(&bytes, 0);
    buf_append_u32(&bytes, 0x010203ff);
    buf_format(&bytes, "%s-%d", "v", 12);
    CHECK(span_equal(buf_span(&bytes), span_of("KTRN\0\x01\x02\x03\xffv-12", 13)));
}

static void growth_keeps_the_content_and_the_final_nul(void)
{
    SCOPED(buf) wanted = {0};
    test_bytes(1, 100000, &wanted);

    SCOPED(buf) bytes = {0};
    span rest = buf_span(&wanted);
    for (size_t size = 0; rest.size > 0; size++) {
        buf_append(&bytes, span_take(&rest, size));
        REQUIRE(bytes.size < bytes.capacity && bytes.data[bytes.size] == 0);
    }
    CHECK(span_equal(buf_span(&bytes), buf_span(&wanted)));
}

static void truncating_wipes_and_clearing_allows_reuse(void)
{
    SCOPED(buf) bytes = {0};
    buf_append_text(&bytes, "id=secret");
    buf_truncate(&bytes, 3);
    CHECK(span_equal(span_of(bytes.data, 9), span_of("id=\0\0\0\0\0\0", 9)));

    buf_clear(&bytes);
    buf_append_text(&bytes, "again");
    CHECK_TEXT(buf_text(&bytes), "again");
}

static void sinks_collect_or_drop(void)
{
    SCOPED(buf) bytes = {0};
    const sink kept = sink_to_buf(&bytes);
    CHECK_OK(kept.write(kept.self, span_of_text("one "), false, ERR));
    CHECK_OK(kept.write(kept.self, span_of_text("two"), false, ERR));
    CHECK_OK(kept.write(kept.self, NO_SPAN, true, ERR));
    CHECK_TEXT(buf_text(&bytes), "one two");

    const sink dropped = sink_to_nowhere();
    CHECK_OK(dropped.write(dropped.self, span_of_text("three"), true, ERR));
}

TESTS(TEST(spans_order_by_unsigned_bytes_then_length), TEST(a_start_is_no_longer_than_the_whole),
      TEST(taking_never_passes_the_end), TEST(an_empty_buffer_is_present_but_empty),
      TEST(appends_follow_each_other), TEST(growth_keeps_the_content_and_the_final_nul),
      TEST(truncating_wipes_and_clearing_allows_reuse), TEST(sinks_collect_or_drop))
