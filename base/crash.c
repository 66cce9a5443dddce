#include "base/crash.h"

#ifdef KEYTURN_CRASH_POINTS

#include <fcntl.h>
#include <fnmatch.h>
#include <pthread.h>
#include <regex.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"

enum {
    FILE_MAX_SIZE = 1 << 20
};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static const char *visited_path;
static const char *trap_path;
static const char *sabotage;
static regex_t writing_with;

static pthread_mutex_t visited_lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local crash_scope current = {"", "", ""};

static void read_environment(void)
{
    visited_path = getenv("KEYTURN_CRASH_UNLESS_IN");
    trap_path = getenv("KEYTURN_TRAP");
    sabotage = getenv("KEYTURN_SABOTAGE");
    if (regcomp(&writing_with, "AS \\([[:space:]]*(INSERT|UPDATE|DELETE)",
                REG_EXTENDED | REG_NOSUB) != 0) {
        abort();
    }
}

static bool is_watched(void)
{
    pthread_once(&once, read_environment);
    return visited_path != NULL || trap_path != NULL;
}

bool crash_is_sabotaged(const char *safeguard)
{
    pthread_once(&once, read_environment);
    return text_equal(sabotage, safeguard);
}

crash_scope crash_scope_of(const char *request_id, const char *step, const char *source)
{
    const crash_scope before = current;
    current = (crash_scope){request_id, step, source != NULL ? source : ""};
    return before;
}

void crash_scope_clear(crash_scope *scope)
{
    current = *scope;
}

static char *place_of(const char *name)
{
    return string_format("%s/%s %s", current.step, current.source, name);
}

static void die(void)
{
    kill(getpid(), SIGKILL);
    abort();
}

/* The points are those of one durable step, so one death serves them all. */
static void die_if_new(const names *points)
{
    SCOPED(buf) visited = {0};
    SCOPED(buf) fresh = {0};
    error err = {0};
    pthread_mutex_lock(&visited_lock);
    buf_append_byte(&visited, '\n');
    if (file_load(visited_path, FILE_MAX_SIZE, &visited, &err) != ST_OK) {
        abort();
    }
    for (size_t i = 0; i < points->count; i++) {
        AUTO(char) place = place_of(points->at[i]);
        AUTO(char) line = string_format("\n%s\n", place);
        if (strstr(buf_text(&visited), line) == NULL) {
            buf_append_text(&fresh, line + 1);
        }
    }
    if (fresh.size > 0) {
        SCOPED(descriptor) fd = open(visited_path, O_WRONLY | O_APPEND | O_CLOEXEC);
        if (file_write_fully(fd, buf_span(&fresh), &err) != ST_OK) {
            abort();
        }
        die();
    }
    pthread_mutex_unlock(&visited_lock);
}

/* The trap says "kill PATTERN" or "hold PATTERN". Of all who match, the one that renames it wins.
 */
static void spring_trap(const char *name)
{
    SCOPED(buf) trap = {0};
    error unset = {0};
    if (file_load(trap_path, FILE_MAX_SIZE, &trap, &unset) != ST_OK) {
        return;
    }
    const char *pattern = strchr(buf_text(&trap), ' ');
    AUTO(char) place = place_of(name);
    AUTO(char) subject = string_format("%s %s", current.request_id, place);
    AUTO(char) sprung = string_format("%s.%d", trap_path, getpid());
    if (pattern == NULL || fnmatch(pattern + 1, subject, 0) != 0 ||
        rename(trap_path, sprung) != 0) {
        return;
    }
    if (text_starts_with(buf_text(&trap), "kill ")) {
        die();
    }
    while (access(sprung, F_OK) == 0) {
        clock_sleep(MILLISECOND_US);
    }
}

static void pass_all(const names *points)
{
    if (visited_path != NULL && points->count > 0) {
        die_if_new(points);
    }
    for (size_t i = 0; trap_path != NULL && i < points->count; i++) {
        spring_trap(points->at[i]);
    }
}

void crash_pass(const char *name)
{
    if (is_watched()) {
        SCOPED(names) points = {0};
        names_add(&points, name);
        pass_all(&points);
    }
}

static bool may_have_written(const char *sql, PGresult *result)
{
    const char *tag = PQcmdStatus(result);
    const bool counts_changes = text_starts_with(tag, "INSERT") ||
                                text_starts_with(tag, "UPDATE") ||
                                text_starts_with(tag, "DELETE") || text_starts_with(tag, "COPY");

    /* The server does not count what a WITH changed. */
    return (counts_changes && !text_equal(PQcmdTuples(result), "0")) ||
           regexec(&writing_with, sql, 0, NULL, 0) == 0;
}

/* In a test build, CMake starts each embedded statement with its name, as a comment. */
static char *name_of(const char *sql)
{
    if (!text_starts_with(sql, "/* ")) {
        return string_copy("sql:composed");
    }
    const char *name = sql + strlen("/* ");
    return string_copy_part(name, strcspn(name, " "));
}

void crash_pass_statement(names *uncommitted, const PGconn *conn, const char *sql, PGresult *result)
{
    const ExecStatusType outcome = PQresultStatus(result);
    if (!is_watched() || (outcome != PGRES_COMMAND_OK && outcome != PGRES_TUPLES_OK)) {
        return;
    }
    if (may_have_written(sql, result)) {
        AUTO(char) name = name_of(sql);
        names_add(uncommitted, name);
    }
    if (PQtransactionStatus(conn) == PQTRANS_IDLE) {
        names_sort(uncommitted);
        pass_all(uncommitted);
        names_clear(uncommitted);
    }
}

#endif
