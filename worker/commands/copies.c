/* copies: the operator's word on ciphertext that is kept outside every source. */
#include "jobs/copies.h"

#include <inttypes.h>

#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/commands/order.h"
#include "worker/output.h"

static const flag FLAG_THROUGH = {"through", "VERSION", "only that version and earlier ones"};
static const flag FLAG_GROUNDS = {"reason", "TEXT", "how you know; it goes on the audit log"};

static size_t count_outcome(const json_t *result, const char *outcome)
{
    const json_t *keys = json_object_get(result, "keys");
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(keys); i++) {
        count += text_equal(json_get_text(json_array_get(keys, i), "outcome"), outcome);
    }
    return count;
}

static void print_outcomes(const json_t *result)
{
    static const char *const HEADINGS[] = {"TENANT", "KEY", "COPIES", NULL};

    const json_t *keys = json_object_get(result, "keys");
    const bool is_dry = json_get_flag(result, "dry_run");
    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        const char *until = json_get_text(key, "cached_until");
        if (text_equal(json_get_text(key, "outcome"), "active")) {
            continue;
        }
        table_add(&grid, "%s", json_get_text(key, "tenant"));
        table_add(&grid, "%s v%" PRId64, json_get_text(key, "name"),
                  json_get_number(key, "version"));
        if (until != NULL) {
            table_add(&grid, "not covered: a service may use the key until %s", until);
        } else {
            table_add(&grid, "%s as rewritten", is_dry ? "would count" : "on record");
        }
    }
    table_print(&grid, "");

    const size_t active = count_outcome(result, "active");
    if (active == json_array_size(keys)) {
        say("no old key has outside copies");
    }
    if (active > 0) {
        say("not covered: %s active key%s with outside copies", text_count(active).text,
            text_plural(active));
    }
}

static status read_statement(invocation *call, copies_statement *statement, error *err)
{
    names_sort(&call->operands);
    *statement = (copies_statement){
        .tenants = &call->operands,
        .key_name = flag_text(call, &FLAG_KEY),
        .reason = flag_text(call, &FLAG_GROUNDS),
        .is_dry = flag_given(call, &FLAG_DRY_RUN),
    };
    if (flag_given(call, &FLAG_ALL) == (call->operands.count > 0)) {
        return FAIL_HINT(err, ST_USAGE, "give one or the other",
                         "the statement needs either tenants or --all");
    }
    return flag_number(call, &FLAG_THROUGH, 1, INT64_MAX, &statement->through_version, err);
}

static status run_rewritten(invocation *call, error *err)
{
    const workspace *space = NULL;
    copies_statement statement;
    json_t *result = NULL;
    PASS(read_statement(call, &statement, err));
    PASS(invocation_connect(call, &space, err));
    PASS(copies_state_rewritten(space, &statement, &result, err));

    const size_t cached = count_outcome(result, "cached");
    invocation_answer(call, result, print_outcomes);
    if (cached > 0) {
        say_aside("keyturn: %s key%s may still be in a service's cache, where new copies can be "
                  "made unseen",
                  text_count(cached).text, text_plural(cached));
        say_hint("once that has ended, make sure that no copy is left, and state it again");
        call->exit = EXIT_REFUSED;
    }
    return ST_OK;
}

const command COMMAND_COPIES_REWRITTEN = {
    .name = "copies rewritten",
    .operands = "TENANT... --reason TEXT",
    .most = ANY_NUMBER,
    .flags = FLAGS(&FLAG_ALL, &FLAG_KEY, &FLAG_THROUGH, &FLAG_GROUNDS, &FLAG_DRY_RUN),
    .summary = "State that clients keep nothing under old keys",
    .details = "retire may then destroy those keys, and any copy that is still under one is\n"
               "lost. It covers no active key, and none that a service may have in its cache.\n"
               "A client's next use of a key voids it for that key.",
    .example = "copies rewritten acme --key default --through 3 --reason \"ticket 4711\"",
    .run = run_rewritten,
};
