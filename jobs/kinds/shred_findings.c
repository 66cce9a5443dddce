#include "jobs/kinds/shred_findings.h"

#include <string.h>

#include "jobs/erasure/statement.h"
#include "jobs/sources.h"

static void add_unchecked(task *work, const char *name, const char *problem)
{
    tally_note(&work->sum, "not checked: %s", problem);
    json_array_append_new(
        json_object_get(work->memo, "unchecked"),
        json_pack("{s:s, s:o}", "source", name, "problem", statement_text(problem)));
}

status findings_prepare(task *work, const sweeper *rules, error *err)
{
    AUTO(json_t) known = NULL;
    json_t *covered = json_object();
    json_object_set_new(work->memo, "sources", covered);
    json_object_set_new(work->memo, "unchecked", json_array());
    PASS(sources_report(work->space, &known, err));

    for (size_t i = 0; i < json_array_size(known); i++) {
        const json_t *entry = json_array_get(known, i);
        const char *name = json_get_text(entry, "name");
        const char *state = json_get_text(entry, "state");
        source *store = NULL;
        if (text_equal(state, "missing") || text_equal(state, "moved")) {
            add_unchecked(work, name, json_get_text(entry, "problem"));
            continue;
        }
        PASS(sources_find_any(work->space, name, &store, err));
        const status result = sweep_prepare_source(work, rules, store, err);
        if (result == ST_RETRY) {
            return result;
        }
        if (result == ST_OK) {
            json_object_set(covered, name, json_object_get(entry, "location"));
        } else {
            add_unchecked(work, name, err->message);
        }
    }
    return ST_OK;
}

typedef struct {
    int64_t closed;
    int64_t open;
    int64_t plaintext;
    int64_t unreadable;
} totals;

/* An item under a key that still opens is reported by the sweep, and so counted under that key. */
static status add_up(const task *work, totals *sum, error *err)
{
    SCOPED(tally) found = {0};
    PASS(tally_load_census(work->space->ledger, work->record->id, &work->order->tenants, &found,
                           err));
    for (size_t i = 0; i < found.census_count; i++) {
        const census_line *line = &found.census[i];
        if (strcmp(line->key.text, CENSUS_PLAINTEXT) == 0) {
            sum->plaintext += line->size.items;
        } else if (strcmp(line->key.text, CENSUS_UNREADABLE) == 0) {
            sum->unreadable += line->size.items;
        } else if (work->order->key_name == NULL ||
                   text_equal(work->order->key_name, line->key_name)) {
            sum->closed += line->size.items;
        }
    }
    sum->open = MAX_OF(work->record->counts.failed - sum->unreadable, 0);
    sum->closed += work->record->counts.rewritten - sum->open;
    return ST_OK;
}

status findings_gather(const task *work, json_t **findings, error *err)
{
    totals sum = {0};
    AUTO(json_t) mentions = NULL;
    PASS(add_up(work, &sum, err));
    PASS(tally_load_mentions(work->space->ledger, work->record->id, &mentions, err));

    json_t *sources = json_array();
    const char *name = NULL;
    json_t *location = NULL;
    json_object_foreach (sweep_sources(work), name, location) {
        json_array_append_new(sources, json_string(name));
    }
    json_t *unchecked = json_object_get(work->memo, "unchecked");
    const bool is_clean =
        sum.open + sum.plaintext + sum.unreadable == 0 && json_array_size(unchecked) == 0;

    *findings = json_pack("{s:b, s:o, s:O}", "clean", is_clean, "sources", sources,
                          "sources_not_checked", unchecked);
    json_object_set_new(*findings, "items_checked", json_integer(sum.closed + sum.open));
    json_object_set_new(*findings, "items_that_still_open", json_integer(sum.open));
    json_object_set_new(*findings, "items_deleted", json_integer(work->record->counts.rewritten));
    json_object_set_new(*findings, "unrecognised_items", json_integer(sum.unreadable));
    json_object_set_new(*findings, "plaintext_items", json_integer(sum.plaintext));
    json_object_set(*findings, "plaintext_examples", mentions);
    return ST_OK;
}
