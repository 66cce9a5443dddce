#include "tests/kms/adopted_fixture.h"

#include <inttypes.h>
#include <string.h>

#include "base/file.h"
#include "kms/gcm.h"
#include "kms/key_file.h"
#include "kms/native/keyring.h"
#include "tests/support/check.h"
#include "tests/support/database.h"

static int compare_rows(const stored_key *a, const stored_key *b)
{
    int order = strcmp(a->tenant, b->tenant);
    order =
        order != 0 ? order : strcmp(a->name != NULL ? a->name : "", b->name != NULL ? b->name : "");
    return order != 0 ? order : (int)(a->version - b->version);
}

static int by_place(const void *a, const void *b)
{
    return compare_rows(*(stored_key *const *)a, *(stored_key *const *)b);
}

stored_key *toy_row(const toy *self, const char *tenant, const char *name, int64_t version)
{
    for (size_t i = 0; i < self->rows.count; i++) {
        stored_key *row = self->rows.at[i];
        if (text_equal(row->tenant, tenant) && text_equal(row->name, name) &&
            (version == 0 ? row->is_current : row->version == version)) {
            return row;
        }
    }
    return NULL;
}

static stored_key *add_row(toy *self, const char *tenant, const char *name)
{
    stored_key *before = toy_row(self, tenant, name, 0);
    stored_key *row =
        stored_list_add(&self->rows, name != NULL ? LEVEL_DEK : LEVEL_KEK, tenant, name);
    row->version = before != NULL ? before->version + 1 : 1;
    row->origin = string_format("%" PRId64, ++self->rows_made);
    row->is_current = true;
    if (before != NULL) {
        before->is_current = false;
    }
    qsort(self->rows.at, self->rows.count, sizeof(stored_key *), by_place);
    return row;
}

static void fill_row(stored_key *row, const secret *parent)
{
    AUTO(gcm) cipher = gcm_new();
    CHECK_OK(secret_generate(&row->material, ERR));
    CHECK_OK(gcm_wrap_key(cipher, parent, NO_SPAN, row->material, &row->wrapped, ERR));
}

void toy_add_kek(toy *self, const char *tenant, const char *root)
{
    AUTO(secret) master = NULL;
    SCOPED(buf) id = {0};
    REQUIRE_OK(root_reveal(self->roots, root, &master, &id, ERR));
    fill_row(add_row(self, tenant, NULL), master);
}

void toy_add_dek(toy *self, const char *tenant, const char *name)
{
    const stored_key *kek = toy_row(self, tenant, NULL, 0);
    stored_key *row = add_row(self, tenant, name);
    row->parent_version = kek->version;
    fill_row(row, kek->material);
}

static status check(key_store *store, error *err)
{
    (void)store;
    (void)err;
    return ST_OK;
}

static status list_tenants(key_store *store, const tenant_query *query, names *found, error *err)
{
    (void)err;
    const toy *self = (toy *)store;
    for (size_t i = 0; i < self->rows.count; i++) {
        const char *tenant = self->rows.at[i]->tenant;
        if ((query->among == NULL || names_contain(query->among, tenant)) &&
            (query->from == NULL || strcmp(tenant, query->from) >= 0) &&
            (query->until == NULL || strcmp(tenant, query->until) <= 0) &&
            (query->limit == 0 || found->count < query->limit) && !names_contain(found, tenant)) {
            names_add(found, tenant);
        }
    }
    return ST_OK;
}

static int64_t count_children(const toy *self, const stored_key *kek)
{
    int64_t count = 0;
    for (size_t i = 0; i < self->rows.count; i++) {
        const stored_key *row = self->rows.at[i];
        count += row->level == LEVEL_DEK && text_equal(row->tenant, kek->tenant) &&
                 row->parent_version == kek->version;
    }
    return count;
}

/* It heeds no more of the query than it must. */
static status list(key_store *store, const store_query *query, stored_list *found, error *err)
{
    (void)err;
    const toy *self = (toy *)store;
    for (size_t i = 0; i < self->rows.count; i++) {
        const stored_key *row = self->rows.at[i];
        if (row->level != query->level || !names_contain(query->tenants, row->tenant) ||
            (query->after != NULL && compare_rows(row, query->after) <= 0) ||
            (query->limit > 0 && found->count == query->limit)) {
            continue;
        }
        stored_key *key = stored_list_add(found, row->level, row->tenant, row->name);
        key->version = row->version;
        key->origin = string_copy(row->origin);
        key->is_current = row->is_current;
        key->parent_version = row->parent_version;
        key->child_count = query->counts_children ? count_children(self, row) : 0;
        buf_append(&key->wrapped, buf_span(&row->wrapped));
        buf_append(&key->detail, buf_span(&row->detail));
    }
    return ST_OK;
}

static status unwrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                     error *err)
{
    (void)store;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        stored_key *key = keys[i];
        status result = gcm_unwrap_key(cipher, parent->key, NO_SPAN, buf_span(&key->wrapped),
                                       &key->material, err);
        if (result == ST_CORRUPT && key->detail.size > 0) {
            result = gcm_unwrap_key(cipher, parent->key, NO_SPAN, buf_span(&key->detail),
                                    &key->material, err);
        }
        PASS(result == ST_CORRUPT ? ST_OK : result);
    }
    return ST_OK;
}

static status wrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                   error *err)
{
    (void)store;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        keys[i]->parent_version = parent->kek != NULL ? parent->kek->version : 0;
        PASS(gcm_wrap_key(cipher, parent->key, NO_SPAN, keys[i]->material, &keys[i]->fresh, err));
    }
    return ST_OK;
}

static toy *begin_write(key_store *store)
{
    toy *self = (toy *)store;
    if (self->interferes != NULL) {
        TAKE(self->interferes)(self);
    }
    return self;
}

static status end_write(toy *self, error *err)
{
    const bool is_lost = self->loses_next_reply;
    self->loses_next_reply = false;
    return is_lost ? FAIL(err, ST_RETRY, "the reply was lost") : ST_OK;
}

static stored_key *row_if_unchanged(const toy *self, const stored_key *key)
{
    stored_key *row = toy_row(self, key->tenant, key->name, key->version);
    return row != NULL && span_equal(buf_span(&row->wrapped), buf_span(&key->wrapped)) ? row : NULL;
}

static void write_row(stored_key *row, stored_key *key)
{
    buf_truncate(&row->wrapped, 0);
    buf_append(&row->wrapped, buf_span(&key->fresh));
    row->parent_version = key->parent_version;
    key->is_written = true;
}

static status insert(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    toy *self = begin_write(store);
    for (size_t i = 0; i < count; i++) {
        const stored_key *before = row_if_unchanged(self, keys[i]->replaces);
        if (before != NULL && before->is_current) {
            stored_key *row = add_row(self, keys[i]->tenant, keys[i]->name);
            row->material = secret_copy(keys[i]->material);
            write_row(row, keys[i]);
        }
    }
    return end_write(self, err);
}

static status replace(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    toy *self = begin_write(store);
    for (size_t i = 0; i < count; i++) {
        stored_key *row = row_if_unchanged(self, keys[i]);
        if (row != NULL) {
            write_row(row, keys[i]);
        }
    }
    return end_write(self, err);
}

/* With no row, all of the tenant's. */
static void drop_rows(toy *self, const char *tenant, const stored_key *row)
{
    size_t kept = 0;
    for (size_t i = 0; i < self->rows.count; i++) {
        stored_key *candidate = self->rows.at[i];
        if (row != NULL ? candidate == row : text_equal(candidate->tenant, tenant)) {
            stored_key_free(candidate);
        } else {
            self->rows.at[kept++] = candidate;
        }
    }
    self->rows.count = kept;
}

static status remove_keys(key_store *store, stored_key *const *keys, size_t count, error *err)
{
    toy *self = begin_write(store);
    for (size_t i = 0; i < count && !self->loses_next_reply; i++) {
        const stored_key *row = row_if_unchanged(self, keys[i]);
        keys[i]->is_written = row != NULL;
        if (row != NULL) {
            drop_rows(self, NULL, row);
        }
    }
    return end_write(self, err);
}

static status erase(key_store *store, const char *tenant, error *err)
{
    toy *self = begin_write(store);
    drop_rows(self, tenant, NULL);
    return end_write(self, err);
}

static void add_roots(toy *self)
{
    static const char *const NAMES[TOY_ROOTS] = {"main", "next"};

    self->roots = root_set_new();
    for (size_t i = 0; i < TOY_ROOTS; i++) {
        AUTO(char) path = path_join(test_folder(), "root.key");
        self->sections[i] = settings_new("test.ini", 1, "root", NAMES[i]);
        CHECK_OK(key_file_create(path, ERR));
        CHECK_OK(settings_add(self->sections[i], "type", "file", 2, ERR));
        CHECK_OK(settings_add(self->sections[i], "path", path, 3, ERR));
        CHECK_OK(root_set_add(self->roots, self->sections[i], ERR));
    }
}

toy *toy_new(bool pages, int64_t cache_us)
{
    AUTO(char) database = test_database_new();
    AUTO(char) conninfo = string_format("%s options=-csearch_path=keyturn_keys", database);
    toy *self = memory_new(1, sizeof *self);
    self->store = (key_store){
        .traits = {.holds_one_master = true, .cache_us = cache_us},
        .has_keks = true,
        .pages = pages,
        .check = check,
        .tenants = list_tenants,
        .list = list,
        .unwrap = unwrap,
        .wrap = wrap,
        .insert = insert,
        .replace = replace,
        .remove = remove_keys,
        .erase = erase,
    };
    self->db = test_database_open(conninfo);
    add_roots(self);
    CHECK_OK(schema_migrate(self->db, &KEY_SCHEMA, ERR));
    keyring *native = native_keyring_new(self->db, self->roots, "main");
    self->keeper = native_keyring_custody(native);
    CHECK_OK(custody_prepare(self->keeper, ERR));
    self->ring = adopted_keyring_new(native, &self->store, "toy", 0);

    names_add(&self->tenants, "acme");
    names_add(&self->tenants, "globex");
    for (size_t i = 0; i < self->tenants.count; i++) {
        toy_add_kek(self, self->tenants.at[i], "main");
        toy_add_dek(self, self->tenants.at[i], "a");
        toy_add_dek(self, self->tenants.at[i], "b");
    }
    return self;
}

void toy_free(toy *self)
{
    keyring_free(self->ring);
    root_set_free(self->roots);
    for (size_t i = 0; i < TOY_ROOTS; i++) {
        settings_free(self->sections[i]);
    }
    pg_free(self->db);
    stored_list_clear(&self->rows);
    names_clear(&self->tenants);
    free(self);
}
