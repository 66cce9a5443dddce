#include "tests/storage/mysql_fixture.h"

#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/encoding.h"

typedef struct {
    char *database;
    bool is_text;
} application;

static const char EXACT_TABLE[] =
    "CREATE TABLE secrets (tenant varchar(200), id varchar(200), value longblob,"
    "    PRIMARY KEY (tenant, id)) COLLATE utf8mb4_nopad_bin";

static const char TEXT_TABLE[] =
    "CREATE TABLE secrets (pk int AUTO_INCREMENT, tenant varbinary(200) NOT NULL,"
    "    id varchar(200) COLLATE utf8mb4_nopad_bin NOT NULL, value longtext CHARSET latin1,"
    "    KEY (pk), UNIQUE (tenant, id)) PARTITION BY KEY (id) PARTITIONS 2";

static MYSQL *connect_to(const char *database)
{
    MYSQL *session = mysql_init(NULL);
    mysql_options(session, MYSQL_SET_CHARSET_NAME, "utf8mb4");
    if (mysql_real_connect(session, NULL, "admin", test_server("KEYTURN_TEST_MARIADB_PASSWORD"),
                           database, 0, test_server("KEYTURN_TEST_MARIADB_SOCKET"),
                           CLIENT_MULTI_STATEMENTS) == NULL) {
        CHECK_TEXT(mysql_error(session), "");
        abort();
    }
    return session;
}

/* Appends the first field of the last result. False if there is none, or it is NULL. */
static bool run(MYSQL *session, const char *script, buf *answer)
{
    bool found = false;
    int state = mysql_query(session, script);
    for (; state == 0; state = mysql_next_result(session)) {
        MYSQL_RES *result = mysql_store_result(session);
        MYSQL_ROW row = result != NULL ? mysql_fetch_row(result) : NULL;
        found = row != NULL && row[0] != NULL;
        if (found && answer != NULL) {
            buf_append(answer, span_of(row[0], mysql_fetch_lengths(result)[0]));
        }
        mysql_free_result(result);
    }
    CHECK_TEXT(mysql_error(session), "");
    return found;
}

/* The lock is on a file: one that is awaited in the server would show there as an open statement.
 */
static void run_as_sole_user(const char *script)
{
    static int lock = -1;

    if (lock < 0) {
        lock = open(test_server("KEYTURN_TEST_MARIADB_CA"), O_RDONLY | O_CLOEXEC);
        CHECK(lock >= 0 && flock(lock, LOCK_EX) == 0);
    }
    AUTO(MYSQL) session = connect_to(NULL);
    run(session, script, NULL);
}

static char *url_of(const application *app, const char *account, const char *options)
{
    AUTO(char) admin = string_format("admin:%s", test_server("KEYTURN_TEST_MARIADB_PASSWORD"));
    return string_format("mysql://%s@%s/%s%s%s", account != NULL ? account : admin,
                         test_server("KEYTURN_TEST_MARIADB"), app->database,
                         options != NULL ? "?" : "", options != NULL ? options : "");
}

static application *create_with(settings *section, const char *script)
{
    static unsigned made;

    application *app = memory_new(1, sizeof *app);
    app->database = string_format("app_%d_%u", getpid(), ++made);
    AUTO(char) setup = string_format("CREATE OR REPLACE DATABASE %s; USE %s; %s", app->database,
                                     app->database, script);
    run_as_sole_user(setup);

    AUTO(char) url = url_of(app, NULL, "ssl-mode=disabled");
    site_set(section, "type", "table");
    site_set(section, "database", url);
    site_set(section, "table", "secrets");
    site_set(section, "tenant_column", "tenant");
    site_set(section, "key_columns", "id");
    site_set(section, "value_columns", "value");
    return app;
}

static void *create_exact(settings *section)
{
    return create_with(section, EXACT_TABLE);
}

static void *create_text(settings *section)
{
    application *app = create_with(section, TEXT_TABLE);
    app->is_text = true;
    AUTO(char) url = url_of(app, NULL, "ssl-mode=required");
    site_set(section, "database", url);
    return app;
}

static void destroy(void *self)
{
    application *app = self;
    AUTO(char) drop = string_format("DROP DATABASE %s", app->database);
    run_as_sole_user(drop);
    free(app->database);
    free(app);
}

static void say_bytes(buf *sql, const char *before, span bytes)
{
    buf_format(sql, "%sx'", before);
    hex_encode(bytes, sql);
    buf_append_byte(sql, '\'');
}

static void put(void *self, const char *tenant, const char *name, span content)
{
    const application *app = self;
    SCOPED(buf) sql = {0};
    say_bytes(&sql, "INSERT INTO secrets (tenant, id, value) VALUES (", span_of_text(tenant));
    say_bytes(&sql, ", ", span_of_text(name));
    say_bytes(&sql, app->is_text ? ", TO_BASE64(" : ", (", content);
    buf_append_text(&sql, ")) ON DUPLICATE KEY UPDATE value = VALUES(value)");
    AUTO(MYSQL) session = connect_to(app->database);
    run(session, buf_text(&sql), NULL);
}

static bool run_on_row(const application *app, const char *verb, const char *tenant,
                       const char *name, buf *answer)
{
    SCOPED(buf) sql = {0};
    buf_append_text(&sql, verb);
    say_bytes(&sql, " FROM secrets WHERE BINARY tenant = ", span_of_text(tenant));
    say_bytes(&sql, " AND BINARY id = ", span_of_text(name));
    AUTO(MYSQL) session = connect_to(app->database);
    return run(session, buf_text(&sql), answer);
}

static bool get(void *self, const char *tenant, const char *name, buf *content)
{
    const application *app = self;
    return run_on_row(app, app->is_text ? "SELECT FROM_BASE64(value)" : "SELECT value", tenant,
                      name, content);
}

static void remove_row(void *self, const char *tenant, const char *name)
{
    run_on_row(self, "DELETE", tenant, name, NULL);
}

static const char *const ODD_NAMES[] = {
    "a/b", "a%2Fb", "A/b",  "a b", "a b ",        "'; DROP TABLE secrets; --",
    "`q`", "?",     "NULL", "🔑",   "back\\slash", "line\nbreak",
    "é",   "e",     "..",   NULL,
};

static const char *const BAD_NAMES[] = {"\xff", NULL};

#define FIXTURE(create_function, size)                                           \
    {                                                                            \
        .create = (create_function), .destroy = destroy, .put = put, .get = get, \
        .remove = remove_row, .odd_names = ODD_NAMES, .bad_names = BAD_NAMES,    \
        .large_size = (size), .marker_is_derived = true,                         \
    }

const contract_fixture MYSQL_FIXTURE = FIXTURE(create_exact, (3 << 20) + 1);
const contract_fixture TEXT_MYSQL_FIXTURE = FIXTURE(create_text, (256 << 10) + 1);

site my_site(const char *script, const char *const *pairs)
{
    site at = site_open(&MYSQL_FIXTURE);
    my_run(&at, "DROP TABLE secrets");
    my_run(&at, script);
    for (; *pairs != NULL; pairs += 2) {
        site_set(at.section, pairs[0], pairs[1]);
    }
    CHECK_OK(site_reopen(&at, "type", "table"));
    return at;
}

status my_reopen_as(site *at, const char *account, const char *options)
{
    AUTO(char) url = url_of(at->app, account, options);
    return site_reopen(at, "database", url);
}

MYSQL *my_connect(const site *at)
{
    return connect_to(((const application *)at->app)->database);
}

void my_run_on(MYSQL *session, const char *script)
{
    run(session, script, NULL);
}

void my_run(const site *at, const char *script)
{
    AUTO(MYSQL) session = my_connect(at);
    run(session, script, NULL);
}

int64_t my_number(const site *at, const char *query)
{
    AUTO(MYSQL) session = my_connect(at);
    SCOPED(buf) answer = {0};
    CHECK(run(session, query, &answer));
    return strtoll(buf_text(&answer), NULL, 10);
}

status my_replace_all(const site *at, const char *tenant, item_list *items)
{
    test_guest guest = {.action = PLAN_REPLACE};
    item_list_clear(items);
    return site_sweep(at, tenant, items, &guest);
}
