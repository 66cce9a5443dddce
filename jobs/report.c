#include "jobs/report.h"

#include "jobs/kind.h"

static void set_number(json_t *object, const char *key, int64_t number)
{
    json_object_set_new(object, key, json_integer(number));
}

static void add_counts(json_t *out, const job_counts *counts)
{
    json_t *items = json_object();
    set_number(items, "seen", counts->seen);
    set_number(items, "rewritten", counts->rewritten);
    set_number(items, "current", counts->current);
    set_number(items, "skipped", counts->skipped);
    set_number(items, "conflicts", counts->conflicts);
    set_number(items, "failed", counts->failed);
    json_object_set_new(out, "counts", items);

    json_t *bytes = json_object();
    set_number(bytes, "seen", counts->bytes_seen);
    set_number(bytes, "rewritten", counts->bytes_rewritten);
    json_object_set_new(out, "bytes", bytes);
}

static json_t *census_json(const census_line *line)
{
    json_t *out = json_pack("{s:s, s:s}", "tenant", line->tenant, "source", line->source);
    json_object_set_new(out, "content", json_string(line->key_name ? "encrypted" : line->key.text));
    if (line->key_name != NULL) {
        json_object_set_new(out, "key_id", json_string(line->key.text));
        json_object_set_new(out, "name", json_string(line->key_name));
        set_number(out, "version", line->key_version);
    }
    set_number(out, "items", line->size.items);
    set_number(out, "bytes", line->size.bytes);
    return out;
}

static void add_details(json_t *out, const tally *sum)
{
    json_object_set_new(out, "failures",
                        sum->failures != NULL ? json_incref(sum->failures) : json_array());
    json_t *census = json_array();
    for (size_t i = 0; i < sum->census_count; i++) {
        json_array_append_new(census, census_json(&sum->census[i]));
    }
    json_object_set_new(out, "keys", census);
}

static json_t *text_or_null(const char *text)
{
    return json_text(text[0] != '\0' ? text : NULL);
}

static json_t *progress_json(const job *record)
{
    json_t *out = json_pack("{s:s}", "step", record->step);
    set_number(out, "items_done", record->done.items);
    set_number(out, "items_listed", record->planned.items);
    set_number(out, "bytes_done", record->done.bytes);
    set_number(out, "bytes_listed", record->planned.bytes);
    json_object_set_new(out, "listing_done", json_boolean(record->is_planned));
    return out;
}

json_t *report_summary(const job *record)
{
    json_t *out = json_object();
    set_number(out, "id", record->id);
    json_object_set_new(out, "request_id", json_string(record->order.id));
    json_object_set_new(out, "kind", json_string(record->kind_name));
    json_object_set_new(out, "state", json_string(JOB_STATE_NAMES[record->state]));
    json_object_update_new(out, request_options(&record->order));
    set_number(out, "tenant_count", record->tenant_count);
    json_object_set_new(out, "actor", json_string(record->actor));

    add_counts(out, &record->counts);
    json_object_set_new(out, "progress",
                        job_state_is_final(record->state) ? json_null() : progress_json(record));
    set_number(out, "max_items_per_second", record->order.caps.items);
    set_number(out, "max_bytes_per_second", record->order.caps.bytes);
    json_object_set(out, "notes", record->notes);
    json_object_set_new(out, "error", text_or_null(record->problem.message));
    json_object_set_new(out, "hint", text_or_null(record->problem.hint));

    json_object_set_new(out, "created_at", json_time(record->created_us));
    json_object_set_new(out, "started_at", json_time(record->started_us));
    json_object_set_new(out, "stalled_at", json_time(record->stalled_us));
    json_object_set_new(out, "due_at", json_time(record->due_us));
    json_object_set_new(out, "ended_at", json_time(record->ended_us));
    return out;
}

static void add_summary(void *list, const job *record)
{
    json_array_append_new(list, report_summary(record));
}

status report_list(pg *ledger, const job_filter *filter, json_t **out, error *err)
{
    AUTO(json_t) list = json_array();
    PASS(job_each(ledger, filter, add_summary, list, err));
    *out = TAKE(list);
    return ST_OK;
}

status report_job(pg *ledger, const job *record, json_t **out, error *err)
{
    SCOPED(tally) details = {0};
    PASS(tally_load(ledger, record->id, FAILURES_KEPT, &details, err));
    *out = report_summary(record);
    add_details(*out, &details);
    return ST_OK;
}

json_t *report_preview(const request *order, const tally *sum)
{
    json_t *out = json_pack("{s:b, s:s}", "dry_run", true, "kind", order->kind->name);
    json_object_update_new(out, request_options(order));
    set_number(out, "tenant_count", (int64_t)order->tenants.count);
    add_counts(out, &sum->counts);

    json_t *notes = json_array();
    for (size_t i = 0; i < sum->notes.count; i++) {
        json_array_append_new(notes, json_string(sum->notes.at[i]));
    }
    json_object_set_new(out, "notes", notes);
    add_details(out, sum);
    return out;
}
