#include "jobs/usage.h"

#include "base/clock.h"
#include "jobs/sweep.h"
#include "jobs/usage.sql.h"

status usage_publish(task *work, const names *tenants, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(char) sources = json_to_text(sweep_sources(work));
    AUTO(pg) txn = NULL;
    PASS(pg_begin(work->space->ledger, &txn, err));
    PASS(PG_QUERY(txn, SQL_USAGE_DROP, NULL, err, pg_list(&list), pg_text(sources)));
    PASS(PG_QUERY(txn, SQL_USAGE_COPY, NULL, err, pg_int(work->record->id), pg_list(&list),
                  pg_text(sources)));
    return pg_commit(txn, err);
}

typedef struct {
    json_t *by_tenant;
    pg_array active_ids;
    int64_t now_us;
} survey;

static void survey_clear(survey *found)
{
    json_decref(found->by_tenant);
    pg_array_clear(&found->active_ids);
}

static json_t *key_age(const survey *found, int64_t version, int64_t created_us)
{
    json_t *age =
        created_us != 0 ? json_integer((found->now_us - created_us) / SECOND_US) : json_null();
    return json_pack("{s:I, s:o, s:o}", "version", (json_int_t)version, "created_at",
                     json_time(created_us), "age_seconds", age);
}

static status survey_deks(void *self, const key_list *page, error *err)
{
    (void)err;
    survey *found = self;
    for (size_t i = 0; i < page->count; i++) {
        const data_key *key = page->at[i];
        json_t *entry = json_object_get(found->by_tenant, key->tenant);
        if (key->state == KEY_ACTIVE) {
            json_t *active = key_age(found, key->version, key->created_us);
            json_object_set_new(active, "name", json_string(key->name));
            json_array_append_new(json_object_get(entry, "deks"), active);
            pg_array_add(&found->active_ids, pg_text(key_id_format(&key->id).text));
        } else if (key->state != KEY_DESTROYED) {
            json_object_set_new(entry, "old_deks",
                                json_integer(json_get_number(entry, "old_deks") + 1));
        }
    }
    return ST_OK;
}

static status survey_keks(keyring *ring, const names *tenants, const survey *found, error *err)
{
    SCOPED(parent_list) keks = {0};
    PASS(ring->parents(ring, LEVEL_KEK, tenants, &keks, err));
    for (size_t i = 0; i < keks.count; i++) {
        const parent_key *key = &keks.at[i];
        if (key->state == KEY_ACTIVE) {
            json_object_set_new(json_object_get(found->by_tenant, key->owner), "kek",
                                key_age(found, key->version, key->created_us));
        }
    }
    return ST_OK;
}

static status survey_state(keyring *ring, const tenant_query *query, const char *state,
                           const survey *found, error *err)
{
    SCOPED(names) passing = {0};
    PASS(ring->tenants(ring, query, &passing, err));
    for (size_t i = 0; i < passing.count; i++) {
        json_object_set_new(json_object_get(found->by_tenant, passing.at[i]), "state",
                            json_string(state));
    }
    return ST_OK;
}

static json_t *counted_data(const pg_rows *rows, size_t row)
{
    const int64_t bytes = pg_get_int(rows, row, 3);
    const int64_t active_bytes = pg_get_int(rows, row, 5);
    return json_pack(
        "{s:o, s:I, s:I, s:I, s:I, s:f}", "counted_at", json_time(pg_get_time(rows, row, 1)),
        "items", (json_int_t)pg_get_int(rows, row, 2), "bytes", (json_int_t)bytes, "active_items",
        (json_int_t)pg_get_int(rows, row, 4), "active_bytes", (json_int_t)active_bytes,
        "active_share", bytes > 0 ? (double)active_bytes / (double)bytes : 1.0);
}

static status survey_data(pg *ledger, const names *tenants, survey *found, error *err)
{
    SCOPED(pg_array) list = pg_array_of_names(tenants);
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ledger, SQL_USAGE_READ, &rows, err, pg_list(&list), pg_list(&found->active_ids)));
    for (size_t row = 0; row < pg_count(rows); row++) {
        json_t *entry = json_object_get(found->by_tenant, pg_get_text(rows, row, 0));
        if (pg_get_time(rows, row, 1) != 0 &&
            !text_equal(json_get_text(entry, "state"), "shredded")) {
            json_object_set_new(entry, "data", counted_data(rows, row));
        }
    }
    return ST_OK;
}

status usage_report(const workspace *space, const names *tenants, json_t *into, error *err)
{
    keyring *ring = space->ring;
    SCOPED(survey) found = {json_object(), {.element = PG_TYPE_TEXT}, 0};
    for (size_t i = 0; i < tenants->count; i++) {
        json_t *entry = json_pack("{s:s, s:s, s:n, s:[], s:i, s:n}", "tenant", tenants->at[i],
                                  "state", "shredded", "kek", "deks", "old_deks", 0, "data");
        json_object_set(found.by_tenant, tenants->at[i], entry);
        json_array_append_new(into, entry);
    }

    PASS(ring->now(ring, &found.now_us, err));
    PASS(survey_state(ring, &(tenant_query){TENANTS_LIVING, .among = tenants}, "scheduled", &found,
                      err));
    PASS(survey_state(ring, &(tenant_query){TENANTS_USABLE, .among = tenants}, "active", &found,
                      err));
    PASS(survey_keks(ring, tenants, &found, err));
    PASS(keyring_each_page(ring, (key_query){.tenants = tenants}, survey_deks, &found, err));
    return survey_data(space->ledger, tenants, &found, err);
}
