#include "tests/worker/embedded_fixture.h"

#include <stdio.h>
#include <unistd.h>

#include "base/file.h"
#include "base/process.h"
#include "tests/support/check.h"
#include "tests/support/database.h"

static status revive(void *server, error *err)
{
    return embedded_start(server, err);
}

status fixture_open(const char *folder, fixture *out)
{
    PASS(embedded_open(folder, &out->server, ERR));
    const pg_options options = {
        .title = "the database",
        .conninfo = embedded_conninfo(out->server),
        .revive = revive,
        .self = out->server,
    };
    return pg_open(&options, &out->db, ERR);
}

void fixture_clear(fixture *self)
{
    if (self->db != NULL) {
        pg_free(self->db);
    }
    if (self->server != NULL) {
        bool was_running = false;
        CHECK_OK(embedded_stop(self->server, &was_running, ERR));
        embedded_free(self->server);
    }
    *self = (fixture){0};
}

status fixture_mark(const fixture *self)
{
    return pg_script(self->db, "CREATE TABLE mark AS SELECT 4711 AS number", ERR);
}

bool fixture_is_marked(const fixture *self)
{
    return test_query_number(self->db, "SELECT number FROM mark") == 4711;
}

pid_t fixture_server_pid(const char *folder)
{
    AUTO(char) path = path_join(folder, ".keyturn/postgres/data/postmaster.pid");
    SCOPED(buf) text = {0};
    if (!CHECK_OK(file_load(path, 4096, &text, ERR))) {
        exit(EXIT_FAILURE);
    }
    const pid_t pid = (pid_t)strtol(buf_text(&text), NULL, 10);
    if (!CHECK(pid > 1)) {
        exit(EXIT_FAILURE);
    }
    return pid;
}

bool fixture_shell(const char *folder, const char *command)
{
    return CHECK_OK(process_shell(&(shell_command){.command = command, .folder = folder}, ERR));
}

pid_t fixture_fork(bool (*body)(const char *folder), const char *folder)
{
    (void)fflush(NULL);
    const pid_t child = fork();
    if (child < 0) {
        perror("fork");
        exit(EXIT_FAILURE);
    }
    if (child == 0) {
        const unsigned failures = CU_get_number_of_failures();
        const bool passed = body(folder) && CU_get_number_of_failures() == failures;
        if (!passed) {
            (void)fprintf(stderr, "a child failed; its last error: %s\n", ERR->message);
        }
        _exit(passed ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    return child;
}

bool fixture_join(pid_t child)
{
    return process_wait(child, "the child", ERR) == ST_OK;
}
