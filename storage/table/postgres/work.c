#include "storage/table/postgres/work.h"

#include "base/clock.h"
#include "storage/table/postgres/catalog.sql.h"

/* A worker outlives changes to the schema, but many small tenants must not each read the catalog.
 */
#define SHAPE_AGE_MAX_US SECOND_US

static table_shape *recall_shape(postgres_server *server)
{
    table_shape *shape = NULL;
    pthread_mutex_lock(&server->lock);
    if (server->shape != NULL && clock_steady_us() - server->shape->read_us < SHAPE_AGE_MAX_US) {
        shape = shape_share(server->shape);
    }
    pthread_mutex_unlock(&server->lock);
    return shape;
}

static void remember_shape(postgres_server *server, table_shape *shape)
{
    pthread_mutex_lock(&server->lock);
    if (server->shape != NULL) {
        shape_release(server->shape);
    }
    server->shape = shape != NULL ? shape_share(shape) : NULL;
    pthread_mutex_unlock(&server->lock);
}

status work_begin(postgres_server *server, work_manner manner, work *out, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_begin(server->pool, &out->txn, err));
    PASS(pg_query(out->txn, SQL_TABLE_PREPARE, NULL, 0, &rows, err));
    if (pg_get_bool(rows, 0, 0)) {
        return FAIL_HINT(err, ST_REFUSED, "point the source's database at the primary",
                         "the database is a standby, which may lack the latest rows");
    }

    out->shape = manner == WORK_AFRESH ? NULL : recall_shape(server);
    if (out->shape != NULL) {
        return ST_OK;
    }
    const status result = shape_read(out->txn, server->config, &out->shape, err);
    remember_shape(server, out->shape);
    return result;
}

void work_clear(work *open)
{
    if (open->txn != NULL) {
        pg_free(open->txn);
    }
    if (open->shape != NULL) {
        shape_release(open->shape);
    }
    *open = (work){0};
}

bool work_failed_with(const work *open, const char *start)
{
    return open->txn != NULL && text_starts_with(pg_sqlstate(open->txn), start);
}
