#include "kms/root.h"

#include <string.h>

#include "base/clock.h"
#include "kms/awskms/root.h"
#include "kms/gcm.h"
#include "kms/key_file.h"
#include "kms/pkcs11/root.h"
#include "kms/root_local.h"
#include "kms/transit/root.h"

static const root_driver *const DRIVERS[] = {
    &FILE_ROOT, &ENV_ROOT, &TRANSIT_ROOT, &AWSKMS_ROOT, &PKCS11_ROOT,
};

typedef struct {
    const char *name;
    const root_driver *driver;
    void *self;
    latency *calls;
} root;

struct root_set {
    root *at;
    size_t count;
    size_t capacity;
    master_parser *parse;
};

static status parse_plain_key(span content, secret **key, buf *id, error *err)
{
    (void)id;
    return key_file_parse(content, key, err);
}

root_set *root_set_new(void)
{
    root_set *roots = memory_new(1, sizeof *roots);
    roots->parse = parse_plain_key;
    return roots;
}

void root_set_parse_with(root_set *roots, master_parser *parse)
{
    roots->parse = parse != NULL ? parse : parse_plain_key;
}

void root_set_free(root_set *roots)
{
    for (size_t i = 0; i < roots->count; i++) {
        roots->at[i].driver->close(roots->at[i].self);
        free(roots->at[i].calls);
    }
    free(roots->at);
    free(roots);
}

status root_set_add(root_set *roots, const settings *section, error *err)
{
    static const char *const COMMON_KEYS[] = {"type", NULL};

    const char *types[COUNT_OF(DRIVERS) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(DRIVERS); i++) {
        types[i] = DRIVERS[i]->type;
    }
    const char *type = NULL;
    size_t index = 0;
    PASS(settings_require(section, "type", &type, err));
    PASS(settings_choice(section, "type", types, &index, err));

    root added = {.name = section->name, .driver = DRIVERS[index]};
    PASS(settings_allow(section, COMMON_KEYS, added.driver->keys, err));
    PASS(added.driver->open(section, &added.self, err));
    added.calls = memory_new(1, sizeof *added.calls);
    roots->at = memory_grow(roots->at, roots->count, &roots->capacity, sizeof added);
    roots->at[roots->count++] = added;
    return ST_OK;
}

static const root *find(const root_set *roots, const char *name)
{
    for (size_t i = 0; i < roots->count; i++) {
        if (strcmp(roots->at[i].name, name) == 0) {
            return &roots->at[i];
        }
    }
    return NULL;
}

bool root_set_has(const root_set *roots, const char *name)
{
    return find(roots, name) != NULL;
}

static status missing(const char *name, error *err)
{
    error_set(err, "the root \"%s\" is needed, but it is not in the config", name);
    error_hint(err, "add a section [root %s]", name);
    return ST_USAGE;
}

const char *root_set_name(const root_set *roots, size_t index)
{
    return index < roots->count ? roots->at[index].name : NULL;
}

const latency *root_set_calls(const root_set *roots, size_t index)
{
    return roots->at[index].calls;
}

/* That bytes are another key's is an answer, and no failure of the root. */
static status end_call(const root *called, int64_t started_us, status result, error *err)
{
    latency_add(called->calls, clock_steady_us() - started_us,
                result != ST_OK && result != ST_CORRUPT);
    if (result != ST_OK) {
        error_wrap(err, "root \"%s\"", called->name);
    }
    return result;
}

status root_reveal(const root_set *roots, const char *name, secret **key, buf *id, error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    if (found->driver->load != NULL) {
        TRY(found->driver->load(found->self, roots->parse, key, id, err), err, "root \"%s\"", name);
    }
    return ST_OK;
}

static status wrap_with(const root_set *roots, const root *found, span context, const secret *key,
                        buf *out, error *err)
{
    if (found->driver->load == NULL) {
        return found->driver->wrap(found->self, context, key, out, err);
    }
    AUTO(secret) bytes = NULL;
    SCOPED(buf) id = {0};
    AUTO(gcm) cipher = gcm_new();
    PASS(found->driver->load(found->self, roots->parse, &bytes, &id, err));
    return gcm_wrap_key(cipher, bytes, context, key, out, err);
}

status root_wrap(const root_set *roots, const char *name, span context, const secret *key, buf *out,
                 error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    const int64_t started_us = clock_steady_us();
    return end_call(found, started_us, wrap_with(roots, found, context, key, out, err), err);
}

static status unwrap_with(const root_set *roots, const root *found, span context, span wrapped,
                          secret **key, error *err)
{
    if (found->driver->load == NULL) {
        return found->driver->unwrap(found->self, context, wrapped, key, err);
    }
    AUTO(secret) bytes = NULL;
    SCOPED(buf) id = {0};
    AUTO(gcm) cipher = gcm_new();
    PASS(found->driver->load(found->self, roots->parse, &bytes, &id, err));
    return gcm_unwrap_key(cipher, bytes, context, wrapped, key, err);
}

status root_unwrap(const root_set *roots, const char *name, span context, span wrapped,
                   secret **key, error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    const int64_t started_us = clock_steady_us();
    return end_call(found, started_us, unwrap_with(roots, found, context, wrapped, key, err), err);
}

status root_wrap_bare(const root_set *roots, const char *name, const secret *key, buf *out,
                      error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    if (found->driver->wrap_bare == NULL) {
        return FAIL_HINT(err, ST_USAGE, "use a root of the type file, env or awskms",
                         "the root \"%s\" is of the type %s, which the application cannot use",
                         name, found->driver->type);
    }
    const int64_t started_us = clock_steady_us();
    return end_call(found, started_us, found->driver->wrap_bare(found->self, key, out, err), err);
}

status root_unwrap_bare(const root_set *roots, const char *name, span wrapped, secret **key,
                        error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    if (found->driver->unwrap_bare == NULL) {
        return FAIL(err, ST_CORRUPT, "the root \"%s\" did not make this wrapped key", name);
    }
    const int64_t started_us = clock_steady_us();
    const status result = found->driver->unwrap_bare(found->self, wrapped, key, err);
    return end_call(found, started_us, result, err);
}

status root_inspect(const root_set *roots, const char *name, span context, span wrapped,
                    root_fate *fate, error *err)
{
    const root *found = find(roots, name);
    AUTO(secret) key = NULL;
    *fate = ROOT_UNKNOWN;
    if (found == NULL) {
        return ST_OK;
    }
    if (root_unwrap(roots, name, context, wrapped, &key, err) == ST_OK) {
        *fate = ROOT_ALIVE;
    } else if (found->driver->inspect != NULL) {
        TRY(found->driver->inspect(found->self, context, wrapped, fate, err), err, "root \"%s\"",
            name);
    }
    return ST_OK;
}
