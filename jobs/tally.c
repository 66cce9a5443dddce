#include "jobs/tally.h"

#include <stdio.h>
#include <string.h>

#include "jobs/tally.sql.h"

enum {
    RECENT_LINES = 4
};

void tally_trim_census(tally *sum, size_t count)
{
    while (sum->census_count > count) {
        census_line *line = &sum->census[--sum->census_count];
        free(line->tenant);
        free(line->source);
        free(line->key_name);
    }
}

void tally_clear(tally *sum)
{
    tally_trim_census(sum, 0);
    free(sum->census);
    json_decref(sum->census_places);
    names_clear(&sum->notes);
    json_decref(sum->failures);
    json_decref(sum->mentions);
    *sum = (tally){0};
}

static void add_failure(tally *sum, const char *source, const char *tenant, const char *name,
                        const char *problem)
{
    if (sum->failures == NULL) {
        sum->failures = json_array();
    }
    if (json_array_size(sum->failures) < FAILURES_KEPT) {
        json_array_append_new(sum->failures,
                              json_pack("{s:s, s:s, s:o, s:o}", "source", source, "tenant", tenant,
                                        "name", json_text(name), "error", json_text(problem)));
    }
}

void tally_fail(tally *sum, const char *source, const char *tenant, const char *name,
                const char *problem)
{
    sum->counts.seen++;
    sum->counts.failed++;
    add_failure(sum, source, tenant, name, problem);
}

void tally_forget_failures(tally *sum)
{
    sum->counts.seen -= sum->counts.failed;
    sum->counts.failed = 0;
    json_decref(TAKE(sum->failures));
}

void tally_mention(tally *sum, const char *source, const char *name)
{
    if (sum->mentions == NULL) {
        sum->mentions = json_array();
    }
    if (json_array_size(sum->mentions) < MENTIONS_KEPT) {
        AUTO(char) escaped = text_escape(name);
        json_array_append_new(sum->mentions,
                              json_pack("{s:s, s:s}", "source", source, "name", escaped));
    }
}

static census_line *add_line(tally *sum, const char *tenant, const char *source, const char *key)
{
    sum->census =
        memory_grow(sum->census, sum->census_count, &sum->census_capacity, sizeof *sum->census);
    census_line *line = &sum->census[sum->census_count++];
    *line = (census_line){.tenant = string_copy(tenant), .source = string_copy(source)};
    (void)snprintf(line->key.text, sizeof line->key.text, "%s", key);
    return line;
}

static bool is_line(const census_line *line, const char *tenant, const char *source,
                    const char *key)
{
    return strcmp(line->key.text, key) == 0 && strcmp(line->tenant, tenant) == 0 &&
           strcmp(line->source, source) == 0;
}

/* Adds the line if need be. Most items count on one of the last lines, and the rest are indexed. */
static census_line *line_for(tally *sum, const char *tenant, const char *source, const char *key)
{
    for (size_t back = 1; back <= MIN_OF(sum->census_count, (size_t)RECENT_LINES); back++) {
        if (is_line(&sum->census[sum->census_count - back], tenant, source, key)) {
            return &sum->census[sum->census_count - back];
        }
    }
    if (sum->census_places == NULL) {
        sum->census_places = json_object();
    }
    AUTO(char) path = string_format("%s/%s/%s", tenant, key, source);
    const size_t place = (size_t)json_get_number(sum->census_places, path);
    if (place < sum->census_count && is_line(&sum->census[place], tenant, source, key)) {
        return &sum->census[place];
    }
    json_object_set_new_nocheck(sum->census_places, path,
                                json_integer((json_int_t)sum->census_count));
    return add_line(sum, tenant, source, key);
}

void tally_count(tally *sum, const char *source, const char *tenant, const data_key *key,
                 const char *keyless, uint64_t size)
{
    const label id = key != NULL ? key_id_format(&key->id) : (label){{0}};
    const char *name = key != NULL ? id.text : keyless;

    census_line *line = line_for(sum, tenant, source, name);
    if (line->size.items == 0) {
        line->key_name = key != NULL ? string_copy(key->name) : NULL;
        line->key_version = key != NULL ? key->version : 0;
    }
    line->size.items++;
    line->size.bytes += (int64_t)size;
}

void tally_note(tally *sum, const char *format, ...)
{
    if (sum->notes.count >= NOTES_KEPT) {
        return;
    }
    va_list args;
    va_start(args, format);
    AUTO(char) text = string_vformat(format, args);
    va_end(args);

    AUTO(char) note = text_repair(text);
    if (!names_contain(&sum->notes, note)) {
        names_add(&sum->notes, note);
    }
}

static status store_census(pg *txn, int64_t job_id, const tally *sum, error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) sources = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) keys = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) key_names = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) versions = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) items = {.element = PG_TYPE_INT8};
    SCOPED(pg_array) bytes = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < sum->census_count; i++) {
        const census_line *line = &sum->census[i];
        pg_array_add(&tenants, pg_text(line->tenant));
        pg_array_add(&sources, pg_text(line->source));
        pg_array_add(&keys, pg_text(line->key.text));
        pg_array_add(&key_names, pg_text(line->key_name));
        pg_array_add(&versions, pg_int(line->key_version));
        pg_array_add(&items, pg_int(line->size.items));
        pg_array_add(&bytes, pg_int(line->size.bytes));
    }
    return PG_QUERY(txn, SQL_CENSUS_ADD, NULL, err, pg_int(job_id), pg_list(&tenants),
                    pg_list(&sources), pg_list(&keys), pg_list(&key_names), pg_list(&versions),
                    pg_list(&items), pg_list(&bytes));
}

status tally_store(pg *txn, int64_t job_id, const tally *sum, error *err)
{
    if (sum->failures != NULL) {
        AUTO(char) failures = json_to_text(sum->failures);
        PASS(PG_QUERY(txn, SQL_FAILURES_ADD, NULL, err, pg_int(job_id), pg_text(failures),
                      pg_int(FAILURES_KEPT)));
    }
    if (sum->mentions != NULL) {
        AUTO(char) mentions = json_to_text(sum->mentions);
        PASS(PG_QUERY(txn, SQL_MENTIONS_ADD, NULL, err, pg_int(job_id), pg_text(mentions),
                      pg_int(MENTIONS_KEPT)));
    }
    if (sum->census_count > 0) {
        PASS(store_census(txn, job_id, sum, err));
    }
    const job_counts *counts = &sum->counts;
    SCOPED(pg_array) notes = pg_array_of_names(&sum->notes);
    return PG_QUERY(txn, SQL_TALLY_ADD, NULL, err, pg_int(job_id), pg_int(counts->seen),
                    pg_int(counts->rewritten), pg_int(counts->current), pg_int(counts->skipped),
                    pg_int(counts->conflicts), pg_int(counts->failed), pg_int(counts->bytes_seen),
                    pg_int(counts->bytes_rewritten), pg_int(sum->planned.items),
                    pg_int(sum->planned.bytes), pg_int(sum->done.items), pg_int(sum->done.bytes),
                    pg_list(&notes), pg_int(NOTES_KEPT));
}

static status load_census(pg *ledger, int64_t job_id, const names *tenants, size_t limit,
                          tally *sum, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_CENSUS_READ, &rows, err, pg_int(job_id), pg_list(&list),
                  pg_int((int64_t)limit)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        census_line *line = add_line(sum, pg_get_text(rows, i, 0), pg_get_text(rows, i, 1),
                                     pg_get_text(rows, i, 2));
        line->key_name = string_copy(pg_get_text(rows, i, 3));
        line->key_version = pg_get_int(rows, i, 4);
        line->size = (amount){pg_get_int(rows, i, 5), pg_get_int(rows, i, 6)};
    }
    return ST_OK;
}

status tally_load(pg *ledger, int64_t job_id, size_t limit, tally *sum, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_FAILURES_READ, &rows, err, pg_int(job_id), pg_int((int64_t)limit)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        add_failure(sum, pg_get_text(rows, i, 0), pg_get_text(rows, i, 1), pg_get_text(rows, i, 2),
                    pg_get_text(rows, i, 3));
    }
    return load_census(ledger, job_id, &(names){0}, limit, sum, err);
}

status tally_load_census(pg *ledger, int64_t job_id, const names *tenants, tally *sum, error *err)
{
    return load_census(ledger, job_id, tenants, 0, sum, err);
}

status tally_load_mentions(pg *ledger, int64_t job_id, json_t **mentions, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_MENTIONS_READ, &rows, err, pg_int(job_id)));
    *mentions = json_loads(pg_get_text(rows, 0, 0), 0, NULL);
    return ST_OK;
}
