#include <fcntl.h>
#include <locale.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/actor.h"
#include "base/log.h"
#include "base/secret.h"
#include "worker/args.h"
#include "worker/help.h"
#include "worker/identity.h"
#include "worker/output.h"

static void prepare_process(void)
{
    /* Were one of these closed, the next file or socket would take its number and get our output.
     */
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0) {
            (void)open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
        }
    }
    secret_protect_process();

    /* A closed pipe and a file size limit are errors like any other. */
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    (void)setlocale(LC_CTYPE, "C.UTF-8");

    struct rlimit files = {0};
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = MAX_OF(files.rlim_cur, MIN_OF(files.rlim_max, 65536));
        (void)setrlimit(RLIMIT_NOFILE, &files);
    }
}

static status run(int argc, char **argv, invocation *call, error *err)
{
    PASS(args_parse(argc, argv, call, err));
    if (call->wants_help) {
        help_print(call);
    } else {
        PASS(call->chosen->run(call, err));
    }
    if (fflush(stdout) != 0 || ferror(stdout)) {
        return FAIL(err, ST_FAILED, "cannot write the result to standard output");
    }
    return ST_OK;
}

static void report(const invocation *call, status result, const error *problem)
{
    (log_is_json() ? log_error : say_error)(problem);
    if (call->json && !said_json()) {
        AUTO(json_t) document =
            json_pack("{s:o, s:o, s:s}", "error", json_text(problem->message), "hint",
                      json_text(problem->hint[0] != '\0' ? problem->hint : NULL), "status",
                      status_name(result));
        say_json(document);
    }
}

int main(int argc, char **argv)
{
    prepare_process();
    AUTO(char) actor = identity_operator();
    actor_set_default(actor);

    SCOPED(invocation) call = {0};
    error err = {0};
    const status result = run(argc, argv, &call, &err);
    if (call.loaded != NULL && result != ST_RETRY && call.exit != EXIT_UNREACHABLE) {
        app_finish(call.loaded);
    }
    if (result != ST_OK) {
        report(&call, result, &err);
        return (int)exit_code_of(result);
    }
    return (int)call.exit;
}
