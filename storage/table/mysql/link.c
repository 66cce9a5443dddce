#include "storage/table/mysql/link.h"

#include <pthread.h>

#include "storage/table/mysql/catalog.sql.h"
#include "storage/table/mysql/query.h"

enum {
    IDLE_MAX = 64,

    /* The first with SKIP LOCKED. */
    MARIADB_VERSION_MIN = 100600,
    MYSQL_VERSION_MIN = 80001,
};

struct maria_pool {
    const maria_address *address;
    pthread_mutex_t lock;
    MYSQL *idle[IDLE_MAX];
    size_t idle_count;
};

static void start_library(void)
{
    if (mysql_library_init(0, NULL, NULL) != 0) {
        abort();
    }
}

maria_pool *maria_pool_new(const maria_address *address)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, start_library);
    maria_pool *pool = memory_new(1, sizeof *pool);
    pool->address = address;
    pthread_mutex_init(&pool->lock, NULL);
    return pool;
}

void maria_pool_free(maria_pool *pool)
{
    for (size_t i = 0; i < pool->idle_count; i++) {
        mysql_close(pool->idle[i]);
    }
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

static bool set_options(MYSQL *connection, const maria_address *address)
{
    const unsigned connect_s = 10;
    const unsigned answer_s = 600;
    const unsigned no = 0;
    const unsigned protocol = address->socket != NULL ? MYSQL_PROTOCOL_SOCKET : MYSQL_PROTOCOL_TCP;
    const my_bool uses_tls = (my_bool)(address->tls != TLS_DISABLED);
    const my_bool verifies = (my_bool)(address->tls == TLS_VERIFY_IDENTITY);
    const struct {
        enum mysql_option name;
        const void *value;
    } options[] = {
        {MYSQL_SET_CHARSET_NAME, "utf8mb4"},
        {MYSQL_OPT_PROTOCOL, &protocol},
        {MYSQL_OPT_CONNECT_TIMEOUT, &connect_s},
        {MYSQL_OPT_READ_TIMEOUT, &answer_s},
        {MYSQL_OPT_WRITE_TIMEOUT, &answer_s},
        {MYSQL_OPT_LOCAL_INFILE,
         &no}, /* or the server could ask for any file, such as a root key */
        {MYSQL_OPT_SSL_ENFORCE, &uses_tls},
        {MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &verifies},
        {MYSQL_OPT_SSL_CA, address->ca_file},
        {MYSQL_OPT_SSL_CERT, address->certificate_file},
        {MYSQL_OPT_SSL_KEY, address->key_file},
    };
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        if (options[i].value != NULL &&
            mysql_options(connection, options[i].name, options[i].value) != 0) {
            return false;
        }
    }
    return true;
}

static status check_server(MYSQL *connection, const maria_address *address, error *err)
{
    /* Unless it verifies, the library goes on without TLS when the server offers none. */
    if (address->tls >= TLS_REQUIRED && mysql_get_ssl_cipher(connection) == NULL) {
        return FAIL_HINT(err, ST_FAILED, "give the server a certificate, or lower ssl-mode",
                         "its database does not offer TLS");
    }
    if (mysql_get_server_version(connection) <
        (mariadb_connection(connection) ? MARIADB_VERSION_MIN : MYSQL_VERSION_MIN)) {
        return FAIL_HINT(err, ST_REFUSED, "it takes MariaDB 10.6 or MySQL 8.0, or later",
                         "its database is too old: %s", mysql_get_server_info(connection));
    }
    return ST_OK;
}

static status connect_anew(maria_link *link, error *err)
{
    const maria_address *to = link->pool->address;
    link->connection = mysql_init(NULL);
    link->is_broken = true;
    if (link->connection == NULL || !set_options(link->connection, to)) {
        return FAIL(err, ST_FAILED, "libmariadb does not take the connection's options");
    }

    /* With any other host, the library ignores the socket. */
    const char *host = to->socket != NULL ? "localhost" : to->host;
    if (mysql_real_connect(link->connection, host, to->user, buf_text(&to->password), to->database,
                           to->port, to->socket, 0) == NULL) {
        const status result = maria_fail(link, err);
        error_wrap(err, "cannot connect to its database");
        return result;
    }
    PASS(check_server(link->connection, to, err));
    PASS(maria_run(link, SQL_MARIA_SETUP, NULL, err));
    PASS(maria_run(link, SQL_MARIA_ISOLATE, NULL, err));
    link->is_broken = false;
    return ST_OK;
}

static status greet(maria_link *link, error *err)
{
    SCOPED(maria_rows) rows = {0};
    PASS(maria_run(link, SQL_MARIA_GREET, &rows, err));
    if (maria_number(&rows, 0, 0) != 0) {
        /* After a failover, the same address may lead a new connection to the new primary. */
        link->is_broken = true;
        return FAIL_HINT(
            err, ST_REFUSED, "point the source's database at the primary",
            "the database is read-only, as a replica is, and may lack the latest rows");
    }
    link->packet_max = (size_t)maria_number(&rows, 0, 1);
    return ST_OK;
}

status maria_link_take(maria_pool *pool, maria_link *link, error *err)
{
    for (;;) {
        pthread_mutex_lock(&pool->lock);
        MYSQL *idle = pool->idle_count > 0 ? pool->idle[--pool->idle_count] : NULL;
        pthread_mutex_unlock(&pool->lock);

        *link = (maria_link){.pool = pool, .connection = idle};
        if (idle == NULL) {
            PASS(connect_anew(link, err));
            return greet(link, err);
        }
        if (greet(link, err) == ST_OK) {
            return ST_OK;
        }
        mysql_close(idle);
    }
}

void maria_link_clear(maria_link *link)
{
    if (link->connection == NULL) {
        return;
    }
    error ignored = {0};
    if (!link->is_broken &&
        (!link->in_transaction || maria_run(link, SQL_MARIA_ROLLBACK, NULL, &ignored) == ST_OK)) {
        maria_pool *pool = link->pool;
        pthread_mutex_lock(&pool->lock);
        if (pool->idle_count < IDLE_MAX) {
            pool->idle[pool->idle_count++] = TAKE(link->connection);
        }
        pthread_mutex_unlock(&pool->lock);
    }
    if (link->connection != NULL) {
        mysql_close(link->connection);
    }
    *link = (maria_link){0};
}

status maria_begin(maria_link *link, const char *sql, error *err)
{
    link->in_transaction = true;
    return maria_run(link, sql, NULL, err);
}

status maria_commit(maria_link *link, error *err)
{
    PASS(maria_run(link, SQL_MARIA_COMMIT, NULL, err));
    link->in_transaction = false;
    return ST_OK;
}
