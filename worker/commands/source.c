/* source: the places that the ledger knows to hold items. */
#include "base/tenant.h"
#include "jobs/sources.h"
#include "worker/commands/commands.h"
#include "worker/output.h"

static void print_sources(const json_t *sources)
{
    static const char *const HEADINGS[] = {"NAME", "TYPE", "STATE", "LOCATION", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *entry = json_array_get(sources, i);
        table_add(&grid, "%s", json_get_text(entry, "name"));
        table_add(&grid, "%s", json_get_text(entry, "type"));
        table_add(&grid, "%s", json_get_text(entry, "state"));
        table_add(&grid, "%s", json_get_text(entry, "location"));
    }
    table_print(&grid, "");
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const char *problem = json_get_text(json_array_get(sources, i), "problem");
        if (problem != NULL) {
            say_aside("warning: %s", problem);
        }
    }
}

static status run_list(invocation *call, error *err)
{
    const workspace *space = NULL;
    json_t *sources = NULL;
    PASS(invocation_connect(call, &space, err));
    PASS(sources_report(space, &sources, err));
    invocation_answer(call, sources, print_sources);
    return ST_OK;
}

static void print_forgotten(const json_t *result)
{
    say("forgot the source \"%s\": retire looks for items only where the config now says",
        json_get_text(result, "forgotten"));
}

static status run_forget(invocation *call, error *err)
{
    const workspace *space = NULL;
    const char *name = call->operands.at[0];
    PASS(name_check("source name", name, err));
    PASS(invocation_connect(call, &space, err));
    PASS(sources_forget(space, name, err));

    /* If the name is still in the config, the place that it points to now is the one that counts.
     */
    source *store = NULL;
    error problem = {0};
    if (sources_find(space, name, &store, &problem) == ST_OK &&
        sources_attach(space, store, ATTACH_WRITE, &problem) != ST_OK) {
        say_aside("warning: %s", problem.message);
    }
    invocation_answer(call, json_pack("{s:s}", "forgotten", name), print_forgotten);
    return ST_OK;
}

static void print_marked(const json_t *result)
{
    say("the source \"%s\" is recorded, and has its marker", json_get_text(result, "marked"));
}

static status run_mark(invocation *call, error *err)
{
    const workspace *space = NULL;
    source *store = NULL;
    PASS(invocation_connect(call, &space, err));
    PASS(sources_find(space, call->operands.at[0], &store, err));
    PASS(sources_attach(space, store, ATTACH_WRITE, err));
    invocation_answer(call, json_pack("{s:s}", "marked", source_describe(store)->name),
                      print_marked);
    return ST_OK;
}

const command COMMAND_SOURCE_MARK = {
    .name = "source mark",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "State that a source is mounted and is the right place",
    .details = "Writing to a source, or rotating its items, does the same. retire never does.",
    .example = "source mark archive",
    .run = run_mark,
};

const command COMMAND_SOURCE_LIST = {
    .name = "source list",
    .summary = "List the sources, and any that have gone astray",
    .example = "source list",
    .run = run_list,
};

const command COMMAND_SOURCE_FORGET = {
    .name = "source forget",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "State that a recorded source holds nothing needed",
    .details = "retire may then destroy keys that items in that place still use. If the name is\n"
               "in the config, the place that it points to now is recorded instead.",
    .example = "source forget old-uploads",
    .run = run_forget,
};
