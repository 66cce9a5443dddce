#include "storage/table/table.h"

#include "base/text.h"
#include "storage/table/attributes.h"
#include "storage/table/mysql/mysql.h"
#include "storage/table/name.h"
#include "storage/table/postgres/postgres.h"
#include "storage/table/slots.h"

enum {
    PAGE_ITEMS = 4096,
    PAGE_ITEMS_MAX = 4 * PAGE_ITEMS,
};

static void append_columns(buf *out, const char *role, const names *columns)
{
    for (size_t i = 0; i < columns->count; i++) {
        buf_format(out, "%s%s", i == 0 ? role : ",", columns->at[i]);
    }
}

static status choose_engine(const table_config *config, const table_engine **engine, error *err)
{
    if (!text_starts_with(config->database, "mysql://") &&
        !text_starts_with(config->database, "mariadb://")) {
        *engine = &POSTGRES_ENGINE;
        return ST_OK;
    }
#if KEYTURN_HAS_MYSQL
    (void)err;
    *engine = &MYSQL_ENGINE;
    return ST_OK;
#else
    settings_blame(config->section, "database", err, "this keyturn was built without MySQL");
    error_hint(err, "install libmariadb-dev, and build it again with -DKEYTURN_MYSQL=ON");
    return ST_USAGE;
#endif
}

static status table_open(const settings *section, source_info *info, void **self, error *err)
{
    table_source *table = memory_new(1, sizeof *table);
    *self = table;
    PASS(table_config_read(section, info->allows_plaintext, &table->config, err));
    PASS(choose_engine(&table->config, &table->engine, err));
    PASS(table->engine->open(&table->config, &table->location, &table->server, err));

    buf_format(&table->location, " table=%s", table->config.table);
    append_columns(&table->location, " tenant=", &table->config.tenant);
    append_columns(&table->location, " keys=", &table->config.keys);
    append_columns(&table->location, " values=", &table->config.values);
    info->location = buf_text(&table->location);
    info->noun = "value";
    info->page_items = PAGE_ITEMS;
    info->shares_open_writes = true;
    return ST_OK;
}

static void table_close(void *self)
{
    table_source *table = self;
    if (table->server != NULL) {
        table->engine->close(table->server);
    }
    table_config_clear(&table->config);
    buf_clear(&table->location);
    free(table);
}

static status table_marker(void *self, bool create, buf *marker, error *err)
{
    (void)create;
    const table_source *table = self;
    return table->engine->marker(table->server, marker, err);
}

static status table_check_replace(void *self, bool offline, error *err)
{
    (void)offline;
    const table_source *table = self;
    return table->engine->check_replace(table->server, err);
}

static status table_open_write(void *self, const char *tenant, open_write *oldest, error *err)
{
    (void)tenant;
    const table_source *table = self;
    return table->engine->open_write(table->server, oldest, err);
}

static status table_check_name(const void *self, const char *tenant, const char *name, error *err)
{
    const table_source *table = self;
    SCOPED(buf) key = {0};
    size_t column = 0;
    return table_name_parse(&table->config, tenant, name, &key, &column, err);
}

static status table_list(void *self, const source_range *range, item_list *items, bool *more,
                         error *err)
{
    const table_source *table = self;
    const size_t columns = table->config.values.count;
    const size_t row_limit = MAX_OF(MIN_OF(range->limit, PAGE_ITEMS_MAX) / columns, 1);

    /* Values that fit their share of a batch come now; the others are fetched on the visit. */
    const size_t share = MAX_OF(TABLE_BATCH_BYTES / (row_limit * columns), TABLE_WHOLE_MAX_MIN);
    source_range one_more = *range;
    one_more.limit = row_limit + 1;
    AUTO(table_rows) rows = NULL;
    PASS(table->engine->page(table->server, &one_more,
                             range->will_visit ? (int64_t)share : TABLE_SIZES_ONLY, &rows, err));
    if (rows == NULL) {
        return ST_OK;
    }
    *more = rows->count > row_limit;

    const size_t count = MIN_OF(rows->count, row_limit) * columns;
    table_detail *details = memory_new(count, sizeof *details);
    item_list_keep(items, details, free);
    SCOPED(buf) name = {0};
    for (size_t i = 0; i < count; i++) {
        const table_row *row = &rows->at[i / columns];
        details[i] = (table_detail){i % columns, range->will_visit ? row : NULL};
        buf_truncate(&name, 0);
        table_name_format(&table->config, row->key, i % columns, &name);
        const uint64_t size = table_value_size(&row->values[i % columns]);
        item_list_add(items, range->tenant, buf_text(&name), row->key, size)->detail = &details[i];
    }
    table_attach_attributes(&table->config, items, count);
    if (range->will_visit) {
        table_rows_keep(TAKE(rows), items);
    }
    return ST_OK;
}

static status table_find(void *self, const char *tenant, const char *name, item_list *items,
                         error *err)
{
    const table_source *table = self;
    SCOPED(buf) key = {0};
    size_t column = 0;
    PASS(table_name_parse(&table->config, tenant, name, &key, &column, err));

    const table_ref ref = {.tenant = tenant, .key = buf_span(&key)};
    AUTO(table_rows) rows = NULL;
    const status result =
        table->engine->fetch(table->server, &ref, 1, TABLE_BATCH_BYTES, &rows, err);
    if (result == ST_NOT_FOUND || (result == ST_OK && (rows == NULL || rows->count == 0))) {
        return FAIL(err, ST_NOT_FOUND, "tenant \"%s\" has no value \"%s\"", tenant, name);
    }
    PASS(result);

    table_detail *detail = memory_new(1, sizeof *detail);
    *detail = (table_detail){column, &rows->at[0]};
    const uint64_t size = table_value_size(&rows->at[0].values[column]);
    item_list_add(items, tenant, name, ref.key, size)->detail = detail;
    table_attach_attributes(&table->config, items, 1);
    item_list_keep(items, detail, free);
    table_rows_keep(TAKE(rows), items);
    return ST_OK;
}

const source_driver TABLE_DRIVER = {
    .type = "table",
    .keys =
        (const char *const[]){"database", "table", "tenant_column", "key_columns", "value_columns",
                              "key_id_columns", "attribute_columns", "encoding", NULL},
    .open = table_open,
    .close = table_close,
    .marker = table_marker,
    .check_replace = table_check_replace,
    .check_name = table_check_name,
    .list = table_list,
    .find = table_find,
    .visit = table_visit,
    .write = table_write,
    .open_write = table_open_write,
};
