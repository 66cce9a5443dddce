#include "storage/table/show.h"

#include "base/text.h"

enum {
    /* No authenticated ciphertext is shorter than its tag. */
    CIPHERTEXT_SIZE_MIN = 16
};

typedef struct {
    const visitor *guest;
    item *subject;
    const table_value *value;
    span content; /* all of it, or a head */
    item_plan plan;
} showing;

static void showing_clear(showing *state)
{
    if (state->plan.action == PLAN_READ || state->plan.action == PLAN_REPLACE) {
        state->guest->release(state->guest->self, state->plan.stream);
    }
    state->plan = (item_plan){0};
}

static status look(showing *state, span content, uint64_t size, error *err)
{
    showing_clear(state);
    state->content = content.data != NULL ? content : span_of_text("");
    state->subject->size = table_value_is_whole(state->value) ? content.size : size;

    const span head = span_of(state->content.data, MIN_OF(content.size, ITEM_HEAD_SIZE));
    item_plan plan = {0};
    PASS(state->guest->look(state->guest->self, state->subject, head, &plan, err));
    state->plan = plan;
    return ST_OK;
}

/*
 * Text such as "0123456789abcdef0123456789abcdef" reads as base64 and is plaintext all the same. It
 * is shown decoded first, so that no ciphertext can go unrecognised. Encrypting makes a value grow,
 * which re-encrypting does not: on such a plan it is shown again as the text that it is.
 */
static status make_plan(const table_config *config, showing *state, buf *decoded, error *err)
{
    const table_value *value = state->value;
    const bool in_doubt = config->text_may_be_plain;
    if (table_value_decode(value, decoded) && !(in_doubt && decoded->size < CIPHERTEXT_SIZE_MIN)) {
        PASS(look(state, buf_span(decoded), table_value_size(value), err));
        const bool grows =
            state->plan.action == PLAN_REPLACE && state->plan.new_size > state->subject->size;
        if (!in_doubt || !grows) {
            return ST_OK;
        }
    }
    return look(state, value->stored, value->stored_size, err);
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
