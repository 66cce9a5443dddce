#include "base/process.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/file.h"
#include "tests/support/check.h"

static status run(const char *command)
{
    return process_shell(&(shell_command){.command = command}, ERR);
}

static void says_how_a_command_ended(void)
{
    CHECK_OK(run("true"));
    CHECK_FAILS(run("exit 3"), ST_FAILED, "exited with status 3");
    CHECK_FAILS(run("kill -KILL $$"), ST_FAILED, "ended by signal 9");

    const shell_command lost = {.command = "true", .folder = "/no/such/folder"};
    CHECK_FAILS(process_shell(&lost, ERR), ST_FAILED, "cannot enter /no/such/folder");
    const process_plan missing = {
        .argv = (const char *const[]){"/no/such/program", NULL},
        .environment = (const char *const[]){NULL},
        .fds = {-1, -1, -1, -1},
    };
    CHECK_FAILS(process_run(&missing, ERR), ST_FAILED, "cannot run /no/such/program: No such");
    CHECK_FAILS(process_detach(&missing, ERR), ST_FAILED, "cannot run /no/such/program: No such");
}

static void passes_folder_and_variables(void)
{
    setenv("KEPT", "kept", 1);
    setenv("CHANGED", "old", 1);
    const shell_command shell = {
        .command = "printf '%s|' \"$KEPT\" \"$CHANGED\" \"$ADDED\" 'a  *' >out",
        .folder = test_folder(),
        .variables = (const char *const[]){"CHANGED=new", "ADDED=$(exit 1); 'x'", NULL},
    };
    REQUIRE_OK(process_shell(&shell, ERR));

    AUTO(char) path = path_join(shell.folder, "out");
    SCOPED(buf) text = {0};
    REQUIRE_OK(file_load(path, 100, &text, ERR));
    CHECK_TEXT(buf_text(&text), "kept|new|$(exit 1); 'x'|a  *|");
}

static void gives_a_clean_start(void)
{
    SCOPED(descriptor) inheritable = fcntl(STDERR_FILENO, F_DUPFD, 40);
    AUTO(char) not_inherited = string_format("test ! -e /proc/$$/fd/%d", inheritable);
    CHECK_OK(run(not_inherited));
    CHECK_OK(run("test /proc/$$/fd/0 -ef /dev/null && test /proc/$$/fd/1 -ef /proc/$$/fd/2"));
    CHECK_OK(run("! grep -q hunter2 /proc/$$/cmdline /proc/self/environ"));

    /* The test frame ignores SIGPIPE. */
    CHECK_FAILS(run("kill -PIPE $$"), ST_FAILED, "ended by signal 13");

    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &blocked, NULL);
    CHECK_FAILS(run("kill -TERM $$"), ST_FAILED, "ended by signal 15");
    pthread_sigmask(SIG_UNBLOCK, &blocked, NULL);

    (void)signal(SIGCHLD, SIG_IGN);
    CHECK_FAILS(run("exit 4"), ST_FAILED, "exited with status 4");
}

static status until_ready(void *path, error *err)
{
    return access(path, F_OK) == 0 ? FAIL(err, ST_STOPPED, "asked to stop") : ST_OK;
}

static void stopping_ends_all_that_it_started(void)
{
    const char *folder = test_folder();
    AUTO(char) ready = path_join(folder, "ready");
    const shell_command shell = {
        .command = "trap '' TERM; flock lock sh -c 'touch ready; sleep 900' & wait",
        .folder = folder,
        .proceed = until_ready,
        .self = ready,
    };
    CHECK_FAILS(process_shell(&shell, ERR), ST_STOPPED, "asked to stop");

    AUTO(char) lock = path_join(folder, "lock");
    SCOPED(descriptor) fd = open(lock, O_RDONLY | O_CLOEXEC);
    CHECK(flock(fd, LOCK_EX) == 0);
}

static void *run_several(void *unused)
{
    for (int code = 1; code <= 10; code++) {
        AUTO(char) command = string_format("exit %d", code);
        AUTO(char) wanted = string_format("status %d", code);
        CHECK_FAILS(run(command), ST_FAILED, wanted);
    }
    return unused;
}

static void threads_keep_their_children_apart(void)
{
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        REQUIRE(pthread_create(&threads[i], NULL, run_several, NULL) == 0);
    }
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], NULL);
    }
}

THREADED_TESTS(TEST(says_how_a_command_ended), TEST(passes_folder_and_variables),
               TEST(gives_a_clean_start), TEST(stopping_ends_all_that_it_started),
               TEST(threads_keep_their_children_apart))
