#include "storage/table/show.h"

#include "base/encoding.h"
#include "base/text.h"

enum {
    /* So many characters of base64 hold a header that names a key. */
    OPENING_LENGTH = 28
};

typedef struct {
    const visitor *guest;
    item *subject;
    const table_value *value;
    span content;    /* all of it, or a head */
    bool is_garbled; /* ciphertext that is no longer base64; content is only its opening */
    item_plan plan;
} showing;

static void showing_clear(showing *state)
{
    if (state->plan.action == PLAN_READ || state->plan.action == PLAN_REPLACE) {
        state->guest->release(state->guest->self, state->plan.stream);
    }
}

static status look(showing *state, span content, uint64_t size, error *err)
{
    state->content = content.data != NULL ? content : span_of_text("");
    state->subject->size =
        table_value_is_whole(state->value) || state->is_garbled ? content.size : size;

    const span head =
        span_of(state->content.data, MIN_OF(content.size, visitor_head_size(state->guest)));
    item_plan plan = {0};
    PASS(state->guest->look(state->guest->self, state->subject, head, &plan, err));
    state->plan = plan;
    return ST_OK;
}

/* Leaves is_known as it is if the visitor has no opinion. */
static status ask(const showing *state, const buf *decoded, bool *is_known, error *err)
{
    const visitor *guest = state->guest;
    if (guest->recognises == NULL) {
        return ST_OK;
    }
    const span head =
        span_of(buf_span(decoded).data, MIN_OF(decoded->size, visitor_head_size(guest)));
    return guest->recognises(guest->self, state->subject, head, is_known, err);
}

/*
 * Text such as "password" reads as base64 and may be plaintext all the same. Ciphertext with one
 * bad character does not, and must never pass for plaintext. The visitor tells them apart.
 */
static status make_plan(const table_config *config, showing *state, buf *decoded, error *err)
{
    const table_value *value = state->value;
    bool is_coded = table_value_decode(value, decoded);
    if (is_coded && config->text_may_be_plain) {
        PASS(ask(state, decoded, &is_coded, err));
    } else if (!is_coded && value->is_text && value->stored.size >= OPENING_LENGTH &&
               base64_decode(span_of(value->stored.data, OPENING_LENGTH), decoded)) {
        PASS(ask(state, decoded, &state->is_garbled, err));
    }
    return is_coded || state->is_garbled
               ? look(state, buf_span(decoded), table_value_size(value), err)
               : look(state, value->stored, value->stored_size, err);
}

static status check_sizes(const showing *state, error *err)
{
    const uint64_t new_size = state->plan.action == PLAN_REPLACE ? state->plan.new_size : 0;
    const uint64_t stored_size = state->value->is_text ? (new_size + 2) / 3 * 4 : new_size;
    if (!table_value_is_whole(state->value) || stored_size > TABLE_VALUE_SIZE_MAX) {
        return FAIL(err, ST_CORRUPT, "it is, or would be, larger than the limit of %s",
                    text_bytes(TABLE_VALUE_SIZE_MAX).text);
    }
    return ST_OK;
}

static status follow_plan(const showing *state, table_cell *cell, error *err)
{
    const visitor *guest = state->guest;
    const item_plan *plan = &state->plan;
    if (plan->action == PLAN_READ || plan->action == PLAN_REPLACE) {
        if (state->is_garbled) {
            return FAIL(err, ST_CORRUPT, "is damaged: it starts as ciphertext, but is not base64");
        }
        PASS(check_sizes(state, err));
        const sink out =
            plan->action == PLAN_READ ? sink_to_nowhere() : sink_to_buf(&cell->content);
        PASS(guest->feed(guest->self, plan->stream, state->content, true, out, err));
    }
    if (plan->action == PLAN_LEAVE || plan->action == PLAN_READ) {
        state->subject->outcome = ITEM_LEFT;
        return ST_OK;
    }
    cell->erase = plan->action == PLAN_DELETE;
    if (!cell->erase && cell->content.size != plan->new_size) {
        return FAIL(err, ST_CORRUPT, "its replacement is not of the size that was planned");
    }
    cell->subject = state->subject;
    cell->key_id = cell->erase ? NULL : plan->key_id;
    return ST_OK;
}

status table_show(const table_config *config, const visitor *guest, item *subject,
                  const table_value *value, table_cell *cell, error *err)
{
    SCOPED(buf) decoded = {0};
    SCOPED(showing) state = {.guest = guest, .subject = subject, .value = value};
    status result = make_plan(config, &state, &decoded, err);
    if (result == ST_OK) {
        result = follow_plan(&state, cell, err);
    }
    if (result != ST_CORRUPT) {
        return result;
    }
    buf_clear(&cell->content);
    item_fail(subject, "%s", err->message);
    return ST_OK;
}
