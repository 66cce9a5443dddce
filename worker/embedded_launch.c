#include "worker/embedded_launch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text_file.h"

/* The home, as PostgreSQL's programs see it. They could not walk there, nor fit it in an address.
 */
#define HOME "/proc/self/fd/3"

enum {
    LOG_MAX_SIZE = 1 << 20,
    LOG_TAIL_SIZE = 8 << 10,
};

static const char *const INITDB_ARGS[] = {
    ("--pgdata=" HOME "/data.new"),
    ("--username=" EMBEDDED_USER),
    "--auth-local=trust",
    "--auth-host=reject",
    "--encoding=UTF8",
    "--locale=C",
    "--data-checksums",
};

/* Given on the command line, where no file in the cluster can change them. */
static const char *const SERVER_ARGS[] = {
    ("-D" HOME "/data"),

    "--listen_addresses=",
    ("--port=" EMBEDDED_PORT),
    ("--unix_socket_directories=" HOME),
    "--unix_socket_permissions=0700",
    "--dynamic_shared_memory_type=mmap",

    "--fsync=on",
    "--full_page_writes=on",
    "--synchronous_commit=on",

    "--max_connections=200",
    "--shared_buffers=64MB",
    "--max_wal_size=256MB",
    "--min_wal_size=32MB",
    "--jit=off",

    /* Even an error's first line can quote a value, so errors go to the client alone. */
    "--log_min_messages=log",
    "--log_min_error_statement=panic",
    "--log_error_verbosity=terse",
    "--log_statement=none",
    "--log_parameter_max_length=0",
    "--log_parameter_max_length_on_error=0",
    "--log_checkpoints=off",
    "--logging_collector=off",
};

typedef struct {
    const embedded_home *home;
    embedded_account account;
    const char *programs;
    int log_fd;
    off_t log_start;
} launcher;

/* Reads the start of a small file of the home as text; false if it cannot. */
static bool read_start(const embedded_home *home, const char *name, char *text, size_t size)
{
    SCOPED(descriptor) fd = openat(home->fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    const ssize_t got = fd < 0 ? -1 : read(fd, text, size - 1);
    text[MAX_OF(got, 0)] = '\0';
    return got > 0;
}

status embedded_read_version(const embedded_home *home, int *version, error *err)
{
    *version = 0;
    struct stat info;
    if (fstatat(home->fd, "data", &info, AT_SYMLINK_NOFOLLOW) != 0 && errno == ENOENT) {
        return ST_OK;
    }
    char text[8];
    if (read_start(home, "data/PG_VERSION", text, sizeof text)) {
        *version = (int)strtol(text, NULL, 10);
    }
    if (*version <= 0) {
        return FAIL_HINT(err, ST_FAILED,
                         "the folder may hold your only keys: restore it, and do not delete it",
                         EMBEDDED_FOLDER "/" EMBEDDED_HOME "/data has no readable PG_VERSION");
    }
    return ST_OK;
}

status embedded_blame_log(const embedded_home *home, off_t log_start, const char *what, error *err)
{
    char tail[LOG_TAIL_SIZE];
    SCOPED(descriptor) fd = openat(home->private_fd, EMBEDDED_LOG, O_RDONLY | O_CLOEXEC);
    const ssize_t size = fd < 0 ? 0 : pread(fd, tail, sizeof tail, log_start);

    /* The first complaint is the cause. Those about early callers are ours. */
    AUTO(char) reason = NULL;
    span rest = span_of(tail, (size_t)MAX_OF(size, 0));
    while (rest.size > 0 && reason == NULL) {
        const span line = text_take_line(&rest);
        AUTO(char) text = string_copy_part((const char *)line.data, line.size);
        const char *const labels[] = {"PANIC:", "FATAL:", "initdb:", "postgres:"};
        for (size_t i = 0; i < COUNT_OF(labels) && reason == NULL; i++) {
            const char *found = strstr(text, labels[i]);
            if (found != NULL && strstr(text, "the database system is") == NULL) {
                found += strlen(labels[i]);
                reason = string_copy(found + strspn(found, " "));
            }
        }
    }
    return FAIL_HINT(err, ST_RETRY, "see " EMBEDDED_FOLDER "/" EMBEDDED_LOG, "%s%s%s", what,
                     reason != NULL ? ": " : "", reason != NULL ? reason : "");
}

static status open_log(const embedded_home *home, descriptor *fd, off_t *size, error *err)
{
    struct stat info;
    if (fstatat(home->private_fd, EMBEDDED_LOG, &info, 0) == 0 && info.st_size > LOG_MAX_SIZE) {
        (void)renameat(home->private_fd, EMBEDDED_LOG, home->private_fd, EMBEDDED_LOG ".old");
    }
    *fd = openat(home->private_fd, EMBEDDED_LOG,
                 O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (*fd < 0 || fstat(*fd, &info) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot open " EMBEDDED_FOLDER "/" EMBEDDED_LOG);
    }
    *size = info.st_size;
    return ST_OK;
}

static status run(const launcher *self, status (*how)(const process_plan *, error *),
                  const char *program, const char *const *args, size_t arg_count, error *err)
{
    AUTO(char) path = path_join(self->programs, program);
    const char **argv = memory_new(arg_count + 2, sizeof *argv);
    argv[0] = path;
    memcpy(argv + 1, args, arg_count * sizeof *args);

    const process_plan plan = {
        .argv = argv,
        .environment = EMBEDDED_ENVIRONMENT,
        .folder = "/",
        .fds = {-1, -1, self->log_fd, self->home->fd},
        .user = embedded_account_user(&self->account),
        .own_session = true,
    };
    const status result = how(&plan, err);
    free(argv);
    return result;
}

/* initdb syncs what it makes, so the name data never stands for less than a whole cluster. */
static status make_cluster(const launcher *self, error *err)
{
    const embedded_home *home = self->home;
    PASS(embedded_home_remove(home, "data.new", err));
    if (run(self, process_run, "initdb", INITDB_ARGS, COUNT_OF(INITDB_ARGS), err) != ST_OK) {
        AUTO(char) what = string_copy(err->message);
        return embedded_blame_log(home, self->log_start, what, err);
    }
    if (renameat(home->fd, "data.new", home->fd, "data") != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot put the new cluster in place");
    }
    return ST_OK;
}

/* A server that someone started with pg_ctl holds no lock, but it works in the cluster's folder. */
static status check_not_started_by_hand(const embedded_home *home, error *err)
{
    char text[16];
    if (!read_start(home, "data/postmaster.pid", text, sizeof text)) {
        return ST_OK;
    }
    const long pid = labs(strtol(text, NULL, 10));
    AUTO(char) its_folder = string_format("/proc/%ld/cwd", pid);
    struct stat theirs;
    struct stat ours;
    if (stat(its_folder, &theirs) == 0 && fstatat(home->fd, "data", &ours, 0) == 0 &&
        theirs.st_dev == ours.st_dev && theirs.st_ino == ours.st_ino) {
        return FAIL_HINT(err, ST_RETRY, "stop that server with pg_ctl, and try again",
                         "process %ld, which keyturn did not start, is using it", pid);
    }
    return ST_OK;
}

/* PostgreSQL would believe these if their pid had passed to another process, or to the original. */
static status remove_pid_files(const embedded_home *home, error *err)
{
    PASS(check_not_started_by_hand(home, err));
    PASS(embedded_home_remove(home, "data/postmaster.pid", err));
    return embedded_home_remove(home, EMBEDDED_SOCKET ".lock", err);
}

status embedded_launch(const embedded_home *home, off_t *log_start, error *err)
{
    launcher self = {.home = home};
    int version = 0;
    AUTO(char) programs = NULL;
    PASS(embedded_find_account(&self.account, err));
    PASS(embedded_read_version(home, &version, err));
    PASS(embedded_find_programs(&self.account, version, &programs, err));
    PASS(remove_pid_files(home, err));
    PASS(embedded_home_adopt(home, &self.account, err));

    SCOPED(descriptor) log_fd = -1;
    PASS(open_log(home, &log_fd, log_start, err));
    self.programs = programs;
    self.log_fd = log_fd;
    self.log_start = *log_start;

    if (version == 0) {
        PASS(make_cluster(&self, err));
    }
    /* Every time, since whoever renamed the cluster may have been killed just after. */
    if (fsync(home->fd) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot sync " EMBEDDED_FOLDER "/" EMBEDDED_HOME);
    }
    return run(&self, process_detach, "postgres", SERVER_ARGS, COUNT_OF(SERVER_ARGS), err);
}
