#include <string.h>

#include "kms/native/internal.h"
#include "kms/native/signing.sql.h"

static span public_span(const public_key *key)
{
    return span_of(key->bytes, sizeof key->bytes);
}

static status no_signing_key(error *err)
{
    return FAIL_HINT(err, ST_NOT_FOUND, "run `keyturn db migrate`",
                     "the key database has no signing key");
}

static status read_row(pg *db, pg_rows **row, public_key *key, error *err)
{
    PASS(pg_query(db, SQL_SIGNING_KEY_READ, NULL, 0, row, err));
    if (pg_count(*row) == 0) {
        return no_signing_key(err);
    }
    memcpy(key->bytes, pg_get_bytes(*row, 0, 0).data, PUBLIC_KEY_SIZE);
    return ST_OK;
}

/* The public half is in the context, so it cannot be swapped for another. */
static status open_seed(native_keyring *ring, pg *db, public_key *key, secret **seed, error *err)
{
    AUTO(pg_rows) row = NULL;
    AUTO(secret) parent = NULL;
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) context = {0};
    PASS(read_row(db, &row, key, err));
    PASS(intermediate_open(ring, row, 0, 3, &parent, err));
    if (parent == NULL) {
        return FAIL(err, ST_CORRUPT, "the signing key in the key database is under a lost root");
    }
    TRY(gcm_unwrap_key(cipher, parent, context_of_signing_key(&context, public_span(key)),
                       pg_get_bytes(row, 0, 2), seed, err),
        err, "the signing key in the key database");
    return ST_OK;
}

static status wrap_seed(native_keyring *ring, pg *txn, const public_key *key, const secret *seed,
                        int64_t *version, buf *wrapped, error *err)
{
    AUTO(secret) parent = NULL;
    AUTO(gcm) cipher = gcm_new();
    SCOPED(buf) context = {0};
    PASS(intermediate_lock_active(ring, txn, version, &parent, err));
    return gcm_wrap_key(cipher, parent, context_of_signing_key(&context, public_span(key)), seed,
                        wrapped, err);
}

static status make_key(native_keyring *ring, pg *txn, const char *sql, error *err)
{
    public_key key;
    AUTO(secret) seed = NULL;
    SCOPED(buf) wrapped = {0};
    int64_t version = 0;
    PASS(secret_generate(&seed, err));
    PASS(signature_public_key(seed, &key, err));
    PASS(wrap_seed(ring, txn, &key, seed, &version, &wrapped, err));
    return PG_QUERY(txn, sql, NULL, err, pg_bytes(public_span(&key)), pg_int(version),
                    pg_bytes(buf_span(&wrapped)));
}

status custody_prepare(custody *keeper, error *err)
{
    public_key key;
    bool is_marked = false;
    const status found = custody_public_key(keeper, &key, &is_marked, err);
    if (found != ST_NOT_FOUND) {
        return found;
    }

    AUTO(pg) txn = NULL;
    PASS(native_begin(keeper->ring, &txn, err));
    PASS(make_key(keeper->ring, txn, SQL_SIGNING_KEY_INSERT, err));
    return pg_commit(txn, err);
}

status signing_key_rewrap(native_keyring *ring, pg *txn, error *err)
{
    public_key key;
    AUTO(secret) seed = NULL;
    const status opened = open_seed(ring, txn, &key, &seed, err);
    if (opened != ST_OK) {
        return opened == ST_NOT_FOUND ? ST_OK : opened;
    }
    SCOPED(buf) wrapped = {0};
    int64_t version = 0;
    PASS(wrap_seed(ring, txn, &key, seed, &version, &wrapped, err));
    return PG_QUERY(txn, SQL_SIGNING_KEY_REWRAP, NULL, err, pg_int(version),
                    pg_bytes(buf_span(&wrapped)));
}

status custody_public_key(custody *keeper, public_key *key, bool *is_marked, error *err)
{
    AUTO(pg_rows) row = NULL;
    PASS(read_row(keeper->ring->db, &row, key, err));
    *is_marked = pg_get_bool(row, 0, 1);
    return ST_OK;
}

static status read_keys(pg *db, public_keys *keys, bool *is_marked, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(db, SQL_SIGNING_KEYS_LIST, NULL, 0, &rows, err));
    if (pg_count(rows) == 0) {
        return no_signing_key(err);
    }
    *is_marked = pg_get_bool(rows, 0, 1);
    keys->count = 0;
    for (size_t row = 0; row < pg_count(rows); row++) {
        const span bytes = pg_get_bytes(rows, row, 0);
        public_key key = {{0}};
        memcpy(key.bytes, bytes.data, MIN_OF(bytes.size, PUBLIC_KEY_SIZE));
        PASS(public_keys_add(keys, &key, err));
    }
    return ST_OK;
}

status custody_public_keys(custody *keeper, public_keys *keys, bool *is_marked, error *err)
{
    return read_keys(keeper->ring->db, keys, is_marked, err);
}

status signing_key_replace(native_keyring *ring, pg *txn, public_keys *keys, error *err)
{
    bool is_marked = false;
    PASS(make_key(ring, txn, SQL_SIGNING_KEY_SUCCEED, err));
    return read_keys(txn, keys, &is_marked, err);
}

status custody_trust_keys(custody *keeper, const public_keys *keys, error *err)
{
    SCOPED(pg_array) list = {.element = PG_TYPE_BYTEA};
    for (size_t i = 0; i < keys->count; i++) {
        pg_array_add(&list, pg_bytes(public_span(&keys->at[i])));
    }
    AUTO(pg) txn = NULL;
    PASS(native_begin(keeper->ring, &txn, err));
    PASS(PG_QUERY(txn, SQL_SIGNING_KEYS_TRUST, NULL, err, pg_list(&list)));
    return pg_commit(txn, err);
}

status custody_set_marked(custody *keeper, error *err)
{
    return pg_script(keeper->ring->db, SQL_SIGNING_KEY_MARK, err);
}

status custody_sign(custody *keeper, span message, buf *signature, error *err)
{
    public_key key;
    AUTO(secret) seed = NULL;
    PASS(open_seed(keeper->ring, keeper->ring->db, &key, &seed, err));
    return signature_make(seed, message, signature, err);
}
