#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/clock.h"
#include "base/process.h"

/* The command may hold a password, and every user can read a process's arguments. */
#define COMMAND_VARIABLE "KEYTURN_SHELL_COMMAND"
#define RUN_VARIABLE "eval \"unset " COMMAND_VARIABLE "; $" COMMAND_VARIABLE "\""

#define GRACE_US (2 * SECOND_US)
#define POLL_US (50 * MILLISECOND_US)

static size_t list_size(const char *const *list)
{
    size_t count = 0;
    while (list != NULL && list[count] != NULL) {
        count++;
    }
    return count;
}

static bool is_set_in(const char *variable, const char *const *list, size_t count)
{
    const size_t size = strcspn(variable, "=") + 1;
    for (size_t i = 0; i < count; i++) {
        if (strncmp(list[i], variable, size) == 0) {
            return true;
        }
    }
    return false;
}

/* The caller frees the array. Its strings are borrowed. */
static const char **merge_environment(const char *command, const char *const *additions)
{
    const char *const *inherited = (const char *const *)environ;
    const char **merged =
        memory_new(list_size(additions) + list_size(inherited) + 2, sizeof *merged);

    size_t count = 0;
    merged[count++] = command;
    for (; additions != NULL && *additions != NULL; additions++) {
        merged[count++] = *additions;
    }
    const size_t added = count;
    for (; inherited != NULL && *inherited != NULL; inherited++) {
        if (!is_set_in(*inherited, merged, added)) {
            merged[count++] = *inherited;
        }
    }
    return merged;
}

static status start_shell(const shell_command *shell, pid_t *child, error *err)
{
    SCOPED(buf) command = {0};
    buf_format(&command, COMMAND_VARIABLE "=%s", shell->command);
    const char **environment = merge_environment(buf_text(&command), shell->variables);

    const process_plan plan = {
        .argv = (const char *const[]){"/bin/sh", "-c", RUN_VARIABLE, NULL},
        .environment = environment,
        .folder = shell->folder,
        .fds = {-1, STDERR_FILENO, STDERR_FILENO, -1},
        .own_session = true,
    };
    const status result = process_start(&plan, child, err);
    free(environment);
    return result;
}

/* Leaves the child to be waited for, so that its id cannot pass to another process yet. */
static bool ends_within(pid_t child, int64_t duration_us)
{
    const int64_t deadline_us = clock_steady_us() + duration_us;
    do {
        siginfo_t info = {0};
        if (waitid(P_PID, (id_t)child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
            info.si_pid != 0) {
            return true;
        }
        clock_sleep(5 * MILLISECOND_US);
    } while (clock_steady_us() < deadline_us);
    return false;
}

static void end_group(pid_t child)
{
    kill(-child, SIGTERM);
    ends_within(child, GRACE_US);
    kill(-child, SIGKILL);

    error ignored = {0};
    const status outcome = process_wait(child, "the command", &ignored);
    (void)outcome;
}

status process_shell(const shell_command *shell, error *err)
{
    pid_t child = 0;
    PASS(start_shell(shell, &child, err));

    while (shell->proceed != NULL && !ends_within(child, POLL_US)) {
        const status result = shell->proceed(shell->self, err);
        if (result != ST_OK) {
            end_group(child);
            return result;
        }
    }
    return process_wait(child, "the command", err);
}
