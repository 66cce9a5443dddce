#include <openssl/crypto.h>
#include <string.h>

#include "kms/native/intermediate.sql.h"
#include "kms/native/internal.h"

/* Known by its wrapped bytes, not its version, which a restored database could give out again. */
struct opened_key {
    int64_t version;
    buf wrapped;
    secret *material; /* NULL if its root is lost */
    opened_key *next;
};

status refuse_wrong_root(const char *root, error *err)
{
    return FAIL_HINT(err, ST_REFUSED,
                     "put the original key back; a new key needs a new [root NAME] and "
                     "`keyturn rotate root NAME`, or `keyturn recover` if the original is lost",
                     "the root \"%s\" is not the key that this name stood for before", root);
}

static const opened_key *recall(const native_keyring *ring, int64_t version, span wrapped)
{
    const opened_key *known = ring->intermediates;
    while (known != NULL &&
           (known->version != version || !span_equal(buf_span(&known->wrapped), wrapped))) {
        known = known->next;
    }
    return known;
}

static secret *copy_if_any(const secret *key)
{
    return key != NULL ? secret_copy(key) : NULL;
}

static void remember(native_keyring *ring, int64_t version, span wrapped, const secret *key)
{
    opened_key **place = &ring->intermediates;
    while (*place != NULL && (*place)->version > version) {
        place = &(*place)->next;
    }
    opened_key *added = memory_new(1, sizeof *added);
    *added = (opened_key){.version = version, .material = copy_if_any(key), .next = *place};
    buf_append(&added->wrapped, wrapped);
    *place = added;
}

static bool is_given_up(const native_keyring *ring, int64_t version)
{
    AUTO(pg_rows) rows = NULL;
    return PG_QUERY(ring->db, SQL_INTERMEDIATES_LOST, &rows, &(error){0}, pg_int(version)) ==
               ST_OK &&
           pg_count(rows) > 0;
}

static status unwrap_cached(native_keyring *ring, int64_t version, const char *root, span wrapped,
                            secret **key, error *err)
{
    const opened_key *known = recall(ring, version, wrapped);
    if (known != NULL) {
        *key = copy_if_any(known->material);
        return ST_OK;
    }

    SCOPED(buf) context = {0};
    const status result = root_unwrap(ring->roots, root, context_of_intermediate(&context, version),
                                      wrapped, key, err);
    if (result != ST_OK && !is_given_up(ring, version)) {
        return result == ST_CORRUPT ? refuse_wrong_root(root, err) : result;
    }
    remember(ring, version, wrapped, result == ST_OK ? *key : NULL);
    return ST_OK;
}

status intermediate_note_lost(native_keyring *ring, pg *txn, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(txn, SQL_INTERMEDIATES_LOST, &rows, err, pg_int(0)));
    pthread_mutex_lock(&ring->lock);
    for (size_t row = 0; row < pg_count(rows); row++) {
        if (recall(ring, pg_get_int(rows, row, 0), pg_get_bytes(rows, row, 1)) == NULL) {
            remember(ring, pg_get_int(rows, row, 0), pg_get_bytes(rows, row, 1), NULL);
        }
    }
    pthread_mutex_unlock(&ring->lock);
    return ST_OK;
}

status intermediate_open(native_keyring *ring, const pg_rows *rows, size_t row, int column,
                         secret **key, error *err)
{
    /* Held while the root answers, so that many threads make one call. */
    pthread_mutex_lock(&ring->lock);
    const status result =
        unwrap_cached(ring, pg_get_int(rows, row, column), pg_get_text(rows, row, column + 1),
                      pg_get_bytes(rows, row, column + 2), key, err);
    pthread_mutex_unlock(&ring->lock);
    return result;
}

static void forget_from(opened_key **place)
{
    while (*place != NULL) {
        opened_key *known = *place;
        *place = known->next;
        buf_clear(&known->wrapped);
        secret_free(known->material);
        free(known);
    }
}

void intermediate_forget_all(native_keyring *ring)
{
    forget_from(&ring->intermediates);
}

void native_forget(keyring *ring)
{
    native_keyring *self = native_of(ring);
    pthread_mutex_lock(&self->lock);
    if (self->intermediates != NULL) {
        forget_from(&self->intermediates->next);
    }
    pthread_mutex_unlock(&self->lock);
}

/* Wraps a key and sees that the root gives it back, before anything comes to depend on that. */
static status wrap_checked(const native_keyring *ring, const char *root, span context, buf *wrapped,
                           error *err)
{
    AUTO(secret) key = NULL;
    AUTO(secret) again = NULL;
    PASS(secret_generate(&key, err));
    PASS(root_wrap(ring->roots, root, context, key, wrapped, err));
    PASS(root_unwrap(ring->roots, root, context, buf_span(wrapped), &again, err));
    if (CRYPTO_memcmp(key->bytes, again->bytes, KEY_SIZE) != 0) {
        return FAIL(err, ST_FAILED, "the root \"%s\" does not give back what it wraps", root);
    }
    return ST_OK;
}

/* A known name must be the same key as before, and a new name must be a new key. */
static status check_named_root(const native_keyring *ring, pg *db, const char *root, buf *probe,
                               error *err)
{
    SCOPED(buf) context = {0};
    AUTO(pg_rows) known = NULL;
    PASS(wrap_checked(ring, root, context_of_root(&context, root), probe, err));
    PASS(PG_QUERY(db, SQL_ROOTS_LIST, &known, err, pg_text(root)));

    for (size_t i = 0; i < pg_count(known); i++) {
        const char *name = pg_get_text(known, i, 0);
        if (strcmp(name, root) == 0 && pg_get_bool(known, i, 2)) {
            return FAIL_HINT(err, ST_REFUSED, "a new key needs a new name",
                             "the root \"%s\" is on record as destroyed", root);
        }
        AUTO(secret) key = NULL;
        const status opened = root_unwrap(ring->roots, root, context_of_root(&context, name),
                                          pg_get_bytes(known, i, 1), &key, err);
        if (strcmp(name, root) == 0) {
            return opened == ST_CORRUPT ? refuse_wrong_root(root, err) : opened;
        }
        if (opened == ST_OK) {
            return FAIL_HINT(err, ST_REFUSED, "make a new key with `keyturn keygen FILE`",
                             "the root \"%s\" is the same key as the root \"%s\"", root, name);
        }
        if (opened != ST_CORRUPT) {
            return opened;
        }
    }
    return ST_OK;
}

/* It can seem lost only if a recovery, or a restore to before one, came after the row was read. */
static status open_active(native_keyring *ring, const pg_rows *active, secret **key, error *err)
{
    PASS(intermediate_open(ring, active, 0, 0, key, err));
    if (*key == NULL) {
        pthread_mutex_lock(&ring->lock);
        intermediate_forget_all(ring);
        pthread_mutex_unlock(&ring->lock);
        return FAIL(err, ST_RETRY, "the intermediate key is being replaced");
    }
    return ST_OK;
}

status native_check_root(keyring *ring, const char *root, error *err)
{
    native_keyring *self = native_of(ring);
    transit_wake_all(self);
    if (root == NULL) {
        AUTO(pg_rows) active = NULL;
        AUTO(secret) key = NULL;
        PASS(pg_query(self->db, SQL_INTERMEDIATE_ACTIVE, NULL, 0, &active, err));
        if (pg_count(active) > 0) {
            return open_active(self, active, &key, err);
        }
        root = self->first_root;
    }
    SCOPED(buf) probe = {0};
    return check_named_root(self, self->db, root, &probe, err);
}

status intermediate_serialise(pg *txn, error *err)
{
    return pg_script(txn, SQL_INTERMEDIATE_SERIALISE, err);
}

status intermediate_add_within(native_keyring *ring, pg *txn, const char *request_id,
                               const char *root, error *err)
{
    AUTO(pg_rows) history = NULL;
    PASS(intermediate_serialise(txn, err));
    PASS(PG_QUERY(txn, SQL_INTERMEDIATE_HISTORY, &history, err, pg_text(request_id)));
    const int64_t version = pg_get_int(history, 0, 0) + 1;
    const char *active_root = pg_get_text(history, 0, 1);
    if (request_id != NULL ? pg_get_bool(history, 0, 2) : active_root != NULL) {
        return ST_OK;
    }
    if (root == NULL) {
        root = active_root != NULL ? active_root : ring->first_root;
    }

    SCOPED(buf) probe = {0};
    SCOPED(buf) context = {0};
    SCOPED(buf) wrapped = {0};
    PASS(check_named_root(ring, txn, root, &probe, err));
    PASS(wrap_checked(ring, root, context_of_intermediate(&context, version), &wrapped, err));
    PASS(PG_QUERY(txn, SQL_ROOT_INSERT, NULL, err, pg_text(root), pg_bytes(buf_span(&probe))));
    PASS(pg_script(txn, SQL_INTERMEDIATE_SUPERSEDE, err));
    return PG_QUERY(txn, SQL_INTERMEDIATE_INSERT, NULL, err, pg_int(version), pg_text(root),
                    pg_bytes(buf_span(&wrapped)), pg_text(request_id));
}

status intermediate_add(native_keyring *ring, const key_order *order, error *err)
{
    AUTO(pg) txn = NULL;
    PASS(native_begin(ring, &txn, err));
    PASS(intermediate_add_within(ring, txn, order->request_id, order->name, err));
    PASS(signing_key_rewrap(ring, txn, err));
    return pg_commit(txn, err);
}

status intermediate_lock_active(native_keyring *ring, pg *txn, int64_t *version, secret **key,
                                error *err)
{
    /* No row comes back before the first key, and also if it was superseded while we waited. */
    for (int attempt = 0; attempt < 2; attempt++) {
        AUTO(pg_rows) active = NULL;
        PASS(pg_query(txn, SQL_INTERMEDIATE_HOLD_ACTIVE, NULL, 0, &active, err));
        if (pg_count(active) > 0) {
            *version = pg_get_int(active, 0, 0);
            return open_active(ring, active, key, err);
        }
        PASS(intermediate_add_within(ring, txn, NULL, NULL, err));
    }
    return FAIL(err, ST_RETRY, "the intermediate key is being replaced");
}
