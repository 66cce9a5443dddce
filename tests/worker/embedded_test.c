/* The life of the embedded server: made, stopped, moved, killed and damaged. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "tests/support/check.h"
#include "tests/support/database.h"
#include "tests/worker/embedded_fixture.h"

static bool has_setting(const fixture *work, const char *name, const char *wanted)
{
    AUTO(pg_rows) rows = NULL;
    return CHECK_OK(PG_QUERY(work->db, "SELECT current_setting($1)", &rows, ERR, pg_text(name))) &&
           CHECK_TEXT(pg_get_text(rows, 0, 0), wanted);
}

static void opening_and_stopping_create_nothing(void)
{
    const char *folder = test_folder();
    AUTO(embedded) server = NULL;
    REQUIRE_OK(embedded_open(folder, &server, ERR));
    bool was_running = true;
    CHECK_OK(embedded_stop(server, &was_running, ERR));
    CHECK(!was_running);
    CHECK(rmdir(folder) == 0);

    AUTO(embedded) missing = NULL;
    CHECK_FAILS(embedded_open(folder, &missing, ERR), ST_USAGE, "cannot open the folder");
}

static void starts_on_demand_in_an_awkward_path(void)
{
    AUTO(char) folder =
        string_format("%s/it's \"a\", b\\ $HOME é/%0200d/%0200d", test_folder(), 1, 2);
    REQUIRE_OK(file_make_folders(folder, 0700, ERR));
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(fixture_mark(&work));

    has_setting(&work, "listen_addresses", "");
    has_setting(&work, "fsync", "on");
    has_setting(&work, "data_checksums", "on");
    has_setting(&work, "server_encoding", "UTF8");
    has_setting(&work, "lc_messages", "C");
    has_setting(&work, "max_connections", "200");

    const pid_t first = fixture_server_pid(folder);
    CHECK_OK(embedded_start(work.server, ERR));
    CHECK_NUMBER(fixture_server_pid(folder), first);

    bool was_running = false;
    CHECK_OK(embedded_stop(work.server, &was_running, ERR));
    CHECK(was_running);
    CHECK(PQping(embedded_conninfo(work.server)) == PQPING_NO_RESPONSE);
    CHECK_OK(embedded_stop(work.server, &was_running, ERR));
    CHECK(!was_running);
    CHECK(fixture_is_marked(&work));
}

static void survives_being_moved_and_copied(void)
{
    const char *parent = test_folder();
    AUTO(char) first = path_join(parent, "first");
    AUTO(char) moved = path_join(parent, "moved");
    AUTO(char) copied = path_join(parent, "copied");
    REQUIRE(mkdir(first, 0700) == 0);
    SCOPED(fixture) original = {0};
    REQUIRE_OK(fixture_open(first, &original));
    REQUIRE_OK(fixture_mark(&original));
    REQUIRE_OK(pg_script(original.db, "CHECKPOINT", ERR));
    const pid_t pid = fixture_server_pid(first);

    /* The copy has other owners, wider modes, and a pid file that names a living server. */
    REQUIRE(fixture_shell(parent, "mv first moved && cp -r moved copied && chmod -R go+rX copied"));
    SCOPED(fixture) copy = {0};
    REQUIRE_OK(fixture_open(copied, &copy));
    CHECK(fixture_is_marked(&copy));
    CHECK_OK(pg_script(copy.db, "DELETE FROM mark", ERR));
    CHECK(fixture_shell(copied, "test $(stat -c %a .keyturn) = 700"));
    fixture_clear(&copy);

    SCOPED(fixture) after = {0};
    REQUIRE_OK(fixture_open(moved, &after));
    CHECK(fixture_is_marked(&after));
    CHECK_NUMBER(fixture_server_pid(moved), pid);
}

static void recovers_from_kills(void)
{
    const char *folder = test_folder();
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(fixture_mark(&work));

    /* The dead server's children linger for a moment, and must be waited out. */
    const pid_t pid = fixture_server_pid(folder);
    REQUIRE(kill(pid, SIGKILL) == 0);
    while (PQping(embedded_conninfo(work.server)) == PQPING_OK) {
    }
    CHECK_OK(embedded_start(work.server, ERR));
    CHECK(fixture_server_pid(folder) != pid);
    CHECK(fixture_is_marked(&work));

    /* A start that meets a shutdown waits for its end. */
    REQUIRE(kill(fixture_server_pid(folder), SIGINT) == 0);
    while (PQping(embedded_conninfo(work.server)) == PQPING_OK) {
    }
    CHECK_OK(embedded_start(work.server, ERR));
    CHECK(fixture_is_marked(&work));
}

static void ignores_a_pid_that_was_reused(void)
{
    const char *other_folder = test_folder();
    SCOPED(fixture) other = {0};
    REQUIRE_OK(fixture_open(other_folder, &other));
    REQUIRE_OK(embedded_start(other.server, ERR));
    const pid_t other_pid = fixture_server_pid(other_folder);

    const char *folder = test_folder();
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(fixture_mark(&work));
    bool was_running = false;
    REQUIRE_OK(embedded_stop(work.server, &was_running, ERR));

    AUTO(char) as_after_a_reboot = string_format(
        "cd .keyturn/postgres && echo %d | tee data/postmaster.pid >.s.PGSQL.5432.lock", other_pid);
    REQUIRE(fixture_shell(folder, as_after_a_reboot));
    CHECK_OK(embedded_stop(work.server, &was_running, ERR));
    CHECK(!was_running);
    CHECK(fixture_is_marked(&work));
    CHECK(PQping(embedded_conninfo(other.server)) == PQPING_OK);
}

static void *start_and_count(void *work)
{
    const fixture *self = work;
    CHECK_OK(embedded_start(self->server, ERR));
    CHECK_OK(pg_script(self->db, "SELECT lo_create(0)", ERR));
    return NULL;
}

static bool start_and_leave(const char *folder)
{
    fixture work = {0};
    if (fixture_open(folder, &work) != ST_OK) {
        return false;
    }
    start_and_count(&work);
    return true;
}

static void many_start_one_server(void)
{
    const char *folder = test_folder();
    pid_t children[8];
    pthread_t threads[4];
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));

    for (size_t i = 0; i < COUNT_OF(children); i++) {
        children[i] = fixture_fork(start_and_leave, folder);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        CHECK(pthread_create(&threads[i], NULL, start_and_count, &work) == 0);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
    }
    for (size_t i = 0; i < COUNT_OF(children); i++) {
        CHECK(fixture_join(children[i]));
    }
    CHECK_NUMBER(test_query_number(work.db, "SELECT count(*) FROM pg_largeobject_metadata"),
                 COUNT_OF(children) + COUNT_OF(threads));
    CHECK(fixture_shell(folder, "test $(grep -c 'starting Postgre' .keyturn/server.log) = 1"));
}

static void survives_a_kill_while_it_is_made(void)
{
    const char *folder = test_folder();
    AUTO(char) begun = path_join(folder, ".keyturn/postgres/data.new/PG_VERSION");
    AUTO(char) made = path_join(folder, ".keyturn/postgres/data");
    const pid_t child = fixture_fork(start_and_leave, folder);
    for (int i = 0; i < 60000 && access(begun, F_OK) != 0 && access(made, F_OK) != 0; i++) {
        clock_sleep(MILLISECOND_US);
    }
    kill(child, SIGKILL);
    CHECK(!fixture_join(child));

    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    CHECK_OK(fixture_mark(&work));
    CHECK(access(begun, F_OK) != 0);
}

static void never_uses_half_a_cluster_nor_replaces_a_damaged_one(void)
{
    const char *folder = test_folder();
    REQUIRE(fixture_shell(folder, "mkdir -p .keyturn/postgres/data.new/base && "
                                  "echo 15 >.keyturn/postgres/data.new/PG_VERSION"));
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(fixture_mark(&work));
    bool was_running = false;
    REQUIRE_OK(embedded_stop(work.server, &was_running, ERR));

    AUTO(char) data = path_join(folder, ".keyturn/postgres/data");
    REQUIRE(fixture_shell(data, "mv PG_VERSION kept"));
    CHECK_FAILS(embedded_start(work.server, ERR), ST_FAILED, "no readable PG_VERSION");

    REQUIRE(fixture_shell(data, "echo 99 >PG_VERSION"));
    CHECK_FAILS(embedded_start(work.server, ERR), ST_RETRY, "cannot find PostgreSQL 99");
    CHECK(strstr(ERR->hint, "apt install postgresql-99") != NULL);

    REQUIRE(fixture_shell(data, "mv kept PG_VERSION && mv pg_wal kept"));
    CHECK_FAILS(embedded_start(work.server, ERR), ST_RETRY, "\"pg_wal\" does not exist");

    /* To stand in for a server that was started by hand, this process works in its folder. */
    AUTO(char) claim = string_format("mv kept pg_wal && echo %d >postmaster.pid", getpid());
    REQUIRE(fixture_shell(data, claim) && chdir(data) == 0);
    CHECK_FAILS(embedded_start(work.server, ERR), ST_RETRY, "which keyturn did not start");

    REQUIRE(chdir("/") == 0);
    CHECK(fixture_is_marked(&work));
}

static bool run_clients(const char *folder)
{
    fixture work = {0};
    AUTO(char) path = path_join(folder, "output");
    SCOPED(descriptor) output = open(path, O_WRONLY | O_CREAT, 0600);
    const char *const query[] = {"-XAtc", "SELECT 'got ' || number FROM mark", NULL};
    const char *const wrong[] = {"-XAtc", "SELECT nothing", NULL};
    return dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0 &&
           CHECK_OK(fixture_open(folder, &work)) &&
           CHECK_OK(embedded_run_client(work.server, "pg_dump", NULL, ERR)) &&
           CHECK_OK(embedded_run_client(work.server, "psql", query, ERR)) &&
           CHECK_FAILS(embedded_run_client(work.server, "psql", wrong, ERR), ST_FAILED,
                       "psql exited with status 1") &&
           CHECK_FAILS(embedded_run_client(work.server, "pg_none", NULL, ERR), ST_RETRY,
                       "cannot find pg_none");
}

static void runs_clients(void)
{
    const char *folder = test_folder();
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(fixture_mark(&work));
    CHECK(fixture_join(fixture_fork(run_clients, folder)));
    CHECK(fixture_shell(folder, "grep -q 'CREATE TABLE public.mark' output"));
    CHECK(fixture_shell(folder, "grep -qx 'got 4711' output"));
}

THREADED_TESTS(TEST(opening_and_stopping_create_nothing), TEST(starts_on_demand_in_an_awkward_path),
               TEST(survives_being_moved_and_copied), TEST(recovers_from_kills),
               TEST(ignores_a_pid_that_was_reused), TEST(many_start_one_server),
               TEST(survives_a_kill_while_it_is_made),
               TEST(never_uses_half_a_cluster_nor_replaces_a_damaged_one), TEST(runs_clients))
