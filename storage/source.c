#include "storage/source.h"

#include <string.h>

#include "base/tenant.h"
#include "storage/drivers.h"

enum {
    DRIVERS_MAX = 8
};

struct source {
    const source_driver *driver;
    void *self;
    source_info info;
};

#define TRY_DRIVER(store, slot, err, ...)                                                 \
    TRY((store)->driver->slot((store)->self, __VA_ARGS__, (err)), (err), "source \"%s\"", \
        (store)->info.name)

static status find_driver(const settings *section, const source_driver **driver, error *err)
{
    const char *types[DRIVERS_MAX + 1] = {0};
    for (size_t i = 0; i < DRIVERS_MAX && SOURCE_DRIVERS[i] != NULL; i++) {
        types[i] = SOURCE_DRIVERS[i]->type;
    }
    const char *type = NULL;
    size_t index = 0;
    PASS(settings_require(section, "type", &type, err));
    PASS(settings_choice(section, "type", types, &index, err));
    *driver = SOURCE_DRIVERS[index];
    return ST_OK;
}

static status read_common_settings(const settings *section, source_info *info, error *err)
{
    static const char *const PLAINTEXT[] = {"refuse", "allow", NULL};

    size_t plaintext = 0;
    PASS(settings_choice(section, "plaintext", PLAINTEXT, &plaintext, err));
    info->allows_plaintext = plaintext == 1;
    info->name = section->name;
    info->key_name = settings_get(section, "key", "default");

    error cause = {0};
    if (name_check("key name", info->key_name, &cause) != ST_OK) {
        return SETTINGS_FAIL(section, "key", err, "%s", cause.message);
    }
    return ST_OK;
}

status source_open(const settings *section, source **out, error *err)
{
    static const char *const COMMON_KEYS[] = {"type", "plaintext", "key", NULL};

    AUTO(source) store = memory_new(1, sizeof *store);
    PASS(find_driver(section, &store->driver, err));
    PASS(settings_allow(section, COMMON_KEYS, store->driver->keys, err));
    PASS(read_common_settings(section, &store->info, err));
    store->info.type = store->driver->type;
    PASS(store->driver->open(section, &store->info, &store->self, err));
    *out = TAKE(store);
    return ST_OK;
}

source *source_of(const source_driver *driver, void *self, const source_info *info)
{
    source *store = memory_new(1, sizeof *store);
    *store = (source){driver, self, *info};
    store->info.type = driver->type;
    return store;
}

void source_free(source *store)
{
    if (store->self != NULL) {
        store->driver->close(store->self);
    }
    free(store);
}

const source_info *source_describe(const source *store)
{
    return &store->info;
}

status source_marker(source *store, bool create, buf *marker, error *err)
{
    TRY_DRIVER(store, marker, err, create, marker);
    return ST_OK;
}

status source_check_replace(source *store, bool offline, error *err)
{
    TRY_DRIVER(store, check_replace, err, offline);
    return ST_OK;
}

status source_check_listing(source *store, error *err)
{
    if (store->driver->check_listing != NULL) {
        TRY(store->driver->check_listing(store->self, err), err, "source \"%s\"", store->info.name);
    }
    return ST_OK;
}

status source_check_name(const source *store, const char *tenant, const char *name, error *err)
{
    PASS(tenant_check(tenant, err));
    if (name[0] == '\0') {
        return FAIL_HINT(err, ST_USAGE, "give it a name such as reports/2024.pdf",
                         "the item's name is empty");
    }
    TRY_DRIVER(store, check_name, err, tenant, name);
    return ST_OK;
}

status source_list(source *store, const source_range *range, item_list *items, bool *more,
                   error *err)
{
    const size_t before = items->count;
    *more = false;
    PASS(tenant_check(range->tenant, err));
    TRY_DRIVER(store, list, err, range, items, more);
    if (*more && items->count == before) {
        return FAIL(err, ST_FAILED, "source \"%s\": the listing makes no progress",
                    store->info.name);
    }
    return ST_OK;
}

status source_tenants(source *store, names *tenants, error *err)
{
    if (store->driver->tenants == NULL) {
        return FAIL(err, ST_USAGE, "source \"%s\" cannot list its tenants", store->info.name);
    }
    TRY_DRIVER(store, tenants, err, tenants);
    names_sort(tenants);
    return ST_OK;
}

status source_find(source *store, const char *tenant, const char *name, item_list *items,
                   error *err)
{
    PASS(source_check_name(store, tenant, name, err));
    TRY_DRIVER(store, find, err, tenant, name, items);
    return ST_OK;
}

status source_visit(source *store, item *items, size_t count, const visitor *guest, error *err)
{
    TRY_DRIVER(store, visit, err, items, count, guest);

    /* An item passed over in silence would be checkpointed as done. */
    for (size_t i = 0; i < count; i++) {
        if (items[i].outcome == ITEM_PENDING) {
            return FAIL(err, ST_FAILED, "source \"%s\" passed over %s", store->info.name,
                        items[i].name);
        }
    }
    return ST_OK;
}

status source_write(source *store, const source_batch *batch, error *err)
{
    for (size_t i = 0; i < batch->count; i++) {
        PASS(source_check_name(store, batch->tenant, batch->items[i].name, err));
    }
    TRY_DRIVER(store, write, err, batch);
    return ST_OK;
}

status source_open_write(source *store, const char *tenant, open_write *oldest, error *err)
{
    *oldest = (open_write){0};
    PASS(tenant_check(tenant, err));
    TRY_DRIVER(store, open_write, err, tenant, oldest);
    return ST_OK;
}

bool source_needs_finish(const source *store)
{
    return store->driver->finish != NULL;
}

status source_finish(source *store, const source_ending *ending, error *err)
{
    return source_needs_finish(store) ? store->driver->finish(store->self, ending, err) : ST_OK;
}

void source_ending_note(const source_ending *ending, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO(char) text = string_vformat(format, args);
    va_end(args);
    ending->note(ending->self, text);
}
