/* A tenant's keys and receipt, as `keys` and `receipt show` print them. */
#include "base/tenant.h"
#include "jobs/erasure/receipt.h"
#include "jobs/key_report.h"
#include "worker/serve/routes.h"

static status get_keys(route_call *call, error *err)
{
    const workspace *space = &call->loaded->space;
    json_t *report = NULL;
    PASS(route_await_database(call, err));

    /* A restored database would show as alive what has been shredded. */
    PASS(journal_check(space->book, err));
    PASS(key_report(space, call->tenant, &report, err));
    route_reply(call, report);
    return ST_OK;
}

static status get_receipt(route_call *call, error *err)
{
    const workspace *space = &call->loaded->space;
    const char *key_name = route_parameter(call, "key");
    const record_query query = {TYPE_RECEIPT, call->tenant, route_parameter(call, "id"),
                                .only_latest = true};
    PASS(key_name != NULL ? name_check("key name", key_name, err) : ST_OK);
    PASS(query.request_id != NULL ? name_check("request id", query.request_id, err) : ST_OK);
    PASS(route_require(call, key_name, err));

    size_t finalised = 0;
    AUTO(json_t) receipts = NULL;
    PASS(route_await_database(call, err));
    PASS(receipts_finalise(space, call->tenant, &finalised, err));
    PASS(journal_find(space->book, &query, &receipts, err));

    /* A program must not take one key's receipt for the tenant's, unless it names the request. */
    for (size_t i = 0; i < json_array_size(receipts); i++) {
        json_t *receipt = json_array_get(receipts, i);
        if (text_equal(json_get_text(statement_of(receipt), "key"), key_name) ||
            (key_name == NULL && query.request_id != NULL)) {
            route_reply(call, json_incref(receipt));
            return ST_OK;
        }
    }
    return FAIL_HINT(err, ST_NOT_FOUND,
                     "a shred issues one once it has destroyed the keys; for a named key's, add "
                     "?key=NAME",
                     "there is no such receipt for the tenant \"%s\"", call->tenant);
}

static const char *const RECEIPT_PARAMETERS[] = {"key", "id", NULL};

static const route ROUTES[] = {
    {"GET", "/v1/tenants/{tenant}/keys", ACCESS_TENANT, "keys", .handle = get_keys},
    {"GET", "/v1/tenants/{tenant}/receipt", ACCESS_KEY, "receipt", .handle = get_receipt,
     .parameters = RECEIPT_PARAMETERS},
};

const route_group TENANT_ROUTES = {.routes = ROUTES, .count = COUNT_OF(ROUTES)};
