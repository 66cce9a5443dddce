#include "kms/profiles/unkey/profile.h"

#include <string.h>

#include "base/clock.h"
#include "base/file.h"
#include "kms/profiles/unkey/bundle.h"
#include "kms/profiles/unkey/format.h"
#include "kms/profiles/unkey/store.h"

typedef struct {
    const char *name;
    const char *ring_column;
    const char *value_column;
    const char *key_id_column;
    bool holds_bundles;
} stock_table;

static const stock_table TABLES[] = {
    {"encrypted_keys", "workspace_id", "encrypted", "encryption_key_id", false},
    {"shared_secrets", "workspace_id", "encrypted", "encryption_key_id", false},
    {"acme_users", "workspace_id", "encrypted_key", NULL, false},
    {"certificates", "workspace_id", "encrypted_private_key", NULL, false},
    {"clickhouse_workspace_settings", "workspace_id", "password_encrypted", NULL, false},
    {"app_environment_variables", "environment_id", "value", NULL, false},
    {"deployments", "environment_id", "encrypted_environment_variables", NULL, true},
};

static const char *const KEYS[] = {
    "database", "without_tables", "path",      "bucket",  "endpoint",        "region", "addressing",
    "ca_file",  "profile",        "transfers", "timeout", "connect_timeout", NULL,
};

static void close_store(key_store *store)
{
    unkey_store *self = unkey_store_of(store);
    if (self->objects != NULL) {
        source_free(self->objects);
    }
    for (size_t i = 0; i < self->section_count; i++) {
        settings_free(self->sections[i]);
    }
    free(self->folder);
    free(self);
}

static const key_store STORE = {
    .traits =
        {
            .lacks =
                {
                    [USE_ROTATE_KEK] = "its master key wraps the DEKs; use `keyturn rotate root`",
                    [USE_ENCRYPT] = "Unkey keeps no plaintext in these columns",
                    [USE_WRITE] = "only Unkey writes its rows",
                    [USE_HAND_OUT] = "its DEKs never leave the vault",
                },
            .cache_us = DAY_US,
        },
    .close = close_store,
    .check = unkey_check,
    .tenants = unkey_tenants,
    .list = unkey_list,
    .unwrap = unkey_unwrap,
    .wrap = unkey_wrap,
    .insert = unkey_insert,
    .replace = unkey_replace,
    .remove = unkey_remove,
    .erase = unkey_erase,
    .admit = unkey_admit,
};

/* pairs holds names and values in turn, and ends with NULL. A NULL value is left out. */
static status make_section(unkey_store *store, const settings *own, const char *name,
                           const char *const *pairs, settings **made, error *err)
{
    *made = settings_new(own->file, own->line, "source", name);
    store->sections[store->section_count++] = *made;
    for (; pairs[0] != NULL; pairs += 2) {
        PASS(pairs[1] != NULL ? settings_add(*made, pairs[0], pairs[1], own->line, err) : ST_OK);
    }
    return ST_OK;
}

static status open_keyring(unkey_store *store, const settings *own, error *err)
{
    const char *path = settings_get(own, "path", NULL);
    if ((path == NULL) == (settings_get(own, "bucket", NULL) == NULL)) {
        return SETTINGS_FAIL(
            own, "path", err,
            "[unkey] needs either \"path\" or \"bucket\", for the vault's storage");
    }
    const char *const pairs[] = {"type", path != NULL ? "dir" : "s3", "prefix", "keyring/{tenant}/",
                                 NULL};
    settings *section = NULL;
    PASS(make_section(store, own, "keyring", pairs, &section, err));
    for (const setting *at = own->entries; at < own->entries + own->count; at++) {
        if (strcmp(at->key, "database") != 0 && strcmp(at->key, "without_tables") != 0) {
            PASS(settings_add(section, at->key, at->value, at->line, err));
        }
    }
    if (path != NULL) {
        AUTO(char) top = settings_resolve(own, path);
        store->folder = path_join(top, "keyring");
    }
    return source_open(section, &store->objects, err);
}

static status read_left_out(const settings *own, bool *is_left_out, error *err)
{
    AUTO(char) list = string_copy(settings_get(own, "without_tables", ""));
    char *rest = NULL;
    for (char *name = strtok_r(list, ", \t", &rest); name != NULL;
         name = strtok_r(NULL, ", \t", &rest)) {
        size_t i = 0;
        while (i < COUNT_OF(TABLES) && strcmp(TABLES[i].name, name) != 0) {
            i++;
        }
        if (i == COUNT_OF(TABLES)) {
            settings_blame(own, "without_tables", err, "\"%s\" is not one of Unkey's tables", name);
            error_hint(err, "docs/profile-unkey.md lists them");
            return ST_USAGE;
        }
        is_left_out[i] = true;
    }
    return ST_OK;
}

static status open_table(unkey_store *store, const settings *own, const stock_table *table,
                         source **out, error *err)
{
    const char *database = NULL;
    PASS(settings_require(own, "database", &database, err));
    if (!text_starts_with(database, "mysql://") && !text_starts_with(database, "mariadb://")) {
        return SETTINGS_FAIL(own, "database", err,
                             "\"database\" takes a URL such as mysql://user:password@host/unkey");
    }
    /* clang-format off */
    const char *const pairs[] = {
        "type", "table",
        "database", database,
        "table", table->name,
        "tenant_column", table->ring_column,
        "key_columns", "pk",
        "value_columns", table->value_column,
        "key_id_columns", table->key_id_column,
        "encoding", table->holds_bundles ? "bytea" : "base64",
        NULL,
    };
    /* clang-format on */
    settings *section = NULL;
    PASS(make_section(store, own, table->name, pairs, &section, err));
    PASS(source_open(section, out, err));
    *out = table->holds_bundles ? unkey_bundle_source(*out) : *out;
    return ST_OK;
}

static status open_profile(const profile_context *context, profile_parts *parts, error *err)
{
    unkey_store *store = memory_new(1, sizeof *store);
    store->interface = STORE;
    parts->store = &store->interface;
    parts->layout = &UNKEY_FORMAT.base;

    bool is_left_out[COUNT_OF(TABLES)] = {0};
    PASS(open_keyring(store, context->section, err));
    PASS(read_left_out(context->section, is_left_out, err));
    for (size_t i = 0; i < COUNT_OF(TABLES); i++) {
        if (!is_left_out[i]) {
            PASS(open_table(store, context->section, &TABLES[i],
                            &parts->sources[parts->source_count], err));
            parts->source_count++;
        }
    }
    return ST_OK;
}

const profile UNKEY_PROFILE = {
    .name = "unkey",
    .keys = KEYS,
    .parse_master = unkey_master_parse,
    .open = open_profile,
};
