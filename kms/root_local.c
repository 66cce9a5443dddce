#include "kms/root_local.h"

#include "kms/gcm.h"
#include "kms/key_file.h"

typedef struct {
    char *place;
    status (*load)(const char *place, secret **key, error *err);
} local_root;

static status load_variable(const char *name, secret **key, error *err)
{
    const char *value = getenv(name);
    if (value == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set it to the key, as hex or base64",
                         "the variable %s is not set", name);
    }
    TRY(key_file_parse(span_of_text(value), key, err), err, "the variable %s", name);
    return ST_OK;
}

static status file_open(const settings *section, void **self, error *err)
{
    const char *path = NULL;
    PASS(settings_require(section, "path", &path, err));

    local_root *root = memory_new(1, sizeof *root);
    *root = (local_root){settings_resolve(section, path), key_file_load};
    *self = root;
    return ST_OK;
}

static status env_open(const settings *section, void **self, error *err)
{
    const char *name = NULL;
    PASS(settings_require(section, "name", &name, err));

    /* Someone who writes name = ${KEY} has put the key itself here, and messages would show it. */
    AUTO(secret) key = NULL;
    if (key_file_parse(span_of_text(name), &key, err) == ST_OK && getenv(name) == NULL &&
        span_of_text(name).size > KEY_SIZE) {
        return SETTINGS_FAIL(section, "name", err,
                             "\"name\" takes the name of a variable, without ${}, not the key");
    }

    local_root *root = memory_new(1, sizeof *root);
    *root = (local_root){string_copy(name), load_variable};
    *self = root;
    return ST_OK;
}

static void local_close(void *self)
{
    local_root *root = self;
    free(root->place);
    free(root);
}

static status local_wrap(void *self, span context, const secret *key, buf *out, error *err)
{
    const local_root *root = self;
    AUTO(secret) parent = NULL;
    AUTO(gcm) cipher = gcm_new();
    PASS(root->load(root->place, &parent, err));
    return gcm_wrap_key(cipher, parent, context, key, out, err);
}

static status local_unwrap(void *self, span context, span wrapped, secret **key, error *err)
{
    const local_root *root = self;
    AUTO(secret) parent = NULL;
    AUTO(gcm) cipher = gcm_new();
    PASS(root->load(root->place, &parent, err));
    return gcm_unwrap_key(cipher, parent, context, wrapped, key, err);
}

const root_driver FILE_ROOT = {
    .type = "file",
    .keys = (const char *const[]){"path", NULL},
    .open = file_open,
    .close = local_close,
    .wrap = local_wrap,
    .unwrap = local_unwrap,
};

const root_driver ENV_ROOT = {
    .type = "env",
    .keys = (const char *const[]){"name", NULL},
    .open = env_open,
    .close = local_close,
    .wrap = local_wrap,
    .unwrap = local_unwrap,
};
