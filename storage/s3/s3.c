#include "storage/s3/s3.h"

#include <string.h>

#include "storage/s3/list.h"
#include "storage/s3/list_probe.h"
#include "storage/s3/marker.h"
#include "storage/s3/probe.h"
#include "storage/s3/visit.h"
#include "storage/s3/write.h"

enum {
    PAGE_ITEMS = 500
};

static status open_store(const settings *section, source_info *info, void **self, error *err)
{
    SCOPED(s3_config) config = {0};
    PASS(s3_config_read(section, &config, err));

    s3_store *store = memory_new(1, sizeof *store);
    store->identity = aws_identity_new(config.profile, config.region);
    store->pool = http_pool_new(&(http_options){
        .ca_file = config.ca_file,
        .connect_timeout_us = config.connect_timeout_us,
        .stall_timeout_us = config.timeout_us,
    });
    s3_gate_init(&store->gate, (size_t)config.transfers);
    pthread_mutex_init(&store->listing_lock, NULL);
    store->config = config;
    config = (s3_config){0};

    info->location = store->config.location;
    info->noun = "object";
    info->keeps_attributes = true;
    info->page_items = PAGE_ITEMS;
    *self = store;
    return ST_OK;
}

static void close_store(void *self)
{
    s3_store *store = self;
    if (store->features != NULL) {
        s3_features_free(store->features);
    }
    pthread_mutex_destroy(&store->listing_lock);
    s3_gate_clear(&store->gate);
    http_pool_free(store->pool);
    aws_identity_free(store->identity);
    s3_config_clear(&store->config);
    free(store);
}

static status get_marker(void *self, bool create, buf *marker, error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    return s3_marker(&(s3_caller){.store = store, .loop = loop}, create, marker, err);
}

static status check_replace(void *self, bool offline, error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    const s3_features *features = NULL;
    PASS(s3_probe(&(s3_caller){.store = store, .loop = loop}, &features, err));
    return s3_features_check(features, offline, err);
}

static status check_listing(void *self, error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    return s3_check_listing(&(s3_caller){.store = store, .loop = loop}, err);
}

static status check_name(const void *self, const char *tenant, const char *name, error *err)
{
    const s3_store *store = self;
    AUTO(char) key = s3_item_key(&store->config, tenant, name);
    if (strlen(key) > S3_KEY_MAX_SIZE) {
        return FAIL_HINT(err, ST_USAGE, "choose a shorter name",
                         "with its prefix the name is %zu bytes long, and S3 allows %d",
                         strlen(key), S3_KEY_MAX_SIZE);
    }
    if (!utf8_valid(span_of_text(name))) {
        return FAIL_HINT(err, ST_USAGE, "S3 takes names in UTF-8 only",
                         "the name \"%s\" is not UTF-8", name);
    }
    return ST_OK;
}

static status list_range(void *self, const source_range *range, item_list *items, bool *more,
                         error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    return s3_list(&(s3_caller){.store = store, .loop = loop}, range, items, more, err);
}

static status list_tenants(void *self, names *tenants, error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    return s3_list_tenants(&(s3_caller){.store = store, .loop = loop}, tenants, err);
}

/* Asks nothing: the visit finds out whether it is there. */
static status find_item(void *self, const char *tenant, const char *name, item_list *items,
                        error *err)
{
    (void)err;
    const s3_store *store = self;
    AUTO(char) key = s3_item_key(&store->config, tenant, name);
    item_list_add(items, tenant, name, span_of_text(key), 0);
    return ST_OK;
}

static status visit_items(void *self, item *items, size_t count, const visitor *guest, error *err)
{
    return s3_visit(self, items, count, guest, err);
}

static status write_batch(void *self, const source_batch *batch, error *err)
{
    return s3_write(self, batch, err);
}

static status find_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    s3_store *store = self;
    AUTO(http_loop) loop = http_loop_borrow(store->pool);
    return s3_find_open_upload(&(s3_caller){.store = store, .loop = loop}, tenant, oldest, err);
}

const source_driver S3_DRIVER = {
    .type = "s3",
    .keys = S3_SETTINGS,
    .open = open_store,
    .close = close_store,
    .marker = get_marker,
    .check_replace = check_replace,
    .check_listing = check_listing,
    .check_name = check_name,
    .list = list_range,
    .find = find_item,
    .visit = visit_items,
    .write = write_batch,
    .open_write = find_open_write,
    .tenants = list_tenants,
};
