/* Looking at every ring that a job will change, before it has changed the first. */
#include "kms/profiles/unkey/store.h"

enum {
    RINGS_PER_PAGE = 250
};

static status check_page(key_store *store, const names *tenants, key_use use, error *err)
{
    SCOPED(stored_list) keys = {0};
    PASS(unkey_list(store, &(store_query){LEVEL_DEK, .tenants = tenants}, &keys, err));
    for (size_t i = 0; i < keys.count && use == USE_ROTATE_DEK; i++) {
        PASS(keys.at[i]->is_current ? unkey_check_can_supersede(keys.at[i], err) : ST_OK);
    }
    return ST_OK;
}

status unkey_admit(key_store *store, keyring *ring, const key_plan *plan, error *err)
{
    (void)ring;
    source *objects = unkey_store_of(store)->objects;
    if (plan->use != USE_ROTATE_ROOT && plan->use != USE_ROTATE_DEK) {
        return ST_OK;
    }
    SCOPED(names) all = {0};
    const bool is_for_all = plan->tenants == NULL || plan->tenants->count == 0;
    const names *tenants = is_for_all ? &all : plan->tenants;
    PASS(is_for_all ? source_tenants(objects, &all, err) : ST_OK);

    /* In the wrong bucket it would end at once, and call the old master key unused. */
    if (tenants->count == 0 && plan->use == USE_ROTATE_ROOT) {
        return FAIL_HINT(err, ST_REFUSED, "point [unkey] at the storage that the vault uses",
                         "there is no ring in %s", source_describe(objects)->location);
    }
    for (size_t start = 0; start < tenants->count; start += RINGS_PER_PAGE) {
        const names page = {tenants->at + start, MIN_OF(tenants->count - start, RINGS_PER_PAGE), 0};
        PASS(check_page(store, &page, plan->use, err));
    }
    if (plan->is_dry) {
        return ST_OK;
    }
    PASS(source_check_listing(objects, err));
    const status result = source_check_replace(objects, false, err);
    if (result == ST_REFUSED) {
        error_hint(err, "the keyring needs a store that honours If-Match, even with --offline");
    }
    return result;
}
