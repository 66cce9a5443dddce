#include <string.h>

#include "kms/adopted/internal.h"
#include "kms/adopted/notes.sql.h"

key_columns key_columns_of(const stored_refs *keys)
{
    key_columns columns = {
        .tenants = {.element = PG_TYPE_TEXT},
        .ids = {.element = PG_TYPE_BYTEA},
        .key_names = {.element = PG_TYPE_TEXT},
        .versions = {.element = PG_TYPE_INT8},
        .aliases = {.element = PG_TYPE_TEXT},
        .births = {.element = PG_TYPE_INT8},
    };
    for (size_t i = 0; i < keys->count; i++) {
        const stored_key *key = keys->at[i];
        pg_array_add(&columns.tenants, pg_text(key->tenant));
        pg_array_add(&columns.ids, pg_bytes(key_id_span(&key->id)));
        pg_array_add(&columns.key_names, pg_text(key->name != NULL ? key->name : ""));
        pg_array_add(&columns.versions, pg_int(key->version));
        pg_array_add(&columns.aliases, pg_text(key->alias != NULL ? key->alias : ""));
        pg_array_add(&columns.births, pg_int(key->created_us));
    }
    return columns;
}

void key_columns_clear(key_columns *columns)
{
    pg_array_clear(&columns->tenants);
    pg_array_clear(&columns->ids);
    pg_array_clear(&columns->key_names);
    pg_array_clear(&columns->versions);
    pg_array_clear(&columns->aliases);
    pg_array_clear(&columns->births);
}

static data_key *record_new(const char *tenant, const char *name, const char *alias)
{
    data_key *key = memory_new(1, sizeof *key);
    *key = (data_key){
        .tenant = string_copy(tenant),
        .name = string_copy(name != NULL ? name : "KEK"),
        .alias = string_copy(alias),
        .is_parent = name == NULL,
    };
    return key;
}

static data_key *describe(const adopted_keyring *ring, const stored_key *stored,
                          const pg_rows *notes, size_t row)
{
    const char *noted = pg_get_text(notes, row, 0);
    data_key *key = record_new(stored->tenant, stored->name, stored->alias);
    key->id = stored->id;
    key->version = stored->version;
    key->child_count = stored->child_count;
    key->cutoff_us = pg_get_time(notes, row, 1);
    key->created_us = stored->created_us != 0 ? stored->created_us : pg_get_time(notes, row, 2);
    key->erased = pg_get_bool(notes, row, 5);
    if (stored->is_current) {
        return key;
    }

    /* A key that the store still has is not destroyed, whatever is on record. */
    key->superseded_us = pg_get_time(notes, row, 3);
    key->retired_us = pg_get_time(notes, row, 4);
    key->state = key->retired_us != 0 ? KEY_RETIRED : KEY_SUPERSEDED;
    if (noted == NULL || key_state_from_name(noted) == KEY_ACTIVE) {
        /* For all that is known, it was current until a moment ago. */
        key->cutoff_us = MAX_OF(key->cutoff_us, pg_get_time(notes, row, 6) + ring->cache_us);
    }
    return key;
}

status notes_describe(adopted_keyring *ring, const stored_refs *keys, key_list *found, error *err)
{
    if (keys->count == 0) {
        return ST_OK;
    }
    SCOPED(key_columns) columns = key_columns_of(keys);
    AUTO(pg_rows) notes = NULL;
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_NOTES_READ, &notes, err, pg_list(&columns.tenants),
                  pg_list(&columns.ids)));
    for (size_t i = 0; i < keys->count; i++) {
        key_list_add(found, describe(ring, keys->at[i], notes, i));
    }
    return ST_OK;
}

status notes_list_destroyed(adopted_keyring *ring, key_level level, const key_query *query,
                            key_list *found, error *err)
{
    const data_key *after = query->after;
    SCOPED(pg_array) tenants = pg_array_of_names(query->tenants);
    SCOPED(pg_array) key_names = {0};
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(ring->db, SQL_ADOPTED_DESTROYED_FIND, &rows, err, pg_list(&tenants),
                  pg_bool(level == LEVEL_KEK), pg_names_or_null(query->key_names, &key_names),
                  pg_bytes(query->id != NULL ? key_id_span(query->id) : NO_SPAN),
                  pg_text(query->alias), pg_text(after != NULL ? after->tenant : NULL),
                  pg_bytes(after != NULL ? key_id_span(&after->id) : NO_SPAN),
                  pg_int((int64_t)query->limit)));

    for (size_t row = 0; row < pg_count(rows); row++) {
        data_key *key = record_new(pg_get_text(rows, row, 0), pg_get_text(rows, row, 2),
                                   pg_get_text(rows, row, 4));
        memcpy(key->id.bytes, pg_get_bytes(rows, row, 1).data, KEY_ID_SIZE);
        key->version = pg_get_int(rows, row, 3);
        key->state = KEY_DESTROYED;
        key->cutoff_us = pg_get_time(rows, row, 5);
        key->created_us = pg_get_time(rows, row, 6);
        key->superseded_us = pg_get_time(rows, row, 7);
        key->retired_us = pg_get_time(rows, row, 8);
        key->erased = pg_get_bool(rows, row, 9);
        key_list_add(found, key);
    }
    return ST_OK;
}

status notes_follow(adopted_keyring *ring, pg *txn, const stored_refs *keys, bool is_ours,
                    error *err)
{
    SCOPED(stored_refs) current = {0};
    SCOPED(stored_refs) former = {0};
    for (size_t i = 0; i < keys->count; i++) {
        stored_refs_add(keys->at[i]->is_current ? &current : &former, keys->at[i]);
    }
    if (current.count > 0) {
        SCOPED(key_columns) columns = key_columns_of(&current);
        PASS(PG_QUERY(txn, SQL_ADOPTED_NOTES_ACTIVATE, NULL, err, pg_list(&columns.tenants),
                      pg_list(&columns.ids)));
    }
    if (former.count > 0) {
        SCOPED(key_columns) columns = key_columns_of(&former);
        PASS(PG_QUERY(txn, SQL_ADOPTED_NOTES_SUPERSEDE, NULL, err, KEY_COLUMNS(columns),
                      pg_interval(ring->cache_us), pg_bool(is_ours)));
    }
    return ST_OK;
}

static status notice_page(void *self, const stored_refs *page, error *err)
{
    adopted_keyring *ring = self;
    AUTO(pg) txn = NULL;
    PASS(native_begin(ring->native, &txn, err));
    PASS(notes_follow(ring, txn, page, false, err));
    return pg_commit(txn, err);
}

status adopted_notice(keyring *ring, const names *tenants, error *err)
{
    adopted_keyring *self = adopted_of(ring);
    for (key_level level = top_level(self); level <= LEVEL_DEK; level++) {
        PASS(stored_each_page(self, (store_query){level, .tenants = tenants}, notice_page, self,
                              err));
    }
    return ST_OK;
}

status notes_rewrapped(pg *txn, const stored_refs *keys, error *err)
{
    SCOPED(key_columns) columns = key_columns_of(keys);
    return PG_QUERY(txn, SQL_ADOPTED_NOTES_REWRAPPED, NULL, err, pg_list(&columns.tenants),
                    pg_list(&columns.key_names));
}

status adopted_revive(keyring *ring, const data_key *key, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(adopted_of(ring)->native, &txn, err));
    PASS(PG_QUERY(txn, SQL_ADOPTED_NOTE_REVIVE, NULL, err, pg_text(key->tenant),
                  pg_bytes(key_id_span(&key->id))));
    return pg_commit(txn, err);
}
