#include "kms/profiles/cloudstic/lock.h"

#include <unistd.h>

#include "base/aws/credentials.h"
#include "base/clock.h"
#include "kms/profiles/cloudstic/object.h"

#define EXCLUSIVE "lock.exclusive"
#define SHARED "lock.shared/"
#define OPERATION "keyturn"

#define LIFE_US MINUTE_US
#define FRESH_US (45 * SECOND_US)

enum {
    LOCK_MAX_SIZE = 64 << 10
};

json_t *cs_lock_parse(span stored, const cs_sealer *sealer)
{
    error ignored = {0};
    SCOPED(buf) plain = {0};
    AUTO(json_t) lock = NULL;
    if (cs_is_sealed(stored)) {
        stored = cs_open(sealer->cipher, stored, &plain, &ignored) == ST_OK ? buf_span(&plain)
                                                                            : span_of_text("");
    }
    return cs_object_parse(stored, &lock, &ignored) == ST_OK && json_is_object(lock) ? TAKE(lock)
                                                                                     : NULL;
}

bool cs_lock_is_live(const json_t *lock, int64_t now_us)
{
    /* The fraction of a second is dropped in parsing. */
    int64_t expires_us = 0;
    return !aws_time_parse(json_get_text(lock, "expires_at"), &expires_us) ||
           now_us - SECOND_US < expires_us;
}

static status read_lock(const cs_spot *spot, const cs_sealer *sealer, const char *name,
                        json_t **lock, error *err)
{
    const whole_call call = cs_call(spot, AREA_INDEX);
    SCOPED(buf) stored = {0};
    bool found = false;
    PASS(whole_get(&call, name, LOCK_MAX_SIZE, &stored, &found, err));
    *lock = found ? cs_lock_parse(buf_span(&stored), sealer) : NULL;
    return ST_OK;
}

static bool is_ours(const json_t *lock)
{
    return text_equal(json_get_text(lock, "operation"), OPERATION);
}

static status refuse(const cs_spot *spot, const json_t *lock, error *err)
{
    AUTO(char) title = cs_spot_title(spot);
    const char *operation = json_get_text(lock, "operation");
    const char *holder = json_get_text(lock, "holder");
    return FAIL_HINT(err, ST_REFUSED,
                     "let it end, and stop Cloudstic; the lock of a crashed one lasts a minute",
                     "Cloudstic has locked %s for a %.40s by %.100s", title,
                     operation != NULL ? operation : "job", holder != NULL ? holder : "someone");
}

static status survey(const cs_spot *spot, const cs_sealer *sealer, bool *is_fresh, error *err)
{
    const whole_call call = cs_call(spot, AREA_INDEX);
    SCOPED(item_list) items = {0};
    PASS(whole_list(&call, (source_range){0}, &items, err));
    for (size_t i = 0; i < items.count; i++) {
        const char *name = items.at[i].name;
        AUTO(json_t) lock = NULL;
        if (text_equal(name, EXCLUSIVE) || text_starts_with(name, SHARED)) {
            PASS(read_lock(spot, sealer, name, &lock, err));
        }
        if (is_ours(lock)) {
            *is_fresh = cs_lock_is_live(lock, clock_now_us() + FRESH_US);
        } else if (lock != NULL && cs_lock_is_live(lock, clock_now_us())) {
            return refuse(spot, lock, err);
        }
    }
    return ST_OK;
}

status cs_lock_check(const cs_spot *spot, const cs_sealer *sealer, error *err)
{
    bool is_fresh = false;
    return survey(spot, sealer, &is_fresh, err);
}

static status write_lock(const cs_spot *spot, const cs_sealer *sealer, error *err)
{
    const whole_call call = cs_call(spot, AREA_INDEX);
    const int64_t now_us = clock_now_us();
    AUTO(char) holder = string_format("keyturn (pid %d)", (int)getpid());
    AUTO(json_t) lock =
        json_pack("{s:s, s:s, s:o, s:o}", "operation", OPERATION, "holder", holder, "acquired_at",
                  json_time(now_us), "expires_at", json_time(now_us + LIFE_US));
    AUTO(char) text = json_to_text(lock);
    SCOPED(buf) sealed = {0};
    PASS(cs_seal(sealer->cipher, span_of_text(text), &sealed, err));
    return whole_put(&call, EXCLUSIVE, buf_span(&sealed), err);
}

status cs_lock_hold(const cs_spot *spot, const cs_sealer *sealer, error *err)
{
    bool is_fresh = false;
    PASS(survey(spot, sealer, &is_fresh, err));
    if (is_fresh) {
        return ST_OK;
    }
    /* Cloudstic too writes and then looks again, so of two that race, one at least gives way. */
    PASS(write_lock(spot, sealer, err));
    const status result = cs_lock_check(spot, sealer, err);
    if (result == ST_REFUSED) {
        error ignored = {0};
        (void)cs_lock_release(spot, sealer, &ignored);
    }
    return result;
}

status cs_lock_release(const cs_spot *spot, const cs_sealer *sealer, error *err)
{
    AUTO(json_t) lock = NULL;
    PASS(read_lock(spot, sealer, EXCLUSIVE, &lock, err));
    return is_ours(lock) ? cs_spot_delete(spot, AREA_INDEX, EXCLUSIVE, err) : ST_OK;
}

status cs_lock_exists(const cs_spot *spot, bool *exists, error *err)
{
    const whole_call call = cs_call(spot, AREA_INDEX);
    SCOPED(buf) head = {0};
    return whole_get(&call, EXCLUSIVE, WHOLE_HEADS, &head, exists, err);
}
