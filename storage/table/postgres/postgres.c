#include "storage/table/postgres/postgres.h"

#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "storage/table/postgres/catalog.sql.h"
#include "storage/table/postgres/work.h"

static const char *find_option(const PQconninfoOption *options, const char *key)
{
    while (options->keyword != NULL && strcmp(options->keyword, key) != 0) {
        options++;
    }
    return options->val;
}

static void append_address(const char *conninfo, buf *address)
{
    static const char *const KEYS[] = {"service", "host", "hostaddr", "port", "dbname"};

    PQconninfoOption *options = PQconninfoParse(conninfo, NULL);
    buf_append_text(address, "postgresql");
    for (size_t i = 0; options != NULL && i < COUNT_OF(KEYS); i++) {
        const char *value = find_option(options, KEYS[i]);
        if (value != NULL) {
            buf_format(address, " %s=%s", KEYS[i], value);
        }
    }
    PQconninfoFree(options);
}

static status postgres_open(const table_config *config, buf *address, void **self, error *err)
{
    const pg_options options = {.title = "its database", .conninfo = config->database};
    pg *pool = NULL;
    error cause = {0};
    if (pg_open(&options, &pool, &cause) != ST_OK) {
        settings_blame(config->section, "database", err, "%s", cause.message);
        error_hint(err, "%s", cause.hint);
        return ST_USAGE;
    }
    append_address(config->database, address);

    postgres_server *server = memory_new(1, sizeof *server);
    *server = (postgres_server){.config = config, .pool = pool};
    pthread_mutex_init(&server->lock, NULL);
    *self = server;
    return ST_OK;
}

static void postgres_close(void *self)
{
    postgres_server *server = self;
    if (server->shape != NULL) {
        shape_release(server->shape);
    }
    pthread_mutex_destroy(&server->lock);
    pg_free(server->pool);
    free(server);
}

static status read_marker(postgres_server *server, work_manner manner, pg_rows **rows, error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(server, manner, &open, err));
    PASS(PG_QUERY(open.txn, SQL_TABLE_MARKER, rows, err, pg_int(open.shape->id),
                  pg_text(server->config->table)));
    return pg_commit(open.txn, err);
}

/* It is asked for with every page, so the catalog is read only if the name means another table. */
static status postgres_marker(void *self, buf *marker, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(read_marker(self, WORK_PLAIN, &rows, err));
    if (!pg_get_bool(rows, 0, 1)) {
        PQclear(TAKE(rows));
        PASS(read_marker(self, WORK_AFRESH, &rows, err));
    }
    buf_append_text(marker, pg_get_text(rows, 0, 0));
    return ST_OK;
}

static status check_may_update(const table_shape *shape, const shape_column *column, error *err)
{
    if (column->may_update) {
        return ST_OK;
    }
    error_set(err, "its role may not update the column %s of %s", column->name, shape->name);
    error_hint(err, "GRANT UPDATE (%s) ON %s to that role", column->name, shape->name);
    return ST_FAILED;
}

static status postgres_check_replace(void *self, error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(self, WORK_AFRESH, &open, err));
    const table_shape *shape = open.shape;
    for (size_t i = 0; i < shape->value_count; i++) {
        PASS(check_may_update(shape, &shape->values[i], err));
        PASS(shape->has_key_ids ? check_may_update(shape, &shape->key_ids[i], err) : ST_OK);
    }
    return pg_commit(open.txn, err);
}

static status check_can_see_sessions(pg *txn, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(pg_query(txn, SQL_TABLE_CAN_SEE_SESSIONS, NULL, 0, &rows, err));
    if (!pg_get_bool(rows, 0, 0)) {
        error_set(err, "the role %s cannot see other sessions' transactions",
                  pg_get_text(rows, 0, 1));
        error_hint(err, "GRANT pg_read_all_stats TO %s", pg_get_text(rows, 0, 1));
        return ST_REFUSED;
    }
    if (pg_get_bool(rows, 0, 2)) {
        return FAIL_HINT(err, ST_REFUSED, "set track_activities = on",
                         "the server does not track the transactions of some sessions");
    }
    return ST_OK;
}

static void note_write(const pg_rows *rows, open_write *oldest)
{
    if (pg_count(rows) > 0) {
        *oldest = (open_write){.found = true, .age_us = MAX_OF(pg_get_int(rows, 0, 0), 0)};
        (void)snprintf(oldest->what, sizeof oldest->what, "%s", pg_get_text(rows, 0, 1));
    }
}

static status postgres_open_write(void *self, open_write *oldest, error *err)
{
    SCOPED(work) open = {0};
    PASS(work_begin(self, WORK_PLAIN, &open, err));
    PASS(check_can_see_sessions(open.txn, err));

    /* In this order, one that is being prepared just now is seen by at least one of the two. */
    AUTO(pg_rows) running = NULL;
    AUTO(pg_rows) prepared = NULL;
    PASS(pg_query(open.txn, SQL_TABLE_OLDEST_SESSION, NULL, 0, &running, err));
    PASS(PG_QUERY(open.txn, SQL_TABLE_OLDEST_PREPARED, &prepared, err, pg_int(open.shape->id)));
    note_write(running, oldest);
    note_write(prepared, oldest);
    return pg_commit(open.txn, err);
}

const table_engine POSTGRES_ENGINE = {
    .open = postgres_open,
    .close = postgres_close,
    .marker = postgres_marker,
    .check_replace = postgres_check_replace,
    .open_write = postgres_open_write,
    .page = postgres_page,
    .fetch = postgres_fetch,
    .swap = postgres_swap,
    .put = postgres_put,
};
