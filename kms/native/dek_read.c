#include <string.h>

#include "base/actor.h"
#include "base/clock.h"
#include "kms/native/dek_read.sql.h"
#include "kms/native/kek.h"

enum {
    COLUMN_WRAPPED = 13,
    COLUMN_KEK = 14,
    READS_AT_MOST = 3,
};

static key_purpose purpose_named(const char *name)
{
    if (name == NULL || text_equal(name, "encrypt")) {
        return PURPOSE_ENCRYPT;
    }
    return text_equal(name, "sign") ? PURPOSE_SIGN : PURPOSE_SECRET;
}

static copies_state copies_named(const char *name)
{
    if (name == NULL) {
        return COPIES_NONE;
    }
    return text_equal(name, "rewritten") ? COPIES_REWRITTEN : COPIES_OUTSIDE;
}

static data_key *key_from_row(const pg_rows *rows, size_t row)
{
    data_key *key = memory_new(1, sizeof *key);
    *key = (data_key){
        .tenant = string_copy(pg_get_text(rows, row, 0)),
        .name = string_copy(pg_get_text(rows, row, 2)),
        .version = pg_get_int(rows, row, 3),
        .state = key_state_from_name(pg_get_text(rows, row, 4)),
        .erased = pg_get_bool(rows, row, 5),
        .created_us = pg_get_time(rows, row, 6),
        .superseded_us = pg_get_time(rows, row, 7),
        .retired_us = pg_get_time(rows, row, 8),
        .cutoff_us = pg_get_time(rows, row, 9),
        .purpose = purpose_named(pg_get_text(rows, row, 10)),
        .max_age_us = pg_get_int(rows, row, 11) * SECOND_US,
        .copies = copies_named(pg_get_text(rows, row, 12)),
    };
    const span id = pg_get_bytes(rows, row, 1);
    memcpy(key->id.bytes, id.data, MIN_OF(id.size, KEY_ID_SIZE));
    return key;
}

/*
 * A damaged key is left without material, so that it fails only the items that need it. So is one
 * whose KEK is gone from Transit, and then the result is ST_NOT_FOUND.
 */
static status open_material(native_keyring *ring, pg *txn, const pg_rows *rows, key_list *keys,
                            error *err)
{
    AUTO(gcm) cipher = gcm_new();
    SCOPED(kek_set) parents = {.at = memory_new(keys->count, sizeof(kek)), .count = keys->count};
    SCOPED(dek_batch) batch = dek_batch_of(keys->count);
    for (size_t i = 0; i < keys->count; i++) {
        const data_key *key = keys->at[i];
        if (!key->erased && key->state != KEY_DESTROYED) {
            PASS(kek_open(ring, cipher, rows, i, COLUMN_KEK, &parents.at[i], err));
            batch.at[i] = (dek_slot){
                .tenant = key->tenant,
                .id = key->id,
                .from = &parents.at[i],
                .old_wrapped = pg_get_bytes(rows, i, COLUMN_WRAPPED),
            };
        }
    }
    PASS(dek_batch_open(ring, txn, &batch, err));

    status result = ST_OK;
    for (size_t i = 0; i < keys->count; i++) {
        keys->at[i]->material = TAKE(batch.at[i].material);
        if (parents.at[i].lost_root != NULL) {
            keys->at[i]->problem = kek_problem(&parents.at[i]);
        }
        if (batch.at[i].fault == DEK_KEK_GONE) {
            keys->at[i]->kek_is_gone = true;
            result = dek_slot_check(&batch.at[i], err);
        }
    }
    return result;
}

/* Fills an empty list. txn may be NULL. */
static status find_keys(native_keyring *ring, pg *txn, const key_query *query, key_list *found,
                        error *err)
{
    const data_key *after = query->after;
    SCOPED(pg_array) tenants = pg_array_of_names(query->tenants);
    SCOPED(pg_array) key_names = {0};
    AUTO(pg_rows) rows = NULL;
    if (query->alias != NULL) {
        return ST_OK;
    }
    PASS(PG_QUERY(
        txn != NULL ? txn : ring->db, SQL_DEKS_FIND, &rows, err, pg_list(&tenants),
        pg_text(query->name), pg_bytes(query->id != NULL ? key_id_span(query->id) : NO_SPAN),
        pg_bool(query->only_active), pg_text(after != NULL ? after->tenant : NULL),
        pg_bytes(after != NULL ? key_id_span(&after->id) : NO_SPAN), pg_int((int64_t)query->limit),
        pg_bool(query->with_material), pg_names_or_null(query->key_names, &key_names)));

    for (size_t row = 0; row < pg_count(rows); row++) {
        key_list_add(found, key_from_row(rows, row));
    }
    return query->with_material ? open_material(ring, txn, rows, found, err) : ST_OK;
}

status native_keys(keyring *ring, const key_query *query, key_list *found, error *err)
{
    /* No lock is held, so a rotation may drop a KEK in Transit just after the rows were read. */
    SCOPED(key_list) keys = {0};
    status result = ST_NOT_FOUND;
    for (int reads = 0; reads < READS_AT_MOST && result == ST_NOT_FOUND; reads++) {
        key_list_clear(&keys);
        result = find_keys(native_of(ring), NULL, query, &keys, err);
    }
    PASS(result == ST_NOT_FOUND ? ST_OK : result);

    for (size_t i = 0; i < keys.count; i++) {
        key_list_add(found, keys.at[i]);
    }
    keys.count = 0;
    return ST_OK;
}

status native_keys_within(native_keyring *ring, pg *txn, const key_query *query, key_list *found,
                          error *err)
{
    return find_keys(ring, txn, query, found, err);
}

static status note_copies(pg *txn, data_key *key, error *err)
{
    if (key->copies == COPIES_OUTSIDE) {
        return ST_OK;
    }
    key->copies = COPIES_OUTSIDE;
    return PG_QUERY(txn, SQL_DEK_NOTE_COPIES, NULL, err, pg_text(actor_current()),
                    pg_text(key->tenant), pg_text(key_id_format(&key->id).text), pg_text(key->name),
                    pg_int(key->version));
}

static status try_grant(native_keyring *ring, const key_query *query, const key_grant *grant,
                        data_key **granted, error *err)
{
    const char *tenant = query->tenants->at[0];
    AUTO(pg) txn = NULL;
    SCOPED(key_list) found = {0};
    PASS(pg_begin(ring->db, &txn, err));
    PASS(PG_QUERY(txn, SQL_TENANT_SHARE, NULL, err, pg_text(tenant)));
    PASS(find_keys(ring, txn, query, &found, err));
    if (found.count == 0 || found.at[0]->material == NULL) {
        return ST_OK;
    }

    data_key *key = found.at[0];
    AUTO(pg_rows) changed = NULL;
    PASS(data_key_check_use(key, grant->use, err));

    /* No source holds what a key for signing protects, so every scan would find it unused. */
    const bool leaves_copies = grant->leaves_copies || key->purpose == PURPOSE_SIGN;
    PASS(PG_QUERY(txn, SQL_DEK_HAND_OUT, &changed, err, pg_text(tenant),
                  pg_bytes(key_id_span(&key->id)), pg_interval(grant->keep_us),
                  pg_bool(leaves_copies)));
    PASS(leaves_copies ? note_copies(txn, key, err) : ST_OK);
    PASS(pg_commit(txn, err));
    if (pg_count(changed) > 0) {
        key->state = key_state_from_name(pg_get_text(changed, 0, 0));
        key->cutoff_us = pg_get_time(changed, 0, 1);
        *granted = TAKE(found.at[0]);
    }
    return ST_OK;
}

static status explain_refusal(keyring *ring, key_query query, error *err)
{
    SCOPED(key_list) found = {0};
    query.only_active = false;
    query.limit = 1;
    PASS(keyring_require_tenants(ring, query.tenants, TENANTS_USABLE, err));
    PASS(native_keys(ring, &query, &found, err));
    if (found.count == 0) {
        return FAIL_HINT(err, ST_NOT_FOUND, "`keyturn keys TENANT` lists its keys",
                         "the tenant \"%s\" has no key %s", query.tenants->at[0],
                         query.id != NULL ? key_id_format(query.id).text : query.name);
    }

    const data_key *key = found.at[0];
    if (key->erased) {
        return FAIL(err, ST_NOT_FOUND, "the key \"%s\" of the tenant \"%s\" %s", key->name,
                    key->tenant,
                    key->state == KEY_DESTROYED ? "was shredded" : "is scheduled to be shredded");
    }
    if (query.id != NULL && key->state == KEY_DESTROYED) {
        AUTO(char) title = data_key_title(key);
        return FAIL(err, ST_NOT_FOUND, "%s was destroyed", title);
    }
    if (key->problem != NULL) {
        return FAIL(err, ST_REFUSED, "the key \"%s\" of the tenant \"%s\" %s", key->name,
                    key->tenant, key->problem);
    }
    return FAIL_HINT(err, ST_CORRUPT, "restore its row from a backup of the key database",
                     "the key \"%s\" of the tenant \"%s\" is damaged in the key database",
                     key->name, key->tenant);
}

status native_grant(keyring *ring, const key_grant *grant, data_key **key, error *err)
{
    SCOPED(names) one = {0};
    names_add(&one, grant->tenant);
    const key_query query = {
        .tenants = &one,
        .id = grant->id,
        .name = grant->id == NULL ? grant->name : NULL,
        .only_active = grant->id == NULL,
        .with_material = true,
    };

    /* A second look, in case the key came to be, or its erasure was called off, after the first. */
    status refusal = ST_CORRUPT;
    for (int attempt = 0; attempt < 2 && refusal == ST_CORRUPT; attempt++) {
        *key = NULL;
        PASS(try_grant(native_of(ring), &query, grant, key, err));
        if (*key != NULL) {
            return ST_OK;
        }
        refusal = explain_refusal(ring, query, err);
    }
    return refusal;
}
