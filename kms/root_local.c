#include "kms/root_local.h"

#include "kms/key_file.h"

static status file_load_key(void *path, master_parser *parse, secret **key, buf *id, error *err)
{
    SCOPED(buf) content = {0};
    PASS(key_file_read(path, &content, err));
    TRY(parse(buf_span(&content), key, id, err), err, "%s", (const char *)path);
    return ST_OK;
}

static status env_load_key(void *self, master_parser *parse, secret **key, buf *id, error *err)
{
    const char *name = self;
    const char *value = getenv(name);
    if (value == NULL) {
        return FAIL_HINT(err, ST_USAGE, "set it to the key, as hex or base64",
                         "the variable %s is not set", name);
    }
    TRY(parse(span_of_text(value), key, id, err), err, "the variable %s", name);
    return ST_OK;
}

static status file_open(const settings *section, void **self, error *err)
{
    const char *path = NULL;
    PASS(settings_require(section, "path", &path, err));
    *self = settings_resolve(section, path);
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

    *self = string_copy(name);
    return ST_OK;
}

const root_driver FILE_ROOT = {
    .type = "file",
    .keys = (const char *const[]){"path", NULL},
    .open = file_open,
    .close = free,
    .load = file_load_key,
};

const root_driver ENV_ROOT = {
    .type = "env",
    .keys = (const char *const[]){"name", NULL},
    .open = env_open,
    .close = free,
    .load = env_load_key,
};
