/* hold: legal holds. */
#include "base/tenant.h"
#include "jobs/erasure/orders.h"
#include "worker/commands/commands.h"
#include "worker/commands/order.h"
#include "worker/output.h"

static void print_change(const json_t *statement)
{
    const char *tenant = json_get_text(statement, "tenant");
    if (text_equal(json_get_text(statement, "type"), TYPE_HOLD)) {
        say("%s is under a legal hold: none of its data keys will be destroyed", tenant);
    } else {
        say("the legal hold on %s is lifted", tenant);
    }
}

static status change(invocation *call, bool places, error *err)
{
    const workspace *space = NULL;
    const char *tenant = call->operands.at[0];
    const char *reason = flag_text(call, &FLAG_REASON);
    AUTO(json_t) statement = NULL;
    PASS(tenant_check(tenant, err));
    PASS(request_check_reason(call->chosen->name, reason, true, err));
    PASS(invocation_connect(call, &space, err));
    PASS(hold_change(space, tenant, places, reason, &statement, err));
    invocation_answer(call, TAKE(statement), print_change);
    return ST_OK;
}

static status run_add(invocation *call, error *err)
{
    return change(call, true, err);
}

static status run_remove(invocation *call, error *err)
{
    return change(call, false, err);
}

static void print_holds(const json_t *holds)
{
    static const char *const HEADINGS[] = {"TENANT", "SINCE", "REASON", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(holds); i++) {
        const json_t *hold = json_array_get(holds, i);
        table_add(&grid, "%s", json_get_text(hold, "tenant"));
        table_add(&grid, "%s", json_get_text(hold, "placed_at"));
        table_add(&grid, "%s", json_get_text(hold, "reason"));
    }
    table_print(&grid, "");
    if (json_array_size(holds) == 0) {
        say_aside("no holds");
    }
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    json_t *holds = NULL;
    PASS(invocation_connect(call, &space, err));
    PASS(journal_check(space->book, err));
    PASS(custody_holds(space->keeper, NULL, &holds, err));
    invocation_answer(call, holds, print_holds);
    return ST_OK;
}

const command COMMAND_HOLD_ADD = {
    .name = "hold add",
    .operands = "TENANT --reason TEXT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_REASON),
    .summary = "Keep a tenant's data keys from being destroyed",
    .details = "It stops shred, also one that is already waiting, and the last step of retire.\n"
               "A tenant has one hold: another replaces it.",
    .example = "hold add acme --reason \"case 2026-117\"",
    .run = run_add,
};

const command COMMAND_HOLD_REMOVE = {
    .name = "hold remove",
    .operands = "TENANT --reason TEXT",
    .least = 1,
    .most = 1,
    .flags = FLAGS(&FLAG_REASON),
    .summary = "Lift a legal hold",
    .details = "A job that the hold has already stopped needs `keyturn jobs retry`.",
    .example = "hold remove acme --reason \"case closed\"",
    .run = run_remove,
};

const command COMMAND_HOLD_LIST = {
    .name = "hold list",
    .summary = "List the legal holds",
    .example = "hold list",
    .run = run_list,
};
