#include "kms/root.h"

#include <string.h>

#include "kms/awskms/root.h"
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
} root;

struct root_set {
    root *at;
    size_t count;
    size_t capacity;
};

root_set *root_set_new(void)
{
    return memory_new(1, sizeof(root_set));
}

void root_set_free(root_set *roots)
{
    for (size_t i = 0; i < roots->count; i++) {
        roots->at[i].driver->close(roots->at[i].self);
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

status root_wrap(const root_set *roots, const char *name, span context, const secret *key, buf *out,
                 error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    TRY(found->driver->wrap(found->self, context, key, out, err), err, "root \"%s\"", name);
    return ST_OK;
}

status root_unwrap(const root_set *roots, const char *name, span context, span wrapped,
                   secret **key, error *err)
{
    const root *found = find(roots, name);
    if (found == NULL) {
        return missing(name, err);
    }
    TRY(found->driver->unwrap(found->self, context, wrapped, key, err), err, "root \"%s\"", name);
    return ST_OK;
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
    if (found->driver->unwrap(found->self, context, wrapped, &key, err) == ST_OK) {
        *fate = ROOT_ALIVE;
    } else if (found->driver->inspect != NULL) {
        TRY(found->driver->inspect(found->self, context, wrapped, fate, err), err, "root \"%s\"",
            name);
    }
    return ST_OK;
}
