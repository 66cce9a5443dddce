#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/file.h"

/* The pipe on which a child says why it could not start. A successful exec closes it. */
enum {
    REPORT_FD = PROCESS_FD_COUNT
};

typedef enum {
    STEP_PREPARE,
    STEP_USER,
    STEP_FOLDER,
    STEP_EXEC,
} child_step;

typedef struct {
    child_step step;
    int number;
} child_report;

/* From here to become_program, all runs between fork and exec: no stdio, and no allocation. */

static _Noreturn void give_up(int report_fd, child_step step)
{
    const child_report report = {step, errno};
    _exit(write(report_fd, &report, sizeof report) < 0 ? 126 : 127);
}

static void reset_signals(void)
{
    for (int number = 1; number < NSIG; number++) {
        (void)signal(number, SIG_DFL);
    }
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

/* All are first moved out of the way, since one may sit where another is to go. */
static void arrange_descriptors(const process_plan *plan, int report_fd)
{
    const int report = fcntl(report_fd, F_DUPFD, REPORT_FD + 1);
    if (report < 0) {
        give_up(report_fd, STEP_PREPARE);
    }
    close(report_fd);

    int moved[PROCESS_FD_COUNT];
    for (int i = 0; i < PROCESS_FD_COUNT; i++) {
        const bool given = fcntl(plan->fds[i], F_GETFD) >= 0;
        moved[i] = fcntl(given ? plan->fds[i] : open("/dev/null", O_RDWR), F_DUPFD, REPORT_FD + 1);
    }
    for (int i = 0; i < PROCESS_FD_COUNT; i++) {
        if (moved[i] < 0 || dup2(moved[i], i) < 0) {
            give_up(report, STEP_PREPARE);
        }
    }
    if (dup3(report, REPORT_FD, O_CLOEXEC) < 0) {
        give_up(report, STEP_PREPARE);
    }
    closefrom(REPORT_FD + 1);
}

static _Noreturn void become_program(const process_plan *plan, bool detached, int report_fd)
{
    if (detached) {
        const pid_t grandchild = fork();
        if (grandchild < 0) {
            give_up(report_fd, STEP_PREPARE);
        }
        if (grandchild > 0) {
            _exit(0);
        }
    }
    if (plan->own_session) {
        setsid();
    }
    arrange_descriptors(plan, report_fd);
    reset_signals();

    const process_user *user = plan->user;
    if (user != NULL &&
        (setgroups(0, NULL) != 0 || setgid(user->gid) != 0 || setuid(user->uid) != 0)) {
        give_up(REPORT_FD, STEP_USER);
    }
    if (plan->folder != NULL && chdir(plan->folder) != 0) {
        give_up(REPORT_FD, STEP_FOLDER);
    }
    execve(plan->argv[0], (char *const *)plan->argv, (char *const *)plan->environment);
    give_up(REPORT_FD, STEP_EXEC);
}

static status explain(const process_plan *plan, child_report report, error *err)
{
    errno = report.number;
    if (report.step == STEP_USER) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot run %s as user %u", plan->argv[0],
                          plan->user->uid);
    }
    if (report.step == STEP_FOLDER) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot enter %s", plan->folder);
    }
    return FAIL_ERRNO(err, ST_FAILED, "cannot run %s", plan->argv[0]);
}

static pid_t fork_program(const process_plan *plan, bool detached, int report_fd)
{
    /* If whoever started this process ignored SIGCHLD, no child could be waited for. */
    struct sigaction action;
    if (sigaction(SIGCHLD, NULL, &action) == 0 && action.sa_handler == SIG_IGN) {
        (void)signal(SIGCHLD, SIG_DFL);
    }

    /* None of this process's handlers may run in the child. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const pid_t child = fork();
    if (child == 0) {
        become_program(plan, detached, report_fd);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return child;
}

static status launch(const process_plan *plan, bool detached, pid_t *child, error *err)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot run %s", plan->argv[0]);
    }
    SCOPED(descriptor) listening = ends[0];
    SCOPED(descriptor) reporting = ends[1];
    *child = fork_program(plan, detached, reporting);
    if (*child < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot run %s", plan->argv[0]);
    }
    descriptor_clear(&reporting);

    child_report report = {0};
    size_t got = 0;
    if (file_read_fully(listening, &report, sizeof report, &got, err) != ST_OK || got == 0) {
        return ST_OK;
    }
    while (waitpid(*child, NULL, 0) < 0 && errno == EINTR) {
    }
    return explain(plan, report, err);
}

status process_start(const process_plan *plan, pid_t *child, error *err)
{
    return launch(plan, false, child, err);
}

status process_wait(pid_t child, const char *name, error *err)
{
    int outcome = 0;
    while (waitpid(child, &outcome, 0) < 0) {
        if (errno != EINTR) {
            return FAIL_ERRNO(err, ST_FAILED, "cannot wait for %s", name);
        }
    }
    if (WIFSIGNALED(outcome)) {
        return FAIL(err, ST_FAILED, "%s was ended by signal %d", name, WTERMSIG(outcome));
    }
    if (WEXITSTATUS(outcome) != 0) {
        return FAIL(err, ST_FAILED, "%s exited with status %d", name, WEXITSTATUS(outcome));
    }
    return ST_OK;
}

status process_run(const process_plan *plan, error *err)
{
    pid_t child = 0;
    PASS(process_start(plan, &child, err));
    return process_wait(child, basename(plan->argv[0]), err);
}

status process_detach(const process_plan *plan, error *err)
{
    pid_t middle = 0;
    PASS(launch(plan, true, &middle, err));
    return process_wait(middle, basename(plan->argv[0]), err);
}
