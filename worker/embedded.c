#include "worker/embedded.h"

#include <errno.h>
#include <fcntl.h>
#include <libpq-fe.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/names.h"
#include "worker/embedded_launch.h"

#define TITLE "the embedded database in %s"
#define LOG_HINT "see " EMBEDDED_FOLDER "/" EMBEDDED_LOG ", and try again"

/* Long enough for crash recovery, or for a last checkpoint, on a slow disk. */
#define PATIENCE_US (2 * MINUTE_US)

struct embedded {
    char *folder;
    descriptor folder_fd;
    char *conninfo;
};

/* Names all that a PG* variable could otherwise set to lead the connection elsewhere, or stop it.
 */
static char *make_conninfo(int folder_fd)
{
    AUTO(char) host = embedded_path(folder_fd, EMBEDDED_FOLDER "/" EMBEDDED_HOME);
    return string_format("host=%s hostaddr='' port=" EMBEDDED_PORT " user=" EMBEDDED_USER
                         " dbname=postgres options='' client_encoding=UTF8 connect_timeout=10"
                         " sslmode=disable gssencmode=disable channel_binding=disable"
                         " requirepeer='' target_session_attrs=any%s%s",
                         host, PQlibVersion() >= 160000 ? " require_auth=''" : "",
                         PQlibVersion() >= 170000 ? " sslnegotiation=postgres" : "");
}

static status open_workspace(embedded *server, const char *folder, error *err)
{
    /* Above the standard streams, in case one of those is closed. */
    SCOPED(descriptor) fd = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    server->folder_fd = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (server->folder_fd < 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot open the folder");
    }
    AUTO(char) alias = embedded_path(server->folder_fd, ".");
    if (access(alias, F_OK) != 0 && errno == ENOENT) {
        return FAIL_HINT(err, ST_FAILED, "mount it, or set database to a libpq URI",
                         "/proc is not mounted");
    }
    server->conninfo = make_conninfo(server->folder_fd);

    /* A running server is reached without embedded_start, so its owner is checked here. */
    SCOPED(embedded_home) home = EMBEDDED_NO_HOME;
    return embedded_home_open(server->folder_fd, &home, err);
}

status embedded_open(const char *folder, embedded **out, error *err)
{
    AUTO(embedded) server = memory_new(1, sizeof *server);
    server->folder = realpath(folder, NULL);
    if (server->folder == NULL) {
        server->folder = string_copy(folder);
    }
    TRY(open_workspace(server, folder, err), err, TITLE, server->folder);
    *out = TAKE(server);
    return ST_OK;
}

void embedded_free(embedded *server)
{
    descriptor_clear(&server->folder_fd);
    free(server->conninfo);
    free(server->folder);
    free(server);
}

const char *embedded_conninfo(const embedded *server)
{
    return server->conninfo;
}

/* Short at first, as a start takes a moment; then longer, as each early call is a line of log. */
static bool pause_until(int64_t start_us)
{
    const int64_t waited_us = clock_steady_us() - start_us;
    clock_sleep(MIN_OF(5 * MILLISECOND_US + waited_us / 20, SECOND_US / 2));
    return waited_us < PATIENCE_US;
}

typedef struct {
    bool launched;
    off_t log_start;
} start_attempt;

/* A lock that is taken means that the server is being made, or is starting, recovering or ending.
 */
static status launch_if_down(const embedded *server, start_attempt *attempt, error *err)
{
    SCOPED(embedded_home) home = EMBEDDED_NO_HOME;
    bool down = false;
    PASS(embedded_home_make(server->folder_fd, &home, err));
    PASS(embedded_home_lock(&home, LOCK_EX, &down, err));
    if (!down) {
        return ST_OK;
    }
    if (attempt->launched) {
        return embedded_blame_log(&home, attempt->log_start, "the server did not start", err);
    }
    attempt->launched = true;
    return embedded_launch(&home, &attempt->log_start, err);
}

static status start(const embedded *server, error *err)
{
    start_attempt attempt = {0};
    int64_t start_us = clock_steady_us();
    do {
        const PGPing answer = PQping(server->conninfo);
        if (answer == PQPING_OK) {
            return ST_OK;
        }
        if (answer == PQPING_NO_ATTEMPT) {
            return FAIL_HINT(err, ST_USAGE, "correct or unset PGSERVICE and other PG* variables",
                             "libpq rejects a setting in the environment");
        }
        const bool had_launched = attempt.launched;
        PASS(launch_if_down(server, &attempt, err));
        if (attempt.launched != had_launched) {
            start_us = clock_steady_us();
        }
    } while (pause_until(start_us));

    return FAIL_HINT(err, ST_RETRY, LOG_HINT, "the server has not answered for %s",
                     duration_format(PATIENCE_US).text);
}

status embedded_start(embedded *server, error *err)
{
    TRY(start(server, err), err, TITLE, server->folder);
    return ST_OK;
}

/* Who listens, by the kernel's word: -1 for nobody, and 0 for a process in another container. */
static pid_t find_listener(const embedded_home *home)
{
    AUTO(char) path = embedded_path(home->fd, EMBEDDED_SOCKET);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    (void)snprintf(address.sun_path, sizeof address.sun_path, "%s", path);

    SCOPED(descriptor) fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    struct ucred peer = {0};
    socklen_t size = sizeof peer;
    if (fd < 0 || connect(fd, (const struct sockaddr *)&address, sizeof address) != 0 ||
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) {
        return -1;
    }
    return peer.pid;
}

static status stop(const embedded_home *home, bool *was_running, error *err)
{
    pid_t signalled = -1;
    const int64_t start_us = clock_steady_us();
    do {
        bool down = false;
        PASS(embedded_home_lock(home, LOCK_SH, &down, err));
        const pid_t listener = down ? -1 : find_listener(home);

        /* A new listener means that a worker has already started the server again. */
        if (down || (signalled > 0 && listener > 0 && listener != signalled)) {
            return ST_OK;
        }
        if (listener == 0) {
            return FAIL_HINT(err, ST_FAILED, "run `keyturn db stop` where it was started",
                             "the server runs in another container");
        }
        if (listener > 0 && signalled < 0) {
            /* To PostgreSQL, SIGINT means: end all sessions, write a checkpoint, and exit. */
            if (kill(listener, SIGINT) != 0 && errno != ESRCH) {
                return FAIL_ERRNO(err, ST_FAILED, "cannot stop process %d", listener);
            }
            signalled = listener;
            *was_running = true;
        }
    } while (pause_until(start_us));

    return FAIL_HINT(err, ST_RETRY, LOG_HINT, "the server has not stopped after %s",
                     duration_format(PATIENCE_US).text);
}

status embedded_stop(embedded *server, bool *was_running, error *err)
{
    *was_running = false;
    SCOPED(embedded_home) home = EMBEDDED_NO_HOME;
    TRY(embedded_home_open(server->folder_fd, &home, err), err, TITLE, server->folder);
    if (home.fd >= 0) {
        TRY(stop(&home, was_running, err), err, TITLE, server->folder);
    }
    return ST_OK;
}

/* pg_dump must be no older than the server, so the one beside the server is best. */
static status find_client(const embedded *server, const char *program, char **path, error *err)
{
    SCOPED(embedded_home) home = EMBEDDED_NO_HOME;
    embedded_account account = {0};
    int version = 0;
    AUTO(char) programs = NULL;
    PASS(embedded_home_make(server->folder_fd, &home, err));
    PASS(embedded_read_version(&home, &version, err));
    PASS(embedded_find_account(&account, err));
    PASS(embedded_find_programs(&account, version, &programs, err));
    return embedded_find_client(programs, program, path, err);
}

/* Ctrl-C reaches both processes, and in psql it means only "cancel this query". */
static status run_in_foreground(const process_plan *plan, error *err)
{
    const struct sigaction ignore = {.sa_handler = SIG_IGN};
    struct sigaction before;
    sigaction(SIGINT, &ignore, &before);
    const status result = process_run(plan, err);
    sigaction(SIGINT, &before, NULL);
    return result;
}

status embedded_run_client(embedded *server, const char *program, const char *const *args,
                           error *err)
{
    AUTO(char) path = NULL;
    PASS(embedded_start(server, err));
    TRY(find_client(server, program, &path, err), err, TITLE, server->folder);

    AUTO(char) conninfo = make_conninfo(PROCESS_FD_COUNT - 1);
    SCOPED(names) argv = {0};
    names_add(&argv, path);
    names_add(&argv, "--dbname");
    names_add(&argv, conninfo);
    for (; args != NULL && *args != NULL; args++) {
        names_add(&argv, *args);
    }
    names_add(&argv, NULL);

    const process_plan plan = {
        .argv = (const char *const *)argv.at,
        .environment = (const char *const *)environ,
        .fds = {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO, server->folder_fd},
    };
    return run_in_foreground(&plan, err);
}
