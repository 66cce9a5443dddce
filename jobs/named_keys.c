#include "jobs/named_keys.h"

#include "base/clock.h"
#include "base/tenant.h"
#include "jobs/erasure/journal.h"
#include "jobs/schedule/state.h"
#include "kms/catalog.h"

#define LONGEST_AGE_US (36525 * DAY_US)

status named_require_native(const workspace *space, const char *what, error *err)
{
    const char *application = space->ring->traits.application;
    if (application == NULL) {
        return ST_OK;
    }
    return FAIL(err, ST_USAGE, "the profile %s has no %s: its keys are the application's",
                application, what);
}

static status check_call(const workspace *space, const char *tenant, const char *name,
                         int64_t max_age_us, error *err)
{
    PASS(named_require_native(space, "named keys", err));
    PASS(tenant_check(tenant, err));
    PASS(name != NULL ? name_check("key name", name, err) : ST_OK);
    if (max_age_us < 0 || max_age_us > LONGEST_AGE_US || max_age_us % SECOND_US != 0) {
        return FAIL_HINT(err, ST_USAGE, "for example 90d",
                         "a key's max age is whole seconds, from 1s to 100 years");
    }
    return journal_check(space->book, err);
}

/* A write that names no key must always find one that encrypts. */
static status check_name_is_free(const workspace *space, const named_key_order *order, error *err)
{
    static const char HINT[] = "give the key another name";

    const char *purpose = key_purpose_name(order->purpose);
    if (order->purpose == PURPOSE_ENCRYPT) {
        return ST_OK;
    }
    if (text_equal(order->name, "default")) {
        return FAIL_HINT(err, ST_REFUSED, HINT,
                         "the key \"default\" always has the purpose encrypt, never %s", purpose);
    }
    for (size_t i = 0; i < space->source_count; i++) {
        const source_info *info = source_describe(space->sources[i]);
        if (text_equal(info->key_name, order->name)) {
            return FAIL_HINT(err, ST_REFUSED, HINT,
                             "the source \"%s\" encrypts with the key \"%s\", so that key cannot "
                             "have the purpose %s",
                             info->name, order->name, purpose);
        }
    }
    return ST_OK;
}

static status find_usable(const workspace *space, const char *tenant, const char *name,
                          json_t **key, error *err)
{
    SCOPED(names) one = {0};
    AUTO(json_t) found = NULL;
    names_add(&one, tenant);
    PASS(keyring_require_tenants(space->ring, &one, TENANTS_USABLE, err));
    PASS(catalog_list(space->keeper, tenant, name, &found, err));

    json_t *first = json_array_get(found, 0);
    const char *state = json_get_text(first, "state");
    if (first == NULL) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn key list TENANT` lists its keys",
                         "the tenant \"%s\" has no key \"%s\"", tenant, name);
    }
    if (!text_equal(state, "active")) {
        return FAIL_HINT(err, ST_NOT_FOUND, "a shredded key's name cannot be used again",
                         "the key \"%s\" of the tenant \"%s\" %s", name, tenant,
                         text_equal(state, "shredded") ? "was shredded"
                                                       : "is scheduled to be shredded");
    }
    *key = json_incref(first);
    return ST_OK;
}

/* Workers look within the hour anyway, so a ledger that is down must not fail what is done. */
static void tell_workers(const workspace *space)
{
    error ignored = {0};
    (void)schedule_notice_ages(space, &ignored);
}

status named_key_provide(const workspace *space, const named_key_order *order, json_t **key,
                         bool *is_new, error *err)
{
    PASS(check_call(space, order->tenant, order->name, order->max_age_us, err));
    PASS(check_name_is_free(space, order, err));
    *is_new = false;
    if (!order->must_exist) {
        PASS(catalog_create(space->keeper, order->tenant, order->name, order->purpose,
                            order->max_age_us, is_new, err));
    }
    if (order->max_age_us > 0) {
        tell_workers(space);
    }

    AUTO(json_t) found = NULL;
    PASS(find_usable(space, order->tenant, order->name, &found, err));
    const char *purpose = json_get_text(found, "purpose");
    if (!text_equal(purpose, key_purpose_name(order->purpose))) {
        return FAIL_HINT(err, ST_REFUSED, "a key's purpose never changes; use another key",
                         "the key \"%s\" of the tenant \"%s\" has the purpose %s, not %s",
                         order->name, order->tenant, purpose, key_purpose_name(order->purpose));
    }
    *key = TAKE(found);
    return ST_OK;
}

status named_key_create(const workspace *space, const named_key_order *order, json_t **key,
                        bool *is_new, error *err)
{
    AUTO(json_t) found = NULL;
    PASS(named_key_provide(space, order, &found, is_new, err));
    if (!*is_new && json_get_number(found, "max_age_seconds") != order->max_age_us / SECOND_US) {
        return FAIL_HINT(err, ST_REFUSED, "`keyturn key set` changes that",
                         "the key \"%s\" of the tenant \"%s\" exists, with another max age",
                         order->name, order->tenant);
    }
    *key = TAKE(found);
    return ST_OK;
}

status named_key_set_age(const workspace *space, const char *tenant, const char *name,
                         int64_t max_age_us, json_t **key, error *err)
{
    AUTO(json_t) before = NULL;
    PASS(check_call(space, tenant, name, max_age_us, err));
    PASS(find_usable(space, tenant, name, &before, err));
    PASS(catalog_set_age(space->keeper, tenant, name, max_age_us, err));
    tell_workers(space);
    return find_usable(space, tenant, name, key, err);
}

status named_keys_list(const workspace *space, const char *tenant, json_t **keys, error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, tenant);
    PASS(check_call(space, tenant, NULL, 0, err));
    PASS(keyring_require_tenants(space->ring, &one, TENANTS_ON_FILE, err));
    return catalog_list(space->keeper, tenant, NULL, keys, err);
}
