#include "kms/whole_format.h"

#include "kms/recoder.h"
#include "tests/support/check.h"

/* A sealed value is a mark, which a rewrite keeps, and then its text in brackets. */
static status open_brackets(const format *layout, const recoding *job, gcm *cipher, span in,
                            buf *out, error *err)
{
    (void)layout;
    (void)cipher;
    buf_append(job->memo, span_take(&in, 1));
    span_take(&in, 1);
    buf_append(out, span_take(&in, in.size - 1));
    return span_equal(in, span_of_text("]")) ? ST_OK : FAIL(err, ST_CORRUPT, "is not closed");
}

static status seal_brackets(const format *layout, const recoding *job, gcm *cipher, span in,
                            buf *out, error *err)
{
    (void)layout;
    (void)cipher;
    (void)err;
    buf_format(out, "%s[%.*s]", job->memo->size > 0 ? buf_text(job->memo) : "-", (int)in.size,
               in.data);
    return ST_OK;
}

static uint64_t plain_size(const format *layout, const recoding *job)
{
    (void)layout;
    return job->item.size - 3;
}

static uint64_t sealed_size(const format *layout, const recoding *job, uint64_t size)
{
    (void)layout;
    (void)job;
    return size + 3;
}

static const whole_format BRACKETS = {
    .base = {WHOLE_FORMAT_STREAMS, .plain_size = plain_size, .sealed_size = sealed_size},
    .size_max = 8,
    .open = open_brackets,
    .seal = seal_brackets,
};

static const data_key KEY;

static status recode(recoder *coder, recoding job, const char *text, size_t step, buf *out)
{
    span rest = span_of_text(text);
    forecast ignored;
    buf_truncate(out, 0);
    job.item.size = job.is_new ? 0 : rest.size;
    PASS(recoder_start(coder, &job, &ignored, ERR));
    while (rest.size > step) {
        PASS(recoder_feed(coder, span_take(&rest, step), false, sink_to_buf(out), ERR));
        CHECK_NUMBER(out->size, 0);
    }
    return recoder_feed(coder, rest, true, sink_to_buf(out), ERR);
}

static void a_value_is_gathered_and_leaves_nothing_for_the_next(void)
{
    AUTO(recoder) coder = recoder_new(&BRACKETS.base);
    SCOPED(buf) out = {0};
    for (size_t step = 1; step <= 8; step++) {
        CHECK_OK(recode(coder, (recoding){.from = &KEY, .to = &KEY}, "m[hello]", step, &out));
        CHECK_TEXT(buf_text(&out), "m[hello]");
        CHECK_FAILS(recode(coder, (recoding){.from = &KEY}, "m[hello", step, &out), ST_CORRUPT,
                    "closed");
        CHECK_NUMBER(out.size, 0);
        CHECK_OK(recode(coder, (recoding){.to = &KEY}, "new", step, &out));
        CHECK_TEXT(buf_text(&out), "-[new]");
    }
}

static void the_limit_holds_before_during_and_after(void)
{
    AUTO(recoder) coder = recoder_new(&BRACKETS.base);
    SCOPED(buf) out = {0};
    const recoding piped = {.to = &KEY, .is_new = true};
    CHECK_FAILS(recode(coder, (recoding){.from = &KEY}, "m[hello!]", 1, &out), ST_CORRUPT,
                "limit of 8");
    CHECK_FAILS(recode(coder, piped, "far too long to be gathered", 1, &out), ST_CORRUPT,
                "limit of 8");
    CHECK_FAILS(recode(coder, piped, "hello!", 1, &out), ST_CORRUPT, "limit of 8");
    CHECK_NUMBER(out.size, 0);
}

TESTS(TEST(a_value_is_gathered_and_leaves_nothing_for_the_next),
      TEST(the_limit_holds_before_during_and_after))
