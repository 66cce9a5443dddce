#include "storage/table/mysql/mysql.h"

#include <mysqld_error.h>

#include "base/clock.h"
#include "base/http/url.h"
#include "storage/table/mysql/catalog.sql.h"
#include "storage/table/mysql/work.h"

/* Long enough that many small tenants do not each read the catalog. */
#define SHAPE_AGE_MAX_US SECOND_US

static status maria_open(const table_config *config, buf *address, void **self, error *err)
{
    maria_server *server = memory_new(1, sizeof *server);
    *self = server;
    server->config = config;
    server->pool = maria_pool_new(&server->address);
    pthread_mutex_init(&server->lock, NULL);
    pthread_mutex_init(&server->watch_lock, NULL);

    PASS(maria_address_read(config->section, &server->address, err));
    maria_address_format(&server->address, address);
    return maria_name_read(config, server->address.database, &server->name, err);
}

static void replace_shape(maria_server *server, maria_shape *shape)
{
    pthread_mutex_lock(&server->lock);
    if (server->shape != NULL) {
        maria_shape_release(server->shape);
    }
    server->shape = shape != NULL ? maria_shape_share(shape) : NULL;
    pthread_mutex_unlock(&server->lock);
}

static void maria_close(void *self)
{
    maria_server *server = self;
    replace_shape(server, NULL);
    maria_pool_free(server->pool);
    maria_name_clear(&server->name);
    maria_address_clear(&server->address);
    pthread_mutex_destroy(&server->watch_lock);
    pthread_mutex_destroy(&server->lock);
    free(server);
}

static status begin_afresh(maria_server *server, maria_work *work, error *err)
{
    PASS(maria_link_take(server->pool, &work->link, err));
    const status result =
        maria_shape_read(&work->link, server->config, &server->name, &work->shape, err);
    replace_shape(server, work->shape);
    return result;
}

status maria_work_begin(maria_server *server, maria_work *work, error *err)
{
    pthread_mutex_lock(&server->lock);
    if (server->shape != NULL && clock_steady_us() - server->shape->read_us < SHAPE_AGE_MAX_US) {
        work->shape = maria_shape_share(server->shape);
    }
    pthread_mutex_unlock(&server->lock);
    return work->shape != NULL ? maria_link_take(server->pool, &work->link, err)
                               : begin_afresh(server, work, err);
}

void maria_work_clear(maria_work *work)
{
    maria_link_clear(&work->link);
    if (work->shape != NULL) {
        maria_shape_release(TAKE(work->shape));
    }
}

static status append_table_id(const maria_server *server, maria_link *link, buf *marker, error *err)
{
    SCOPED(maria_rows) rows = {0};
    const status result = maria_ask(link, SQL_MARIA_TABLE_ID, &server->name, &rows, err);
    if (link->failure == ER_SPECIFIC_ACCESS_DENIED_ERROR ||
        (result == ST_OK && maria_bytes(&rows, 0, 0).data == NULL)) {
        return FAIL_HINT(
            err, ST_REFUSED,
            "GRANT PROCESS ON *.* to it, and write the table's name in its stored case",
            "the account %s cannot see InnoDB's id of the table", server->address.user);
    }
    buf_format(marker, "mariadb-%s-", maria_text(&rows, 0, 0));
    return result;
}

static status maria_marker(void *self, buf *marker, error *err)
{
    maria_server *server = self;
    SCOPED(maria_work) work = {0};
    PASS(maria_work_begin(server, &work, err));
    if (mariadb_connection(work.link.connection)) {
        PASS(append_table_id(server, &work.link, marker, err));
    } else {
        buf_format(marker, "mysql-%s-", work.shape->created);
    }
    url_encode(buf_text(&server->name.database), marker);
    buf_append_byte(marker, '/');
    url_encode(buf_text(&server->name.table), marker);
    return ST_OK;
}

/* With roles, the catalog does not tell what an account may do. An update of no rows does. */
static status maria_check_replace(void *self, error *err)
{
    SCOPED(maria_work) work = {0};
    PASS(begin_afresh(self, &work, err));
    const maria_shape *shape = work.shape;
    SCOPED(buf) sql = {0};
    buf_format(&sql, "UPDATE %s SET ", shape->name);
    for (size_t i = 0; i < shape->value_count; i++) {
        buf_format(&sql, "%s%s = ''", i > 0 ? ", " : "", shape->values[i].name);
        if (shape->has_key_ids) {
            buf_format(&sql, ", %s = ''", shape->key_ids[i].name);
        }
    }
    buf_format(&sql, "%s WHERE FALSE", buf_text(&shape->keep_stamps));
    const status result = maria_run(&work.link, buf_text(&sql), NULL, err);
    if (work.link.failure == ER_TABLEACCESS_DENIED_ERROR ||
        work.link.failure == ER_COLUMNACCESS_DENIED_ERROR) {
        error_hint(err, "GRANT UPDATE ON %s to that account", shape->name);
    }
    return result;
}

const table_engine MYSQL_ENGINE = {
    .open = maria_open,
    .close = maria_close,
    .marker = maria_marker,
    .check_replace = maria_check_replace,
    .open_write = maria_open_write,
    .page = maria_page,
    .fetch = maria_fetch,
    .swap = maria_swap,
    .put = maria_put,
};
