#include "kms/keyring.h"

#include <string.h>

enum {
    PAGE_SIZE = 5000
};

static status explain_absence(keyring *ring, const char *tenant, error *err)
{
    SCOPED(names) one = {0};
    SCOPED(names) living = {0};
    SCOPED(names) on_file = {0};
    names_add(&one, tenant);
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_LIVING, .among = &one}, &living, err));
    PASS(ring->tenants(ring, &(tenant_query){TENANTS_ON_FILE, .among = &one}, &on_file, err));

    if (living.count > 0) {
        return FAIL_HINT(err, ST_NOT_FOUND,
                         "until it is due, `keyturn jobs cancel` on the shred job calls it off",
                         "the tenant \"%s\" is scheduled to be shredded", tenant);
    }
    if (on_file.count > 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "its keys are gone, and its name cannot be used again",
                         "the tenant \"%s\" was shredded", tenant);
    }
    return FAIL_HINT(err, ST_NOT_FOUND, "names are case-sensitive; `keyturn status` lists them",
                     "there is no tenant \"%s\"", tenant);
}

status keyring_require_use(const keyring *ring, key_use use, const char *what, error *err)
{
    if (ring->traits.lacks[use] == NULL) {
        return ST_OK;
    }
    return FAIL(err, ST_USAGE, "the profile %s has no %s: %s", ring->traits.application, what,
                ring->traits.lacks[use]);
}

status keyring_admit(keyring *ring, const key_plan *plan, const char *what, error *err)
{
    PASS(keyring_require_use(ring, plan->use, what, err));
    return ring->admit != NULL ? ring->admit(ring, plan, err) : ST_OK;
}

status keyring_require_tenants(keyring *ring, const names *tenants, tenant_filter filter,
                               error *err)
{
    SCOPED(names) found = {0};
    PASS(ring->tenants(ring, &(tenant_query){filter, .among = tenants}, &found, err));
    for (size_t i = 0; i < tenants->count; i++) {
        if (i == found.count || strcmp(found.at[i], tenants->at[i]) != 0) {
            return explain_absence(ring, tenants->at[i], err);
        }
    }
    return ST_OK;
}

status keyring_grant_active(keyring *ring, const key_grant *grant, data_key **key, error *err)
{
    const status result = ring->grant(ring, grant, key, err);
    if (result != ST_NOT_FOUND) {
        return result;
    }
    SCOPED(names) one = {0};
    names_add(&one, grant->tenant);
    PASS(ring->provide(ring, &one, grant->name, err));
    return ring->grant(ring, grant, key, err);
}

status keyring_each_page(keyring *ring, key_query query,
                         status (*visit)(void *self, const key_list *page, error *err), void *self,
                         error *err)
{
    SCOPED(key_list) previous = {0};
    query.limit = PAGE_SIZE;
    do {
        SCOPED(key_list) page = {0};
        query.after = previous.count > 0 ? previous.at[previous.count - 1] : NULL;
        PASS(ring->keys(ring, &query, &page, err));
        PASS(visit(self, &page, err));

        key_list_clear(&previous);
        previous = page;
        page = (key_list){0};
    } while (previous.count >= PAGE_SIZE);
    return ST_OK;
}
