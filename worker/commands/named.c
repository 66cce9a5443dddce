/* key: named keys, with their purposes and ages. */
#include <inttypes.h>

#include "base/clock.h"
#include "jobs/named_keys.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static const flag FLAG_PURPOSE = {"purpose", "PURPOSE", "encrypt (the default), sign or secret"};
static const flag FLAG_MAX_AGE = {"max-age", "DURATION",
                                  "workers rotate it at this age, such as 90d; or off"};

static status read_age(const invocation *call, int64_t *max_age_us, error *err)
{
    const char *text = flag_text(call, &FLAG_MAX_AGE);
    *max_age_us = 0;
    if (text != NULL && !text_equal(text, "off") && !duration_parse(text, max_age_us)) {
        return FAIL_HINT(err, ST_USAGE, "give a duration such as 12h or 90d, or off",
                         "--%s cannot be \"%s\"", FLAG_MAX_AGE.name, text);
    }
    return ST_OK;
}

static label age_of(const json_t *key)
{
    const int64_t seconds = json_get_number(key, "max_age_seconds");
    return seconds > 0 ? duration_format(seconds * SECOND_US) : (label){"-"};
}

static void print_key(const json_t *key)
{
    const bool has_age = json_get_number(key, "max_age_seconds") > 0;
    say("%s/%s has the id %" PRId64 " and the purpose %s, and %s%s", json_get_text(key, "tenant"),
        json_get_text(key, "name"), json_get_number(key, "id"), json_get_text(key, "purpose"),
        has_age ? "workers rotate it every " : "no max age of its own",
        has_age ? age_of(key).text : "");
}

static status run_create(invocation *call, error *err)
{
    const workspace *space = NULL;
    named_key_order order = {.tenant = call->operands.at[0], .name = call->operands.at[1]};
    if (flag_given(call, &FLAG_PURPOSE)) {
        PASS(key_purpose_parse(flag_text(call, &FLAG_PURPOSE), &order.purpose, err));
    }
    PASS(read_age(call, &order.max_age_us, err));
    PASS(invocation_connect(call, &space, err));

    json_t *key = NULL;
    bool is_new = false;
    PASS(named_key_create(space, &order, &key, &is_new, err));
    json_object_set_new(key, "is_new", json_boolean(is_new));
    invocation_answer(call, key, print_key);
    if (!is_new && !call->json) {
        say_aside("it existed already");
    }
    return ST_OK;
}

static status run_set(invocation *call, error *err)
{
    const workspace *space = NULL;
    int64_t max_age_us = 0;
    json_t *key = NULL;
    if (!flag_given(call, &FLAG_MAX_AGE)) {
        return FAIL_HINT(err, ST_USAGE, "a key's name, id and purpose never change",
                         "key set needs --%s", FLAG_MAX_AGE.name);
    }
    PASS(read_age(call, &max_age_us, err));
    PASS(invocation_connect(call, &space, err));
    PASS(named_key_set_age(space, call->operands.at[0], call->operands.at[1], max_age_us, &key,
                           err));
    invocation_answer(call, key, print_key);
    return ST_OK;
}

static void print_list(const json_t *keys)
{
    static const char *const HEADINGS[] = {
        "NAME", ">ID", "PURPOSE", "STATE", ">VERSION", "MAX AGE", "DUE", NULL,
    };

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        const char *state = json_get_text(key, "state");
        const char *due = json_get_text(key, "due_at");
        const int64_t version = json_get_number(key, "version");
        table_add(&grid, "%s", json_get_text(key, "name"));
        table_add(&grid, "%" PRId64, json_get_number(key, "id"));
        table_add(&grid, "%s", json_get_text(key, "purpose"));
        table_add(&grid, "%s", text_equal(state, "scheduled") ? "to shred" : state);
        table_add(&grid, "%s", version > 0 ? text_count((uint64_t)version).text : "-");
        table_add(&grid, "%s", age_of(key).text);
        table_add(&grid, "%s", due != NULL ? due : "-");
    }
    table_print(&grid, "");
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    json_t *keys = NULL;
    PASS(invocation_connect(call, &space, err));
    PASS(named_keys_list(space, call->operands.at[0], &keys, err));
    invocation_answer(call, keys, print_list);
    return ST_OK;
}

const command COMMAND_KEY_CREATE = {
    .name = "key create",
    .operands = "TENANT NAME",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_PURPOSE, &FLAG_MAX_AGE),
    .summary = "Create a named key, with a purpose and a rotation age",
    .details = "encrypt allows all but secrets; sign only hands out data keys; secret only\n"
               "seals named secrets, and is never handed out. A purpose never changes.",
    .example = "key create acme tokens --purpose sign --max-age 30d",
    .run = run_create,
};

const command COMMAND_KEY_SET = {
    .name = "key set",
    .operands = "TENANT NAME --max-age DURATION",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_MAX_AGE),
    .summary = "Change a named key's rotation age",
    .example = "key set acme default --max-age 90d",
    .run = run_set,
};

const command COMMAND_KEY_LIST = {
    .name = "key list",
    .operands = "TENANT",
    .least = 1,
    .most = 1,
    .summary = "List a tenant's named keys",
    .details = "`keyturn keys` lists each version of them.",
    .example = "key list acme",
    .run = run_list,
};
