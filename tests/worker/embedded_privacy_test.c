/* Who can reach the embedded server, and what it learns of the process that starts it. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/secret.h"
#include "tests/support/check.h"
#include "tests/support/database.h"
#include "tests/worker/embedded_fixture.h"

/* An account that every system has, to stand for an ordinary user. */
#define ORDINARY "daemon"

static pid_t server_pid;

static bool become(const char *name)
{
    const struct passwd *user = getpwnam(name);
    return user != NULL && setgroups(0, NULL) == 0 && setgid(user->pw_gid) == 0 &&
           setuid(user->pw_uid) == 0;
}

static bool can_switch_users(void)
{
    if (geteuid() != 0) {
        (void)fputs("SKIPPED: only root can act as other users ", stderr);
    }
    return geteuid() == 0;
}

static bool use_as_ordinary_user(const char *folder)
{
    if (geteuid() == 0 && !become(ORDINARY)) {
        return false;
    }
    secret_protect_process();
    SCOPED(fixture) work = {0};
    const char *const query[] = {"-Xqc", "UPDATE mark SET number = number", NULL};
    return CHECK_OK(fixture_open(folder, &work)) && CHECK_OK(fixture_mark(&work)) &&
           CHECK_OK(embedded_run_client(work.server, "psql", query, ERR)) &&
           CHECK(fixture_is_marked(&work));
}

static void works_for_an_ordinary_user_in_a_closed_home(void)
{
    const char *home = test_folder();
    AUTO(char) folder = string_format("%s/my work, %0150d", home, 0);
    REQUIRE(mkdir(folder, 0700) == 0);
    REQUIRE(geteuid() != 0 || fixture_shell(home, "chown -R " ORDINARY ": ."));
    CHECK(fixture_join(fixture_fork(use_as_ordinary_user, folder)));
}

static void root_leaves_a_users_workspace_alone(void)
{
    if (!can_switch_users()) {
        return;
    }
    const char *folder = test_folder();
    REQUIRE(fixture_shell(folder, "touch keyturn.ini && chown -R " ORDINARY ": ."));
    AUTO(embedded) early = NULL;
    REQUIRE_OK(embedded_open(folder, &early, ERR));
    CHECK_FAILS(embedded_start(early, ERR), ST_REFUSED, "belongs to user " ORDINARY);

    REQUIRE(fixture_join(fixture_fork(use_as_ordinary_user, folder)));
    AUTO(embedded) late = NULL;
    CHECK_FAILS(embedded_open(folder, &late, ERR), ST_REFUSED, "belongs to user " ORDINARY);
    CHECK_FAILS(embedded_start(early, ERR), ST_REFUSED, "belongs to user " ORDINARY);
    CHECK(fixture_shell(folder, "test -z \"$(find . ! -user " ORDINARY ")\""));

    /* What the hint offers. */
    REQUIRE(fixture_shell(folder, "chown -R root: ."));
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    CHECK(fixture_is_marked(&work));
}

static bool is_denied(const char *path)
{
    struct stat info;
    return CHECK(stat(path, &info) != 0 && errno == EACCES);
}

static bool is_kept_out(const char *folder)
{
    AUTO(char) by_name = path_join(folder, ".keyturn/postgres/.s.PGSQL.5432");
    AUTO(char) by_descriptor = string_format("/proc/%d/fd/3/.s.PGSQL.5432", server_pid);
    AUTO(char) by_working_folder = string_format("/proc/%d/cwd/PG_VERSION", server_pid);
    AUTO(embedded) server = NULL;
    return is_denied(by_name) && is_denied(by_descriptor) && is_denied(by_working_folder) &&
           CHECK_FAILS(embedded_open(folder, &server, ERR), ST_REFUSED, "belongs to user root");
}

static bool ordinary_user_is_kept_out(const char *folder)
{
    return become(ORDINARY) && is_kept_out(folder);
}

static bool servers_own_user_is_kept_out(const char *folder)
{
    return become(getpwnam("postgres") != NULL ? "postgres" : "nobody") && is_kept_out(folder);
}

static void no_other_user_reaches_roots_server(void)
{
    if (!can_switch_users()) {
        return;
    }
    const char *folder = test_folder();
    REQUIRE(chmod(folder, 0755) == 0);
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(embedded_start(work.server, ERR));
    server_pid = fixture_server_pid(folder);

    CHECK(fixture_join(fixture_fork(ordinary_user_is_kept_out, folder)));
    CHECK(fixture_join(fixture_fork(servers_own_user_is_kept_out, folder)));

    AUTO(char) no_groups = string_format("grep -q '^Groups:\\s*$' /proc/%d/status", server_pid);
    CHECK(fixture_shell(folder, no_groups));
}

static void server_keeps_nothing_of_its_starter(void)
{
    const char *folder = test_folder();
    int ends[2];
    REQUIRE(pipe2(ends, O_NONBLOCK) == 0);
    SCOPED(descriptor) output = ends[0];
    SCOPED(descriptor) input = ends[1];
    setenv("KEYTURN_TEST_SECRET", "hunter2", 1);

    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(
        pg_script(work.db, "CREATE TABLE seen (line text); COPY seen FROM PROGRAM 'env'", ERR));
    CHECK_NUMBER(test_query_number(work.db, "SELECT count(*) FROM seen WHERE line = 'TZ=UTC'"), 1);
    CHECK_NUMBER(test_query_number(work.db, "SELECT count(*) FROM seen WHERE line ~ 'hunter2'"), 0);

    descriptor_clear(&input);
    char byte = 0;
    CHECK_NUMBER(read(output, &byte, 1), 0);
    CHECK_NUMBER(getsid(fixture_server_pid(folder)), fixture_server_pid(folder));
}

static void values_stay_out_of_the_log(void)
{
    const char *folder = test_folder();
    SCOPED(fixture) work = {0};
    REQUIRE_OK(fixture_open(folder, &work));
    REQUIRE_OK(pg_script(work.db, "CREATE TABLE t (value text CHECK (value = ''))", ERR));

    CHECK_FAILS(PG_QUERY(work.db, "INSERT INTO t VALUES ($1)", NULL, ERR, pg_text("hunter2")),
                ST_FAILED, "violates");
    CHECK_FAILS(PG_QUERY(work.db, "SELECT $1::int", NULL, ERR, pg_text("hunter2")), ST_FAILED,
                "invalid input");
    fixture_clear(&work);
    CHECK(fixture_shell(folder, "grep -q 'is shut down' .keyturn/server.log"));
    CHECK(fixture_shell(folder, "! grep hunter2 .keyturn/server.log"));
}

static bool use_with_misleading_variables(const char *folder)
{
    AUTO(char) services = path_join(folder, "services");
    const char *const variables[][2] = {
        {"PGHOST", folder},
        {"PGHOSTADDR", "not an address"},
        {"PGPORT", "1"},
        {"PGUSER", "other"},
        {"PGDATABASE", "other"},
        {"PGDATA", folder},
        {"PGOPTIONS", "-c default_transaction_read_only=on"},
        {"PGSSLMODE", "verify-full"},
        {"PGGSSENCMODE", "require"},
        {"PGCHANNELBINDING", "require"},
        {"PGREQUIREPEER", "other"},
        {"PGTARGETSESSIONATTRS", "standby"},
        {"PGSERVICEFILE", services},
        {"PGSERVICE", "other"},
    };
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        setenv(variables[i][0], variables[i][1], 1);
    }
    SCOPED(fixture) work = {0};
    const char *const query[] = {"-Xqc", "UPDATE mark SET number = number", NULL};
    return CHECK_OK(fixture_open(folder, &work)) && CHECK_OK(fixture_mark(&work)) &&
           CHECK_OK(embedded_run_client(work.server, "psql", query, ERR)) &&
           setenv("PGSERVICE", "undefined", 1) == 0 &&
           CHECK_FAILS(embedded_start(work.server, ERR), ST_USAGE, "libpq rejects");
}

static void variables_do_not_redirect_it(void)
{
    const char *folder = test_folder();
    REQUIRE(fixture_shell(folder, "printf '[other]\\ndbname=other\\nport=2\\n' >services"));
    CHECK(fixture_join(fixture_fork(use_with_misleading_variables, folder)));
}

TESTS(TEST(works_for_an_ordinary_user_in_a_closed_home), TEST(root_leaves_a_users_workspace_alone),
      TEST(no_other_user_reaches_roots_server), TEST(server_keeps_nothing_of_its_starter),
      TEST(values_stay_out_of_the_log), TEST(variables_do_not_redirect_it))
