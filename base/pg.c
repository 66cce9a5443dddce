#include "base/pg.h"

#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "base/crash.h"
#include "base/text.h"

enum {
    ARGS_MAX = 128,
    IDLE_MAX = 64,
    SQLSTATE_SIZE = 6,
    VALUE_MAX_SIZE = 1 << 30,
};

typedef struct {
    char *title;
    char *conninfo;
    char *setup;
    status (*revive)(void *self, error *err);
    void *self;

    pthread_mutex_t lock;
    PGconn *idle[IDLE_MAX];
    size_t idle_count;
} pg_pool;

typedef enum {
    HANDLE_POOL,
    HANDLE_BORROWED, /* holds a connection of the pool */
    HANDLE_RESERVED, /* owns its connection */
    HANDLE_NESTED,   /* a transaction on a reserved handle's connection */
} handle_kind;

struct pg {
    handle_kind kind;
    pg_pool *pool;
    PGconn *conn;
    char sqlstate[SQLSTATE_SIZE];
    names uncommitted; /* crash points; empty outside tests */
};

/* A bare @ or / in a URI's password makes part of it the host or port, which messages quote. */
static bool is_misread(const PQconninfoOption *option)
{
    const char *value = option->val != NULL ? option->val : "";
    if (strcmp(option->keyword, "port") == 0) {
        return value[strspn(value, "0123456789, ")] != '\0';
    }
    if (strcmp(option->keyword, "host") == 0) {
        /* A socket's folder starts with /, and an abstract socket's name with @. */
        const size_t plain = strcspn(value, "/@,");
        return plain > 0 && value[plain] == '@';
    }
    return false;
}

static bool is_address(const char *conninfo)
{
    /* libpq's own message would quote the string, password and all. */
    PQconninfoOption *options = PQconninfoParse(conninfo, NULL);
    bool valid = options != NULL;
    for (size_t i = 0; valid && options[i].keyword != NULL; i++) {
        valid = !is_misread(&options[i]);
    }
    PQconninfoFree(options);
    return valid;
}

status pg_open(const pg_options *options, pg **pool, error *err)
{
    if (!is_address(options->conninfo)) {
        return FAIL_HINT(err, ST_USAGE,
                         "write it as postgresql://user@host:5432/name; in a password, "
                         "write @ as %40, / as %2F and % as %25",
                         "the address of %s is not a libpq URI", options->title);
    }

    pg_pool *shared = memory_new(1, sizeof *shared);
    shared->title = string_copy(options->title);
    shared->conninfo = string_copy(options->conninfo);
    shared->setup = string_copy(options->setup);
    shared->revive = options->revive;
    shared->self = options->self;
    pthread_mutex_init(&shared->lock, NULL);

    *pool = memory_new(1, sizeof **pool);
    (*pool)->pool = shared;
    return ST_OK;
}

static void pool_free(pg_pool *pool)
{
    for (size_t i = 0; i < pool->idle_count; i++) {
        PQfinish(pool->idle[i]);
    }
    pthread_mutex_destroy(&pool->lock);
    explicit_bzero(pool->conninfo, strlen(pool->conninfo));
    free(pool->conninfo);
    free(pool->title);
    free(pool->setup);
    free(pool);
}

static bool may_pass(const char *sqlstate)
{
    /* Connection, rollback, resources, shutdown; a lock timeout, a standby, an idle timeout. */
    static const char *const CODES[] = {"08", "40", "53", "57", "55P03", "25006", "25P03"};

    for (size_t i = 0; i < COUNT_OF(CODES); i++) {
        if (text_starts_with(sqlstate, CODES[i])) {
            return true;
        }
    }
    return false;
}

static int first_line_size(const char *text)
{
    return (int)strcspn(text, "\n");
}

/* Takes the result: into *rows if that is wanted and it is no error. */
static status accept_result(pg *db, PGresult *result, pg_rows **rows, error *err)
{
    AUTO(pg_rows) owned = result;
    const ExecStatusType outcome = PQresultStatus(result);
    if (outcome == PGRES_COMMAND_OK || outcome == PGRES_TUPLES_OK || outcome == PGRES_EMPTY_QUERY) {
        if (rows != NULL) {
            *rows = TAKE(owned);
        }
        return ST_OK;
    }

    const char *sqlstate = PQresultErrorField(result, PG_DIAG_SQLSTATE);
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    message = message != NULL ? message : PQerrorMessage(db->conn);
    (void)snprintf(db->sqlstate, sizeof db->sqlstate, "%s", sqlstate != NULL ? sqlstate : "");

    const bool passing = sqlstate == NULL || may_pass(sqlstate);
    return FAIL(err, passing ? ST_RETRY : ST_FAILED, "%s: %.*s", db->pool->title,
                first_line_size(message), message);
}

static void ignore_notice(void *self, const char *message)
{
    (void)self;
    (void)message;
}

static status dial(pg *db, error *err)
{
    /* What stands before dbname is a default that the user's string may change. */
    static const char *const KEYS[] = {
        "connect_timeout", "keepalives_idle",           "keepalives_interval", "tcp_user_timeout",
        "dbname",          "fallback_application_name", "client_encoding",     NULL,
    };
    const char *const values[] = {"10",      "10",   "5", "30000", db->pool->conninfo,
                                  "keyturn", "UTF8", NULL};

    PGconn *conn = PQconnectdbParams(KEYS, values, 1);
    if (PQstatus(conn) != CONNECTION_OK) {
        const char *message = PQerrorMessage(conn);
        error_set(err, "cannot connect to %s: %.*s", db->pool->title, first_line_size(message),
                  message);
        error_hint(err, "check that the server is running, and its address in the config");
        PQfinish(conn);
        return ST_RETRY;
    }
    PQsetNoticeProcessor(conn, ignore_notice, NULL);
    db->conn = conn;
    return ST_OK;
}

static status connect_new(pg *db, error *err)
{
    const pg_pool *pool = db->pool;
    status result = dial(db, err);
    if (result != ST_OK && pool->revive != NULL) {
        PASS(pool->revive(pool->self, err));
        result = dial(db, err);
    }
    if (result != ST_OK || pool->setup == NULL) {
        return result;
    }
    result = accept_result(db, PQexec(db->conn, pool->setup), NULL, err);
    if (result != ST_OK) {
        PQfinish(TAKE(db->conn));
    }
    return result;
}

/* A server speaks to an idle connection only to say goodbye. */
static bool has_hung_up(PGconn *conn)
{
    struct pollfd watch = {.fd = PQsocket(conn), .events = POLLIN};
    return poll(&watch, 1, 0) != 0;
}

static status borrow(pg_pool *pool, pg **handle, error *err)
{
    AUTO(pg) db = memory_new(1, sizeof *db);
    db->kind = HANDLE_BORROWED;
    db->pool = pool;

    pthread_mutex_lock(&pool->lock);
    while (db->conn == NULL && pool->idle_count > 0) {
        db->conn = pool->idle[--pool->idle_count];
        if (has_hung_up(db->conn)) {
            PQfinish(TAKE(db->conn));
        }
    }
    pthread_mutex_unlock(&pool->lock);

    if (db->conn == NULL) {
        PASS(connect_new(db, err));
    }
    *handle = TAKE(db);
    return ST_OK;
}

static bool in_transaction(const PGconn *conn)
{
    const PGTransactionStatusType state = PQtransactionStatus(conn);
    return state == PQTRANS_INTRANS || state == PQTRANS_INERROR;
}

static void roll_back(PGconn *conn)
{
    if (in_transaction(conn)) {
        PQclear(PQexec(conn, "ROLLBACK"));
    }
}

static void give_back(pg *db)
{
    pg_pool *pool = db->pool;
    roll_back(db->conn);

    /* A server that has become a standby is left, so that the address is resolved afresh. */
    const bool usable =
        PQtransactionStatus(db->conn) == PQTRANS_IDLE && strcmp(db->sqlstate, "25006") != 0;

    pthread_mutex_lock(&pool->lock);
    if (usable && pool->idle_count < IDLE_MAX) {
        pool->idle[pool->idle_count++] = TAKE(db->conn);
    }
    pthread_mutex_unlock(&pool->lock);
    PQfinish(db->conn);
}

void pg_free(pg *db)
{
    switch (db->kind) {
    case HANDLE_POOL:
        pool_free(db->pool);
        break;
    case HANDLE_BORROWED:
        give_back(db);
        break;
    case HANDLE_RESERVED:
        PQfinish(db->conn);
        break;
    case HANDLE_NESTED:
        roll_back(db->conn);
        break;
    }
    names_clear(&db->uncommitted);
    free(db);
}

status pg_reserve(pg *pool, pg **session, error *err)
{
    PASS(borrow(pool->pool, session, err));
    (*session)->kind = HANDLE_RESERVED;
    return ST_OK;
}

status pg_begin(pg *db, pg **txn, error *err)
{
    AUTO(pg) handle = NULL;
    if (db->kind == HANDLE_POOL) {
        PASS(borrow(db->pool, &handle, err));
    } else if (in_transaction(db->conn)) {
        return FAIL(err, ST_FAILED, "%s: a transaction is already open", db->pool->title);
    } else {
        handle = memory_new(1, sizeof *handle);
        *handle = (pg){.kind = HANDLE_NESTED, .pool = db->pool, .conn = db->conn};
    }
    PASS(pg_script(handle, "BEGIN ISOLATION LEVEL READ COMMITTED", err));
    *txn = TAKE(handle);
    return ST_OK;
}

status pg_commit(pg *txn, error *err)
{
    /* COMMIT would answer a failed transaction with a successful rollback. */
    if (PQtransactionStatus(txn->conn) == PQTRANS_INERROR) {
        return FAIL(err, ST_FAILED, "%s: the transaction had already failed", txn->pool->title);
    }
    return pg_script(txn, "COMMIT", err);
}

/* Makes *db a handle with a connection, which *borrowed owns if it had to come from the pool. */
static status connect_handle(pg **db, pg **borrowed, error *err)
{
    if ((*db)->kind == HANDLE_POOL) {
        PASS(borrow((*db)->pool, borrowed, err));
        *db = *borrowed;
    }
    return ST_OK;
}

status pg_query(pg *db, const char *sql, const pg_arg *args, size_t arg_count, pg_rows **rows,
                error *err)
{
    if (arg_count > ARGS_MAX) {
        return FAIL(err, ST_FAILED, "a statement takes at most %d values", ARGS_MAX);
    }
    Oid types[ARGS_MAX];
    const char *values[ARGS_MAX];
    int sizes[ARGS_MAX];
    int formats[ARGS_MAX];
    for (size_t i = 0; i < arg_count; i++) {
        const span bytes = pg_arg_bytes(&args[i]);
        if (bytes.size > VALUE_MAX_SIZE) {
            return FAIL(err, ST_FAILED, "%s takes no value larger than %s", db->pool->title,
                        text_bytes(VALUE_MAX_SIZE).text);
        }
        types[i] = args[i].type;
        values[i] = (const char *)bytes.data;
        sizes[i] = (int)bytes.size;
        formats[i] = args[i].type != PG_TYPE_UNKNOWN;
    }

    AUTO(pg) borrowed = NULL;
    PASS(connect_handle(&db, &borrowed, err));
    PGresult *result =
        PQexecParams(db->conn, sql, (int)arg_count, types, values, sizes, formats, 1);
    CRASH_STATEMENT(&db->uncommitted, db->conn, sql, result);
    return accept_result(db, result, rows, err);
}

status pg_script(pg *db, const char *sql, error *err)
{
    AUTO(pg) borrowed = NULL;
    PASS(connect_handle(&db, &borrowed, err));
    PGresult *result = PQexec(db->conn, sql);
    CRASH_STATEMENT(&db->uncommitted, db->conn, sql, result);
    return accept_result(db, result, NULL, err);
}

const char *pg_sqlstate(const pg *db)
{
    return db->sqlstate;
}

int pg_socket(const pg *session)
{
    return PQsocket(session->conn);
}

status pg_take_notifications(pg *session, bool *any, error *err)
{
    *any = false;
    if (PQconsumeInput(session->conn) != 1) {
        return FAIL(err, ST_RETRY, "%s closed the connection", session->pool->title);
    }
    for (PGnotify *note = PQnotifies(session->conn); note != NULL;
         note = PQnotifies(session->conn)) {
        PQfreemem(note);
        *any = true;
    }
    return ST_OK;
}
