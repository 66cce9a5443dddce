#include "jobs/kinds/candidates.h"

#include <inttypes.h>
#include <string.h>

#include "jobs/kinds/candidates.sql.h"
#include "jobs/safeguards.h"
#include "jobs/sources.h"

static int64_t due_us_of(const task *work, const data_key *key)
{
    if (key->state == KEY_RETIRED) {
        return MAX_OF(key->cutoff_us,
                      key->retired_us + safeguards_of(work->space, work->memo).retire_after_us);
    }
    return key->cutoff_us;
}

status candidates_store(const task *work, const key_refs *keys, error *err)
{
    SCOPED(pg_array) tenants = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) ids = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) titles = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) states = {.element = PG_TYPE_TEXT};
    SCOPED(pg_array) due = {.element = PG_TYPE_INT8};
    for (size_t i = 0; i < keys->count; i++) {
        AUTO(char) title = data_key_title(keys->at[i]);
        pg_array_add(&tenants, pg_text(keys->at[i]->tenant));
        pg_array_add(&ids, pg_text(key_id_format(&keys->at[i]->id).text));
        pg_array_add(&titles, pg_text(title));
        pg_array_add(&states, pg_text(key_state_name(keys->at[i]->state)));
        pg_array_add(&due, pg_int(due_us_of(work, keys->at[i])));
    }
    return PG_QUERY(work->space->ledger, SQL_CANDIDATES_STORE, NULL, err, pg_int(work->record->id),
                    pg_list(&tenants), pg_list(&ids), pg_list(&titles), pg_list(&states),
                    pg_list(&due), pg_int(work->record->round));
}

status candidates_drop(task *work, error *err)
{
    return PG_QUERY(work->space->ledger, SQL_CANDIDATES_DROP, NULL, err, pg_int(work->record->id),
                    pg_int(work->record->round));
}

status candidates_load(const task *work, const names *tenants, json_t *ids, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_CANDIDATES_LOAD, &rows, err, pg_int(work->record->id),
                  pg_list(&list)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        json_object_set_new(ids, pg_get_text(rows, i, 0), json_true());
    }
    return ST_OK;
}

status candidates_tenants(const task *work, const tenant_query *range, names *found, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_CANDIDATES_TENANTS, &rows, err, pg_int(work->record->id),
                  pg_text(range->from), pg_text(range->until), pg_int((int64_t)range->limit)));
    pg_get_names(rows, found);
    return ST_OK;
}

status candidates_summarise(const task *work, candidate_summary *summary, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_CANDIDATES_SUMMARISE, &rows, err,
                  pg_int(work->record->id)));
    *summary = (candidate_summary){pg_get_int(rows, 0, 0), pg_get_int(rows, 0, 1),
                                   pg_get_int(rows, 0, 2), pg_get_time(rows, 0, 3)};
    return ST_OK;
}

static status hint_at_retry(const task *work, error *err)
{
    error_hint(err, "once that has changed, run `keyturn jobs retry %" PRId64 "`",
               work->record->id);
    return ST_REFUSED;
}

static status hint_at_rewrite(const task *work, const char *tenant, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_LAST_ROTATION, &rows, err, pg_text(tenant)));
    const int64_t rotation = pg_get_int(rows, 0, 0);
    AUTO(char) command = rotation != 0 ? string_format("jobs retry %" PRId64, rotation)
                                       : string_format("rotate dek %s", tenant);
    error_hint(err,
               "`keyturn %s` rewrites current items, and earlier versions must expire or be "
               "deleted; then run `keyturn jobs retry %" PRId64 "`",
               command, work->record->id);
    return ST_REFUSED;
}

/* A client may have chosen the name, and the operator will paste the command that holds it. */
static const char *as_word(const char *name, const char *placeholder)
{
    static const char PLAIN[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.@/";

    return name[0] != '-' && name[strspn(name, PLAIN)] == '\0' ? name : placeholder;
}

/* For a key that the scan had nothing against. ST_OK if it has no outside copies either. */
static status explain_copies(const task *work, const char *tenant, const char *hex,
                             const char *more, error *err)
{
    keyring *ring = work->space->ring;
    SCOPED(names) one = {0};
    SCOPED(key_list) found = {0};
    key_id id;
    if (ring->traits.application != NULL || !key_id_parse(hex, &id)) {
        return ST_OK;
    }
    names_add(&one, tenant);
    PASS(ring->keys(ring, &(key_query){&one, .id = &id}, &found, err));
    if (found.count == 0 || found.at[0]->copies != COPIES_OUTSIDE) {
        return ST_OK;
    }
    const data_key *key = found.at[0];
    AUTO(char) title = data_key_title(key);
    error_set(err,
              "%s is kept: it has served clients that keep copies outside every source, where no "
              "scan can see them%s",
              title, more);
    error_hint(
        err,
        "have them reencrypt or rewrap those; state it with `keyturn copies rewritten %s "
        "--key %s --through %" PRId64 " --reason TEXT`; then run `keyturn jobs retry %" PRId64 "`",
        as_word(tenant, "TENANT"), as_word(key->name, "NAME"), key->version, work->record->id);
    return ST_REFUSED;
}

static status explain_sighting(const task *work, const pg_rows *rows, const char *more, error *err)
{
    const char *tenant = pg_get_text(rows, 0, 0);
    const char *title = pg_get_text(rows, 0, 1);
    const char *source_name = pg_get_text(rows, 0, 3);
    const uint64_t items = (uint64_t)pg_get_int(rows, 0, 4);
    source *store = NULL;
    const bool is_known = sources_find_any(work->space, source_name, &store, err) == ST_OK;
    const char *noun = is_known ? source_describe(store)->noun : "item";

    if (text_equal(source_name, CENSUS_WRAPPED_KEYS)) {
        error_set(err, "%s is still in use: it wraps %s DEK%s%s", title, text_count(items).text,
                  text_plural(items), more);
        error_hint(err, "`keyturn rotate kek %s` rewraps them; then retire again", tenant);
        return ST_REFUSED;
    }
    if (pg_get_bool(rows, 0, 2)) {
        error_set(err, "%s is still in use: %s %s%s in source \"%s\"%s", title,
                  text_count(items).text, noun, text_plural(items), source_name, more);
        return hint_at_rewrite(work, tenant, err);
    }
    error_set(err, "%s may still be in use: %s %s%s in source \"%s\" could not be checked%s", title,
              text_count(items).text, noun, text_plural(items), source_name, more);
    return hint_at_retry(work, err);
}

status candidates_explain(const task *work, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(work->space->ledger, SQL_CANDIDATES_BLOCKED, &rows, err, pg_int(work->record->id),
                  pg_time(json_get_number(work->memo, "scan_at"))));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }
    const char *title = pg_get_text(rows, 0, 1);
    const uint64_t others = (uint64_t)pg_get_int(rows, 0, 5) - 1;
    AUTO(char) more = others == 0 ? string_copy("")
                                  : string_format("; %s more key%s kept", text_count(others).text,
                                                  others == 1 ? " is" : "s are");
    if (pg_get_text(rows, 0, 3) != NULL) {
        return explain_sighting(work, rows, more, err);
    }
    PASS(explain_copies(work, pg_get_text(rows, 0, 0), pg_get_text(rows, 0, 7), more, err));
    if (pg_get_bool(rows, 0, 6)) {
        error_set(err, "%s is unused, but a legal hold keeps it from being destroyed%s", title,
                  more);
    } else {
        error_set(err, "%s was handed out or used again after the job began%s", title, more);
    }
    return hint_at_retry(work, err);
}
