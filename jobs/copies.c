#include "jobs/copies.h"

#include "base/tenant.h"
#include "jobs/erasure/journal.h"
#include "jobs/named_keys.h"
#include "jobs/request.h"

enum {
    /* No key of theirs is handed out while a batch is locked. */
    TENANTS_PER_BATCH = 250
};

/* A slip in the name would otherwise pass for a key without copies. */
static status require_key(const workspace *space, const copies_statement *statement, error *err)
{
    if (statement->key_name == NULL || statement->tenants->count == 0) {
        return ST_OK;
    }
    SCOPED(key_list) found = {0};
    const key_query query = {statement->tenants, statement->key_name, .limit = 1};
    PASS(space->ring->keys(space->ring, &query, &found, err));
    if (found.count == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn key list TENANT` lists a tenant's keys",
                         "there is no key \"%s\"", statement->key_name);
    }
    return ST_OK;
}

static status check_statement(const workspace *space, const copies_statement *statement, error *err)
{
    PASS(named_require_native(space, "outside copies", err));
    PASS(request_check_reason("the statement", statement->reason, !statement->is_dry, err));
    PASS(statement->key_name != NULL ? name_check("key name", statement->key_name, err) : ST_OK);
    for (size_t i = 0; i < statement->tenants->count; i++) {
        PASS(tenant_check(statement->tenants->at[i], err));
    }
    PASS(journal_check(space->book, err));
    PASS(keyring_require_tenants(space->ring, statement->tenants, TENANTS_USABLE, err));
    return require_key(space, statement, err);
}

status copies_state_rewritten(const workspace *space, const copies_statement *statement,
                              json_t **result, error *err)
{
    PASS(check_statement(space, statement, err));

    const names *among = statement->tenants->count > 0 ? statement->tenants : NULL;
    AUTO(json_t) keys = json_array();
    AUTO(char) from = NULL;
    do {
        SCOPED(names) batch = {0};
        const tenant_query range = {TENANTS_USABLE, among, from, .limit = TENANTS_PER_BATCH + 1};
        PASS(space->ring->tenants(space->ring, &range, &batch, err));
        free(from);
        from = batch.count > TENANTS_PER_BATCH ? batch.at[--batch.count] : NULL;

        copies_statement part = *statement;
        part.tenants = &batch;
        PASS(catalog_state_rewritten(space->keeper, &part, keys, err));
    } while (from != NULL);

    *result = json_pack("{s:b, s:O}", "dry_run", statement->is_dry, "keys", keys);
    return ST_OK;
}
