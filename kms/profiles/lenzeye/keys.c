#include "kms/profiles/lenzeye/keys.h"

#include "kms/profiles/lenzeye/format.h"
#include "kms/profiles/lenzeye/keys.sql.h"
#include "kms/profiles/lenzeye/wrapping.h"

#define DATABASE_TITLE "Lenzeye's database"

enum {
    COLUMN_EMAIL,
    COLUMN_USER,
    COLUMN_VERSION,
    COLUMN_VALUE,
    COLUMN_IS_ACTIVE,
    COLUMN_CREATED,
};

static status begin(key_store *store, pg **out, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    PASS(pg_begin(((lenzeye_keys *)store)->db, &txn, err));
    PASS(pg_query(txn, SQL_LENZEYE_PREPARE, NULL, 0, &rows, err));
    if (pg_get_bool(rows, 0, 0)) {
        return FAIL_HINT(err, ST_REFUSED, "point [lenzeye] database at the primary",
                         DATABASE_TITLE " is a standby, which may lack the newest keys");
    }
    *out = TAKE(txn);
    return ST_OK;
}

static status check(key_store *store, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) missing = NULL;
    PASS(begin(store, &txn, err));
    PASS(pg_query(txn, SQL_LENZEYE_MISSING_COLUMN, NULL, 0, &missing, err));
    if (pg_count(missing) > 0) {
        return FAIL_HINT(err, ST_REFUSED, "check [lenzeye] database, and its search_path",
                         DATABASE_TITLE " has no table \"%s\" with a %s \"%s\"",
                         pg_get_text(missing, 0, 0), pg_get_text(missing, 0, 2),
                         pg_get_text(missing, 0, 1));
    }
    return ST_OK;
}

/* created_at is not in Lenzeye's description, but is read and filled in if it is there. */
static status survey_columns(pg *txn, bool will_insert, bool *is_dated, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(txn, SQL_LENZEYE_OTHER_COLUMNS, NULL, 0, &rows, err));
    *is_dated = pg_get_bool(rows, 0, 0);
    if (will_insert && pg_get_text(rows, 0, 1) != NULL) {
        return FAIL_HINT(err, ST_REFUSED, "give that column a default",
                         "user_encryption_key has a column \"%s\" that keyturn cannot fill in",
                         pg_get_text(rows, 0, 1));
    }
    return ST_OK;
}

static status list_users(key_store *store, const tenant_query *query, names *found, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    SCOPED(pg_array) among = pg_array_of_names(query->among != NULL ? query->among : &(names){0});
    PASS(begin(store, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_USERS, &rows, err, pg_bool(query->among == NULL),
                  pg_list(&among), pg_text(query->from), pg_text(query->until),
                  pg_int((int64_t)query->limit)));
    pg_get_names(rows, found);
    return ST_OK;
}

/* Objects are found by address, so one user's would be put under the other's key. */
static status check_row(const pg_rows *rows, size_t row, error *err)
{
    const char *email = pg_get_text(rows, row, COLUMN_EMAIL);
    if (row > 0 && text_equal(email, pg_get_text(rows, row - 1, COLUMN_EMAIL)) &&
        !text_equal(pg_get_text(rows, row, COLUMN_USER), pg_get_text(rows, row - 1, COLUMN_USER))) {
        return FAIL_HINT(err, ST_REFUSED, "give each of them an address of its own",
                         "two users with keys have the address %s", email);
    }
    if (!lenzeye_is_key_version(pg_get_text(rows, row, COLUMN_VERSION))) {
        return FAIL_HINT(err, ST_REFUSED, "this is not the layout of docs/profile-lenzeye.md",
                         "a key_version of %s is not 64 lower-case hex digits", email);
    }
    return ST_OK;
}

static status list_keys(key_store *store, const store_query *query, stored_list *found, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    SCOPED(pg_array) emails = pg_array_of_names(query->tenants);
    bool is_dated = false;
    PASS(begin(store, &txn, err));
    PASS(survey_columns(txn, false, &is_dated, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_KEYS, &rows, err, pg_list(&emails), pg_bool(is_dated)));

    for (size_t row = 0; row < pg_count(rows); row++) {
        PASS(check_row(rows, row, err));
        stored_key *key =
            stored_list_add(found, LEVEL_DEK, pg_get_text(rows, row, COLUMN_EMAIL), ONLY_KEY_NAME);
        key->alias = string_copy(pg_get_text(rows, row, COLUMN_VERSION));
        key->is_current = pg_get_bool(rows, row, COLUMN_IS_ACTIVE);
        key->created_us = pg_get_time(rows, row, COLUMN_CREATED);
        buf_append(&key->wrapped, pg_get_bytes(rows, row, COLUMN_VALUE));
    }
    return ST_OK;
}

/* Keys as the arrays that statements take. */
typedef struct {
    pg_array emails;
    pg_array versions;
    pg_array wrapped;
    pg_array fresh;
} key_arrays;

static key_arrays key_arrays_new(void)
{
    const pg_array texts = {.element = PG_TYPE_TEXT};
    return (key_arrays){texts, texts, texts, texts};
}

static void key_arrays_clear(key_arrays *arrays)
{
    pg_array_clear(&arrays->emails);
    pg_array_clear(&arrays->versions);
    pg_array_clear(&arrays->wrapped);
    pg_array_clear(&arrays->fresh);
}

static void key_arrays_add(key_arrays *arrays, const stored_key *key)
{
    pg_array_add(&arrays->emails, pg_text(key->tenant));
    pg_array_add(&arrays->versions, pg_text(key->alias));
    pg_array_add(&arrays->wrapped, pg_text(buf_text(&key->wrapped)));
    pg_array_add(&arrays->fresh, pg_text(buf_text(&key->fresh)));
}

static key_arrays key_arrays_of(stored_key *const *keys, size_t count)
{
    key_arrays arrays = key_arrays_new();
    for (size_t i = 0; i < count; i++) {
        key_arrays_add(&arrays, keys[i]);
    }
    return arrays;
}

/* Statements return the places, from 1, of the keys that they have matched. */
static stored_key *key_at(stored_key *const *keys, const pg_rows *places, size_t row)
{
    return keys[pg_get_int(places, row, 0) - 1];
}

static status commit(pg *txn, stored_key *const *keys, const pg_rows *places, error *err)
{
    PASS(pg_commit(txn, err));
    for (size_t row = 0; row < pg_count(places); row++) {
        key_at(keys, places, row)->is_written = true;
    }
    return ST_OK;
}

static status insert_keys(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    SCOPED(key_arrays) old = key_arrays_new();
    for (size_t i = 0; i < count; i++) {
        key_arrays_add(&old, keys[i]->replaces);
    }
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) places = NULL;
    bool is_dated = false;
    PASS(begin(store, &txn, err));
    PASS(survey_columns(txn, true, &is_dated, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_DEACTIVATE, &places, err, pg_list(&old.emails),
                  pg_list(&old.versions)));

    SCOPED(key_arrays) added = key_arrays_new();
    for (size_t row = 0; row < pg_count(places); row++) {
        key_arrays_add(&added, key_at(keys, places, row));
    }
    PASS(PG_QUERY(txn, is_dated ? SQL_LENZEYE_INSERT_DATED : SQL_LENZEYE_INSERT, NULL, err,
                  pg_list(&added.emails), pg_list(&added.versions), pg_list(&added.fresh)));
    return commit(txn, keys, places, err);
}

static status replace_keys(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    SCOPED(key_arrays) all = key_arrays_of(keys, count);
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) places = NULL;
    PASS(begin(store, &txn, err));
    PASS(pg_script(txn, SQL_LENZEYE_LOCK, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_REPLACE, &places, err, pg_list(&all.emails),
                  pg_list(&all.versions), pg_list(&all.wrapped), pg_list(&all.fresh)));
    return pg_count(places) == count ? commit(txn, keys, places, err) : ST_OK;
}

static status remove_keys(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    SCOPED(key_arrays) old = key_arrays_of(keys, count);
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) places = NULL;
    PASS(begin(store, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_REMOVE, &places, err, pg_list(&old.emails),
                  pg_list(&old.versions), pg_list(&old.wrapped)));
    return commit(txn, keys, places, err);
}

static status find_holders(key_store *store, const names *aliases, names *found, error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) rows = NULL;
    SCOPED(pg_array) versions = pg_array_of_names(aliases);
    PASS(begin(store, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_HOLDERS, &rows, err, pg_list(&versions)));
    pg_get_names(rows, found);
    return ST_OK;
}

static status erase_holders(key_store *store, const names *aliases, error *err)
{
    AUTO(pg) txn = NULL;
    SCOPED(pg_array) versions = pg_array_of_names(aliases);
    PASS(begin(store, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_ERASE, NULL, err, pg_list(&versions)));
    return pg_commit(txn, err);
}

status lenzeye_keys_check_insert(lenzeye_keys *keys, error *err)
{
    AUTO(pg) txn = NULL;
    bool is_dated = false;
    PASS(begin(&keys->base, &txn, err));
    return survey_columns(txn, true, &is_dated, err);
}

status lenzeye_keys_check_owners(lenzeye_keys *keys, error *err)
{
    SCOPED(names) tenants = {0};
    PASS(list_users(&keys->base, &(tenant_query){0}, &tenants, err));

    AUTO(pg) txn = NULL;
    AUTO(pg_rows) stray = NULL;
    SCOPED(pg_array) emails = pg_array_of_names(&tenants);
    PASS(begin(&keys->base, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_STRAY_KEY, &stray, err, pg_list(&emails)));
    if (pg_count(stray) > 0) {
        return FAIL_HINT(
            err, ST_REFUSED,
            "give that user an address of up to 128 bytes with no slash, or delete the key",
            "user_encryption_key has a key of the user %s, who is gone or whose address "
            "cannot name a tenant",
            pg_get_text(stray, 0, 0));
    }
    return ST_OK;
}

status lenzeye_keys_check_folders(lenzeye_keys *keys, const char *source_name, const names *folders,
                                  error *err)
{
    AUTO(pg) txn = NULL;
    AUTO(pg_rows) stray = NULL;
    SCOPED(pg_array) list = pg_array_of_names(folders);
    PASS(begin(&keys->base, &txn, err));
    PASS(PG_QUERY(txn, SQL_LENZEYE_STRAY_FOLDER, &stray, err, pg_list(&list)));
    if (pg_count(stray) > 0) {
        return FAIL_HINT(err, ST_REFUSED,
                         "move them under their user's present address, or delete them",
                         "the source %s has objects under %s/, which is no user's address, and "
                         "they may need an old key",
                         source_name, pg_get_text(stray, 0, 0));
    }
    return ST_OK;
}

status lenzeye_keys_open(const settings *section, lenzeye_keys *keys, error *err)
{
    key_store *store = &keys->base;
    store->check = check;
    store->tenants = list_users;
    store->list = list_keys;
    store->unwrap = lenzeye_unwrap;
    store->wrap = lenzeye_wrap;
    store->insert = insert_keys;
    store->replace = replace_keys;
    store->remove = remove_keys;
    store->holders = find_holders;
    store->erase_holders = erase_holders;

    pg_options options = {.title = DATABASE_TITLE};
    PASS(settings_require(section, "database", &options.conninfo, err));
    error cause = {0};
    if (pg_open(&options, &keys->db, &cause) != ST_OK) {
        return SETTINGS_FAIL(section, "database", err, "%s", cause.message);
    }
    return ST_OK;
}
