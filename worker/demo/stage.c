#include "worker/demo/stage.h"

#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/names.h"
#include "base/process.h"
#include "worker/embedded.h"
#include "worker/embedded_home.h"
#include "worker/signals.h"

enum {
    WALK_DESCRIPTORS = 32
};

#define POLL_US (2 * MILLISECOND_US)

/* import leaves out a folder of this name, so the user's folder may be the one that holds it. */
#define FOLDER_TEMPLATE ".keyturn-demo-XXXXXX"

static status make_folder(demo_stage *stage, error *err)
{
    const char *chosen = getenv("TMPDIR");
    const char *parent = chosen != NULL && chosen[0] != '\0' ? chosen : "/tmp";
    AUTO(char) folder = path_join(parent, FOLDER_TEMPLATE);
    if (mkdtemp(folder) == NULL) {
        error_set_errno(err, "cannot make a workspace in %s", parent);
        error_hint(err, "set TMPDIR to a folder that you can write to");
        return ST_USAGE;
    }
    stage->folder = TAKE(folder);
    stage->config_path = path_join(stage->folder, "keyturn.ini");
    return ST_OK;
}

status demo_stage_open(demo_stage *stage, error *err)
{
    stage->opened_us = clock_now_us();
    stage->activity = "starting a private PostgreSQL";
    stage->program = realpath("/proc/self/exe", NULL);
    if (stage->program == NULL) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot find this program through /proc");
    }
    PASS(make_folder(stage, err));
    PASS(demo_stage_run(stage, WORDS("init", "--", stage->folder), NULL, err));
    PASS(demo_stage_configure(stage, "main", "[root main]\ntype = file\npath = root.key\n", err));

    /* Here and not in a child, which could be killed with the server half started. */
    AUTO(embedded) server = NULL;
    PASS(embedded_open(stage->folder, &server, err));
    const status result = embedded_start(server, err);
    if (strstr(err->hint, EMBEDDED_LOG) != NULL) {
        /* That log goes with the workspace. */
        error_hint(err, "set TMPDIR to a local folder that has room for a database");
    }
    return result;
}

status demo_stage_configure(const demo_stage *stage, const char *root, const char *roots,
                            error *err)
{
    AUTO(char) text = string_format("[keyturn]\n"
                                    "database = embedded\n"
                                    "root = %s\n"
                                    "key_cache = 0\n"
                                    "retire_after = 0\n"
                                    "shred_after = 0\n"
                                    "lease = 2s\n"
                                    "%s"
                                    "[source files]\n"
                                    "type = dir\n"
                                    "path = objects\n",
                                    root, roots);
    (void)unlink(stage->config_path);
    return file_create(stage->config_path, 0600, span_of_text(text), err);
}

/* In a session of its own, so that Ctrl-C reaches only this process, which then ends it. */
static status start(const demo_stage *stage, const char *const *words, int output, pid_t *child,
                    error *err)
{
    SCOPED(names) argv = {0};
    names_add(&argv, stage->program);
    names_add(&argv, "--json");
    names_add(&argv, "-c");
    names_add(&argv, stage->config_path);
    for (; *words != NULL; words++) {
        names_add(&argv, *words);
    }
    names_add(&argv, NULL);

    const process_plan plan = {
        .argv = (const char *const *)argv.at,
        .environment = (const char *const *)environ,
        .fds = {-1, output, -1, -1},
        .own_session = true,
    };
    PASS(signals_proceed(err));
    return process_start(&plan, child, err);
}

static void kill_child(pid_t child)
{
    error ignored = {0};
    kill(child, SIGKILL);
    (void)process_wait(child, "keyturn", &ignored);
}

/* The code is a shell's: 128 and its number for a signal. */
static status await(demo_stage *stage, pid_t child, int *code, error *err)
{
    int outcome = 0;
    pid_t ended = 0;
    while ((ended = waitpid(child, &outcome, WNOHANG)) == 0 && !signals_caught()) {
        progress_bar_draw(&stage->bar, &(progress_state){.title = stage->activity});
        clock_sleep(POLL_US);
    }
    if (ended < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot wait for a command");
    }
    if (ended == 0) {
        kill_child(child);
    }
    *code = WIFSIGNALED(outcome) ? 128 + WTERMSIG(outcome) : WEXITSTATUS(outcome);
    return signals_proceed(err);
}

static status explain(const char *verb, int code, const json_t *answer, error *err)
{
    const json_t *first_failure = json_array_get(json_object_get(answer, "failures"), 0);
    const char *cause = json_get_text(answer, "error");
    cause = cause != NULL ? cause : json_get_text(first_failure, "error");
    error_set(err, "`keyturn %s` exited with %d%s%s", verb, code, cause != NULL ? ": " : "",
              cause != NULL ? cause : "");
    return ST_FAILED;
}

status demo_stage_expect(demo_stage *stage, const char *const *words, int wanted, json_t **answer,
                         error *err)
{
    SCOPED(descriptor) output = memfd_create("answer", MFD_CLOEXEC);
    if (output < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot keep a command's output");
    }
    pid_t child = 0;
    int code = 0;
    PASS(start(stage, words, output, &child, err));
    PASS(await(stage, child, &code, err));

    AUTO(json_t) document = lseek(output, 0, SEEK_SET) == 0 ? json_loadfd(output, 0, NULL) : NULL;
    if (code != wanted) {
        return explain(words[0], code, document, err);
    }
    if (document == NULL) {
        return FAIL(err, ST_FAILED, "`keyturn %s` printed no JSON document", words[0]);
    }
    if (answer != NULL) {
        *answer = TAKE(document);
    }
    return ST_OK;
}

status demo_stage_run(demo_stage *stage, const char *const *words, json_t **answer, error *err)
{
    return demo_stage_expect(stage, words, 0, answer, err);
}

status demo_stage_start_worker(demo_stage *stage, error *err)
{
    pid_t child = 0;
    PASS(start(stage, WORDS("worker", "--drain"), -1, &child, err));
    stage->worker = child;
    return ST_OK;
}

status demo_stage_check_worker(demo_stage *stage, error *err)
{
    if (waitpid(stage->worker, NULL, WNOHANG) == 0) {
        return ST_OK;
    }
    stage->worker = 0;
    return FAIL(err, ST_FAILED, "the worker ended before it could be killed");
}

void demo_stage_kill_worker(demo_stage *stage)
{
    if (stage->worker != 0) {
        kill_child(stage->worker);
    }
    stage->worker = 0;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *place)
{
    (void)info;
    (void)kind;
    (void)place;
    return remove(path);
}

static status remove_workspace(const char *folder, error *err)
{
    AUTO(embedded) server = NULL;
    bool was_running = false;
    PASS(embedded_open(folder, &server, err));
    PASS(embedded_stop(server, &was_running, err));
    if (nftw(folder, remove_entry, WALK_DESCRIPTORS, FTW_DEPTH | FTW_PHYS) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot remove %s", folder);
    }
    return ST_OK;
}

status demo_stage_close(demo_stage *stage, error *err)
{
    progress_bar_clear(&stage->bar);
    demo_stage_kill_worker(stage);
    const status result = stage->folder != NULL ? remove_workspace(stage->folder, err) : ST_OK;
    free(stage->folder);
    free(stage->config_path);
    free(stage->program);
    *stage = (demo_stage){0};
    return result;
}
