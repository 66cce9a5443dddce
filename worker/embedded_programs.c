#include "worker/embedded_programs.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

#include "base/file.h"
#include "base/names.h"
#include "base/text_file.h"

enum {
    OLDEST_VERSION = 13,
    LOOKUP_SIZE = 16 << 10,

    /* Debian never hands these out, systemd's ranges end below them, and containers map them. */
    FIRST_SPARE_GID = 65520,
    LAST_SPARE_GID = 65533,
};

const char *const EMBEDDED_ENVIRONMENT[] = {"PATH=/usr/bin:/bin", "LC_ALL=C", "TZ=UTC", NULL};

static bool find_user(const char *name, process_user *user)
{
    char room[LOOKUP_SIZE];
    struct passwd entry;
    struct passwd *found = NULL;
    if (getpwnam_r(name, &entry, room, sizeof room, &found) != 0 || found == NULL) {
        return false;
    }
    *user = (process_user){found->pw_uid, found->pw_gid};
    return user->uid != 0;
}

static bool is_group(gid_t gid)
{
    char room[LOOKUP_SIZE];
    struct group entry;
    struct group *found = NULL;
    return getgrgid_r(gid, &entry, room, sizeof room, &found) == ERANGE || found != NULL;
}

/*
 * The kernel lets one process look into /proc of another only if both user and group match. So a
 * group that nobody has keeps the account's other processes out of the server's open folder.
 */
status embedded_find_account(embedded_account *account, error *err)
{
    static const char HINT[] = "run keyturn as an ordinary user, or set database to a libpq URI";

    *account = (embedded_account){{geteuid(), getegid()}, geteuid() == 0};
    if (!account->switched) {
        return ST_OK;
    }
    if (!find_user("postgres", &account->user) && !find_user("nobody", &account->user)) {
        return FAIL_HINT(err, ST_FAILED, HINT,
                         "PostgreSQL cannot run as root, and there is no user postgres or nobody");
    }
    for (gid_t gid = LAST_SPARE_GID; gid >= FIRST_SPARE_GID; gid--) {
        if (gid != account->user.gid && !is_group(gid)) {
            account->user.gid = gid;
            return ST_OK;
        }
    }
    return FAIL_HINT(err, ST_FAILED, HINT, "no group id from %d to %d is free for PostgreSQL",
                     FIRST_SPARE_GID, LAST_SPARE_GID);
}

const process_user *embedded_account_user(const embedded_account *account)
{
    return account->switched ? &account->user : NULL;
}

/* Appends the first line that a program prints when given one option. */
static status ask(const embedded_account *account, const char *program, const char *option,
                  buf *answer, error *err)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot make a pipe");
    }
    SCOPED(descriptor) output = ends[0];
    SCOPED(descriptor) input = ends[1];
    const process_plan plan = {
        .argv = (const char *const[]){program, option, NULL},
        .environment = EMBEDDED_ENVIRONMENT,
        .folder = "/",
        .fds = {-1, input, -1, -1},
        .user = embedded_account_user(account),
        .own_session = true,
    };
    PASS(process_run(&plan, err));

    char text[4096];
    const ssize_t size = read(output, text, sizeof text);
    span rest = span_of(text, (size_t)MAX_OF(size, 0));
    buf_append(answer, text_take_line(&rest));
    return ST_OK;
}

static bool holds_program(const char *folder, const char *program)
{
    AUTO(char) path = path_join(folder, program);
    return access(path, X_OK) == 0;
}

/* Relative entries are left out: they would mean whatever folder keyturn is run in. */
static void add_path_folders(const char *program, names *folders)
{
    AUTO(char) path = string_copy(getenv("PATH"));
    char *rest = path;
    for (const char *folder = strsep(&rest, ":"); folder != NULL; folder = strsep(&rest, ":")) {
        if (folder[0] == '/' && holds_program(folder, program)) {
            names_add(folders, folder);
        }
    }
}

static void add_configured_folder(const embedded_account *account, names *folders)
{
    SCOPED(names) homes = {0};
    add_path_folders("pg_config", &homes);
    if (homes.count == 0) {
        return;
    }
    AUTO(char) program = path_join(homes.at[0], "pg_config");
    SCOPED(buf) answer = {0};
    error ignored = {0};
    if (ask(account, program, "--bindir", &answer, &ignored) == ST_OK && answer.size > 0) {
        names_add(folders, buf_text(&answer));
    }
}

/* Newest first. */
static void add_packaged_folders(const char *pattern, names *folders)
{
    glob_t found = {0};
    if (glob(pattern, 0, NULL, &found) == 0) {
        for (size_t i = found.gl_pathc; i > 0; i--) {
            names_add(folders, found.gl_pathv[i - 1]);
        }
    }
    globfree(&found);
}

/* It prints "postgres (PostgreSQL) 15.4 ...". Asking as the account proves that it may run it. */
static status read_version(const embedded_account *account, const char *folder, long *version,
                           error *err)
{
    AUTO(char) program = path_join(folder, "postgres");
    SCOPED(buf) answer = {0};
    PASS(ask(account, program, "--version", &answer, err));

    const char *text = buf_text(&answer);
    *version = strtol(text + strcspn(text, "0123456789"), NULL, 10);
    return ST_OK;
}

static status report_missing(int version, const error *obstacle, error *err)
{
    if (version == 0) {
        error_set(err, "cannot find a PostgreSQL server, version %d or later", OLDEST_VERSION);
        error_hint(err, "install it (on Debian: apt install postgresql), put its programs on "
                        "PATH, or set database to a libpq URI");
    } else {
        error_set(err, "cannot find PostgreSQL %d, which made this database", version);
        error_hint(err, "install it (on Debian: apt install postgresql-%d), or put it on PATH",
                   version);
    }
    if (obstacle->message[0] != '\0') {
        const error first = *err;
        error_set(err, "%s (%s)", first.message, obstacle->message);
        error_hint(err, "%s", first.hint);
    }
    return ST_RETRY;
}

status embedded_find_programs(const embedded_account *account, int version, char **folder,
                              error *err)
{
    SCOPED(names) folders = {0};
    add_path_folders("postgres", &folders);
    add_configured_folder(account, &folders);
    add_packaged_folders("/usr/lib/postgresql/*/bin", &folders);
    add_packaged_folders("/usr/pgsql-*/bin", &folders);

    error obstacle = {0};
    for (size_t i = 0; i < folders.count; i++) {
        long found = 0;
        if (holds_program(folders.at[i], "initdb") &&
            read_version(account, folders.at[i], &found, &obstacle) == ST_OK &&
            (version == 0 ? found >= OLDEST_VERSION : found == version)) {
            *folder = string_copy(folders.at[i]);
            return ST_OK;
        }
    }
    return report_missing(version, &obstacle, err);
}

status embedded_find_client(const char *folder, const char *program, char **path, error *err)
{
    SCOPED(names) folders = {0};
    if (holds_program(folder, program)) {
        names_add(&folders, folder);
    }
    add_path_folders(program, &folders);
    if (folders.count == 0) {
        return FAIL_HINT(err, ST_RETRY, "install it (on Debian: apt install postgresql-client)",
                         "cannot find %s", program);
    }
    *path = path_join(folders.at[0], program);
    return ST_OK;
}
