#include "worker/serve/calls/operations.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/encoding.h"
#include "kms/native/format.h"
#include "worker/serve/calls/fields.h"

enum {
    RESULT_FRAME_SIZE = 192
};

static bool wraps_keys(const key_work *work)
{
    return work->layout == &WRAPPED_KEY_FORMAT;
}

static const char *sealed_noun(const key_work *work)
{
    return wraps_keys(work) ? "wrapped key" : "ciphertext";
}

static const char *key_name_or(const key_work *work, const char *otherwise)
{
    return work->key != NULL ? work->key : otherwise;
}

static buf *open_result(const key_work *work)
{
    /* Room for all of it at once, since a buffer that grows is copied and wiped each time. */
    const size_t room = MAX_OF(work->plain->size, work->sealed->size) / 3 * 4 + RESULT_FRAME_SIZE;
    buf *reply = &work->visit.call->reply;
    buf_extend(reply, room);
    reply->size -= room;
    buf_append_byte(reply, '{');
    return reply;
}

static void close_result(const data_key *key, buf *reply)
{
    buf_append_text(reply, ",\"key_id\":\"");
    hex_encode(key_id_span(&key->id), reply);
    buf_append_text(reply, "\"}");
}

static status transform(const key_work *work, stream_direction direction, const data_key *key,
                        span input, buf *output, error *err)
{
    const recoding job = {.from = key, .to = key};
    PASS(work->layout->start(work->stream, direction, &job, err));
    return work->layout->feed(work->stream, input, true, sink_to_buf(output), err);
}

static status answer_sealed(const key_work *work, const data_key *key, bool with_plaintext,
                            error *err)
{
    buf_truncate(work->sealed, 0);
    PASS(transform(work, STREAM_SEAL, key, buf_span(work->plain), work->sealed, err));

    buf *reply = open_result(work);
    if (with_plaintext) {
        field_write_bytes("plaintext", buf_span(work->plain), reply);
        buf_append_byte(reply, ',');
    }
    field_write_bytes(wraps_keys(work) ? "wrapped" : "ciphertext", buf_span(work->sealed), reply);
    close_result(key, reply);
    return ST_OK;
}

static status identify(const key_work *work, key_id *id, error *err)
{
    const item_view view = {.head = buf_span(work->sealed)};
    const format *other = wraps_keys(work) ? &NATIVE_FORMAT : &WRAPPED_KEY_FORMAT;
    key_claim claim = {0};
    if (work->layout->identify(work->layout, &view, &claim) == HEAD_SEALED) {
        *id = claim.id;
        return ST_OK;
    }
    if (other->identify(other, &view, &(key_claim){0}) == HEAD_SEALED) {
        return FAIL_HINT(err, ST_CORRUPT,
                         "decrypt and reencrypt take what encrypt gave; unwrap and rewrap take "
                         "what generate gave",
                         "this is not a %s", sealed_noun(work));
    }
    return FAIL(err, ST_CORRUPT, "the %s %s", sealed_noun(work), claim.problem);
}

/* Fills work->plain. If name is not NULL, the item must be under that key. */
static status open_value(key_work *work, const char *name, key_loan *loan, error *err)
{
    key_id id;
    PASS(field_decode(work->value, work->field, work->sealed, err));
    PASS(identify(work, &id, err));
    PASS(desk_borrow_by_id(&work->visit, &id, name, loan, err));

    const status result =
        transform(work, STREAM_OPEN, loan->key, buf_span(work->sealed), work->plain, err);
    if (result == ST_CORRUPT) {
        AUTO(char) problem = string_copy(err->message);
        return FAIL(err, result, "the %s %s", sealed_noun(work), problem);
    }
    return result;
}

status work_encrypt(key_work *work, error *err)
{
    SCOPED(key_loan) loan = {0};
    PASS(field_decode(work->value, work->field, work->plain, err));
    PASS(desk_borrow_active(&work->visit, key_name_or(work, "default"), &loan, err));
    return answer_sealed(work, loan.key, false, err);
}

status work_generate(key_work *work, error *err)
{
    SCOPED(key_loan) loan = {0};
    AUTO(secret) fresh = NULL;
    PASS(desk_borrow_active(&work->visit, key_name_or(work, "default"), &loan, err));
    PASS(secret_generate(&fresh, err));
    buf_append(work->plain, secret_span(fresh));
    return answer_sealed(work, loan.key, true, err);
}

status work_open(key_work *work, error *err)
{
    SCOPED(key_loan) loan = {0};
    PASS(open_value(work, work->key, &loan, err));

    buf *reply = open_result(work);
    field_write_bytes("plaintext", buf_span(work->plain), reply);
    close_result(loan.key, reply);
    return ST_OK;
}

status work_move(key_work *work, error *err)
{
    SCOPED(key_loan) from = {0};
    SCOPED(key_loan) to = {0};
    PASS(work->key != NULL ? route_require(work->visit.call, work->key, err) : ST_OK);
    PASS(open_value(work, NULL, &from, err));
    PASS(
        desk_borrow_successor(&work->visit, key_name_or(work, from.key->name), from.key, &to, err));
    return answer_sealed(work, to.key, false, err);
}

static status read_key_id(span text, key_id *id, error *err)
{
    AUTO(char) hex = string_copy_part((const char *)text.data, text.size);
    if (!key_id_parse(hex, id)) {
        return FAIL(err, ST_USAGE, "\"key_id\" must be %d hex digits", 2 * KEY_ID_SIZE);
    }
    return ST_OK;
}

status work_hand_out(key_work *work, error *err)
{
    const bool has_id = work->value.data != NULL;
    key_id id;
    int64_t left_us = 0;
    AUTO(data_key) key = NULL;
    PASS(has_id ? read_key_id(work->value, &id, err) : ST_OK);
    PASS(desk_hand_out(&work->visit, has_id ? &id : NULL,
                       key_name_or(work, has_id ? NULL : "default"), &key, &left_us, err));

    buf *reply = open_result(work);
    field_write_bytes("key", secret_span(key->material), reply);
    buf_append_text(reply, ",\"name\":");
    route_reply(work->visit.call, json_text(key->name));
    buf_format(reply, ",\"purpose\":\"%s\"", key_purpose_name(key->purpose));
    buf_format(reply, ",\"expires_at\":\"%s\",\"expires_in_ms\":%" PRId64,
               clock_format(key->cutoff_us).text, left_us / MILLISECOND_US);
    close_result(key, reply);
    return ST_OK;
}
