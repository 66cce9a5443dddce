/* audit: reading and checking the audit log. */
#include "jobs/audit.h"

#include <inttypes.h>

#include "base/tenant.h"
#include "jobs/erasure/receipt.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

enum {
    DEFAULT_LIMIT = 100,
    LARGEST_LIMIT = 100000,
};

static const flag FLAG_TENANT = {"tenant", "TENANT", "only entries about this tenant"};
static const flag FLAG_AFTER = {"after", "N", "the entries after that one, not the latest"};
static const flag FLAG_LIMIT = {"limit", "N", "how many at most; 100 by default"};

static void print_entry(const json_t *entry)
{
    AUTO(json_t) detail = json_copy(json_object_get(entry, "detail"));
    const size_t tenant_count = json_array_size(json_object_get(detail, "tenants"));
    const char *tenant = json_get_text(entry, "tenant");
    AUTO(char) whose = tenant_count > 0 ? string_format(" for %zu tenants", tenant_count)
                                        : string_format("%s%s", tenant != NULL ? " " : "",
                                                        tenant != NULL ? tenant : "");
    json_object_del(detail, "tenants");

    AUTO(char) rest = json_to_text(detail != NULL ? detail : json_null());
    say("%" PRId64 " %.19sZ %s%s by %s %s", json_get_number(entry, "sequence"),
        json_get_text(entry, "time"), json_get_text(entry, "event"), whose,
        json_get_text(entry, "actor"), rest);
}

static void print_entries(const json_t *entries)
{
    for (size_t i = 0; i < json_array_size(entries); i++) {
        print_entry(json_array_get(entries, i));
    }
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    audit_filter filter = {flag_text(call, &FLAG_TENANT), -1, DEFAULT_LIMIT};
    json_t *entries = NULL;
    if (filter.tenant != NULL) {
        PASS(tenant_check(filter.tenant, err));
    }
    PASS(flag_number(call, &FLAG_AFTER, 0, INT64_MAX, &filter.after, err));
    PASS(flag_number(call, &FLAG_LIMIT, 1, LARGEST_LIMIT, &filter.limit, err));
    PASS(invocation_connect(call, &space, err));
    PASS(audit_seal(space, NULL, err));
    PASS(audit_list(space->ledger, &filter, &entries, err));
    invocation_answer(call, entries, print_entries);
    return ST_OK;
}

static void print_verified(const json_t *result)
{
    const json_t *head = json_object_get(result, "head");
    const int64_t pins = json_get_number(result, "pins");
    say("the audit log is whole: %s entries, pinned by %" PRId64 " receipt%s",
        text_count((uint64_t)json_get_number(head, "sequence")).text, pins,
        text_plural((uint64_t)pins));
    say("head %s", json_get_text(head, "hash"));
}

static status run_verify(invocation *call, error *err)
{
    const workspace *space = NULL;
    AUTO(json_t) pins = NULL;
    audit_link head;
    PASS(invocation_connect(call, &space, err));
    PASS(receipts_pins(space, &pins, err));
    PASS(audit_seal(space, NULL, err));
    PASS(audit_verify(space->ledger, pins, &head, err));
    invocation_answer(call,
                      json_pack("{s:b, s:o, s:I}", "valid", true, "head", audit_link_json(&head),
                                "pins", (json_int_t)json_array_size(pins)),
                      print_verified);
    return ST_OK;
}

const command COMMAND_AUDIT_LIST = {
    .name = "audit list",
    .flags = FLAGS(&FLAG_TENANT, &FLAG_AFTER, &FLAG_LIMIT),
    .summary = "Show who did what to keys, holds and jobs",
    .example = "audit list --tenant acme",
    .run = run_list,
};

const command COMMAND_AUDIT_VERIFY = {
    .name = "audit verify",
    .summary = "Find an edited or removed entry in the audit log",
    .details = "It walks the hash chain, and checks it against every receipt.",
    .example = "audit verify",
    .run = run_verify,
};
