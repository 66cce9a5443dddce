#include "kms/profiles/cloudstic/slot.h"

#include <argon2.h>
#include <inttypes.h>

#include "kms/password.h"
#include "kms/profiles/cloudstic/sealer.h"
#include "kms/root_remote.h"

enum {
    SALT_SIZE = 32,
    LANES_MAX = 255,
    LANE_MIN_KIB = 8,
};

static const char *const TYPE_NAMES[] = {"platform", "kms-platform", "password", "recovery"};

json_t *cs_slot_parse(span text)
{
    AUTO(json_t) slot = json_loadb((const char *)text.data, text.size, 0, NULL);
    return json_is_object(slot) ? TAKE(slot) : json_null();
}

json_t *cs_slot_new(cs_slot_type type, const char *label_text, span wrapped)
{
    return json_pack("{s:s, s:o, s:s}", "slot_type", TYPE_NAMES[type], "wrapped_key",
                     remote_bytes(wrapped), "label", label_text != NULL ? label_text : "");
}

cs_slot_type cs_slot_type_of(const json_t *slot)
{
    for (size_t i = 0; i < COUNT_OF(TYPE_NAMES); i++) {
        if (text_equal(json_get_text(slot, "slot_type"), TYPE_NAMES[i])) {
            return (cs_slot_type)i;
        }
    }
    return SLOT_UNKNOWN;
}

bool cs_slot_takes_root(const json_t *slot)
{
    const cs_slot_type type = cs_slot_type_of(slot);
    return type == SLOT_PLATFORM || type == SLOT_KMS_PLATFORM;
}

char *cs_slot_name(const json_t *slot)
{
    const char *type = json_get_text(slot, "slot_type");
    const char *label_text = json_get_text(slot, "label");
    return string_format("%s-%s", type != NULL ? type : "", label_text != NULL ? label_text : "");
}

bool cs_slot_wrapped(const json_t *slot, buf *wrapped)
{
    return remote_get_bytes(slot, "wrapped_key", wrapped) && wrapped->size > 0;
}

status cs_slot_unwrap(const json_t *slot, const secret *key, secret **master, error *err)
{
    SCOPED(buf) wrapped = {0};
    if (!cs_slot_wrapped(slot, &wrapped) || !cs_is_sealed(buf_span(&wrapped))) {
        return ST_OK;
    }
    span rest = buf_span(&wrapped);
    span_take(&rest, 1);
    AUTO(gcm) cipher = gcm_new();
    const status result = gcm_unwrap_key(cipher, key, NO_SPAN, rest, master, err);
    return result == ST_CORRUPT ? ST_OK : result;
}

status cs_slot_wrap(const secret *key, const secret *master, buf *wrapped, error *err)
{
    AUTO(gcm) cipher = gcm_new();
    buf_append_byte(wrapped, CS_SEALED_MARK);
    return gcm_wrap_key(cipher, key, NO_SPAN, master, wrapped, err);
}

static status read_cost(const json_t *params, cs_cost most, password_cost *cost, error *err)
{
    const int64_t passes = json_get_number(params, "time");
    const int64_t memory_kib = json_get_number(params, "memory");
    const int64_t lanes = json_get_number(params, "threads");
    if (passes < 1 || lanes < 1 || lanes > LANES_MAX || memory_kib < LANE_MIN_KIB * lanes) {
        return FAIL(err, ST_REFUSED, "its kdf_params have no sound time, memory and threads");
    }
    if (memory_kib > most.memory_bytes / 1024) {
        return FAIL(err, ST_REFUSED,
                    "it asks for %" PRId64 " KiB of memory, and argon2_max_memory is %s",
                    memory_kib, text_bytes((uint64_t)most.memory_bytes).text);
    }
    if (passes > most.passes) {
        return FAIL(err, ST_REFUSED,
                    "it asks for %" PRId64 " passes, and argon2_max_time is %" PRId64, passes,
                    most.passes);
    }
    *cost = (password_cost){(uint32_t)passes, (uint32_t)memory_kib, (uint32_t)lanes};
    return ST_OK;
}

status cs_slot_derive(const json_t *slot, span password, cs_cost most, secret **key, error *err)
{
    const json_t *params = json_object_get(slot, "kdf_params");
    SCOPED(buf) salt = {0};
    if (!text_equal(json_get_text(params, "algorithm"), "argon2id") ||
        !remote_get_bytes(params, "salt", &salt) || salt.size < ARGON2_MIN_SALT_LENGTH) {
        return FAIL(err, ST_REFUSED, "its kdf_params are not those of argon2id with a salt");
    }
    password_cost cost;
    PASS(read_cost(params, most, &cost, err));
    return password_derive(password, buf_span(&salt), cost, key, err);
}

status cs_slot_resalt(const json_t *slot, json_t **params, error *err)
{
    uint8_t salt[SALT_SIZE];
    PASS(random_fill(salt, sizeof salt, err));
    *params = json_deep_copy(json_object_get(slot, "kdf_params"));
    json_object_set_new(*params, "salt", remote_bytes(span_of(salt, sizeof salt)));
    return ST_OK;
}
