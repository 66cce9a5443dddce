#include "kms/catalog.h"

#include "base/clock.h"
#include "kms/native/catalog.sql.h"
#include "kms/native/internal.h"

status catalog_create(custody *keeper, const char *tenant, const char *name, key_purpose purpose,
                      int64_t max_age_us, bool *is_new, error *err)
{
    SCOPED(pg_array) one = {.element = PG_TYPE_TEXT};
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) made = NULL;
    pg_array_add(&one, pg_text(tenant));

    PASS(tenants_create_and_lock(keeper->ring, &one, &txn, err));
    PASS(PG_QUERY(txn, SQL_NAMED_KEY_CREATE, &made, err, pg_text(tenant), pg_text(name),
                  pg_text(key_purpose_name(purpose)), pg_int(max_age_us / SECOND_US)));
    *is_new = pg_changed(made) > 0;
    if (!*is_new) {
        return ST_OK;
    }
    PASS(dek_provide(keeper->ring, txn, &one, name, err));
    return pg_commit(txn, err);
}

status catalog_set_age(custody *keeper, const char *tenant, const char *name, int64_t max_age_us,
                       error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(keeper->ring, &txn, err));
    PASS(PG_QUERY(txn, SQL_NAMED_KEY_SET_AGE, NULL, err, pg_text(tenant), pg_text(name),
                  pg_int(max_age_us / SECOND_US)));
    return pg_commit(txn, err);
}

static json_t *number_or_null(int64_t number)
{
    return number != 0 ? json_integer(number) : json_null();
}

static json_t *named_key_json(const char *tenant, const pg_rows *rows, size_t row)
{
    json_t *key = json_pack("{s:s, s:s}", "tenant", tenant, "name", pg_get_text(rows, row, 0));
    json_object_set_new(key, "id", json_integer(pg_get_int(rows, row, 1)));
    json_object_set_new(key, "purpose", json_text(pg_get_text(rows, row, 2)));
    json_object_set_new(key, "max_age_seconds", number_or_null(pg_get_int(rows, row, 3)));
    json_object_set_new(key, "state", json_text(pg_get_text(rows, row, 4)));
    json_object_set_new(key, "key_id", json_text(pg_get_text(rows, row, 5)));
    json_object_set_new(key, "version", number_or_null(pg_get_int(rows, row, 6)));
    json_object_set_new(key, "created_at", json_time(pg_get_time(rows, row, 7)));
    json_object_set_new(key, "due_at", json_time(pg_get_time(rows, row, 8)));
    return key;
}

status catalog_list(custody *keeper, const char *tenant, const char *name, json_t **keys,
                    error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_NAMED_KEYS_LIST, &rows, err, pg_text(tenant),
                  pg_text(name)));
    *keys = json_array();
    for (size_t row = 0; row < pg_count(rows); row++) {
        json_array_append_new(*keys, named_key_json(tenant, rows, row));
    }
    return ST_OK;
}

status catalog_require_encrypt(custody *keeper, const names *tenants, const char *name, error *err)
{
    SCOPED(pg_array) list = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(keeper->ring->db, SQL_NAMED_KEY_NOT_FOR_DATA, &rows, err,
                  pg_names_or_null(tenants, &list), pg_text(name)));
    if (pg_count(rows) == 0) {
        return ST_OK;
    }
    AUTO(char) tenant = string_copy(pg_get_text(rows, 0, 0));
    AUTO(char) key_name = string_copy(name);
    data_key key = {.tenant = tenant, .name = key_name};
    PASS(key_purpose_parse(pg_get_text(rows, 0, 1), &key.purpose, err));
    return data_key_check_use(&key, GRANT_ENCRYPT, err);
}

status catalog_has_keys_apart(custody *keeper, bool *found, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, SQL_KEYS_APART, NULL, 0, &rows, err));
    *found = pg_get_bool(rows, 0, 0);
    return ST_OK;
}

status catalog_survey_ages(custody *keeper, own_ages *survey, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(keeper->ring->db, SQL_OWN_AGES, NULL, 0, &rows, err));
    survey->shortest_age_us = pg_get_int(rows, 0, 2) * SECOND_US;
    survey->next_due_us = pg_get_int(rows, 0, 3);
    for (size_t row = 1; row < pg_count(rows); row++) {
        survey->due(survey->self, pg_get_text(rows, row, 0), pg_get_text(rows, row, 1),
                    pg_get_int(rows, row, 2) * SECOND_US, -pg_get_int(rows, row, 3));
    }
    return ST_OK;
}

static json_t *outcome_json(const pg_rows *rows, size_t row)
{
    return json_pack("{s:s, s:s, s:I, s:s, s:s, s:o}", "tenant", pg_get_text(rows, row, 0), "name",
                     pg_get_text(rows, row, 1), "version", (json_int_t)pg_get_int(rows, row, 2),
                     "key_id", pg_get_text(rows, row, 3), "outcome", pg_get_text(rows, row, 4),
                     "cached_until", json_time(pg_get_time(rows, row, 5)));
}

status catalog_state_rewritten(custody *keeper, const copies_statement *statement, json_t *keys,
                               error *err)
{
    SCOPED(pg_array) tenants = pg_array_of_names(statement->tenants);
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(tenants_lock(keeper->ring, &tenants, &txn, err));
    PASS(PG_QUERY(txn, SQL_COPIES_REWRITTEN, &rows, err, pg_list(&tenants),
                  pg_text(statement->key_name), pg_int(statement->through_version),
                  pg_text(statement->reason), pg_bool(statement->is_dry)));
    PASS(pg_commit(txn, err));

    for (size_t row = 0; row < pg_count(rows); row++) {
        json_array_append_new(keys, outcome_json(rows, row));
    }
    return ST_OK;
}
