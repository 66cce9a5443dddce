/* demo: the whole life of a few tenants, in a throwaway workspace. */
#include <fcntl.h>

#include "base/file.h"
#include "worker/commands/commands.h"
#include "worker/demo/story.h"
#include "worker/output.h"
#include "worker/signals.h"

static status check_folder(const char *path, error *err)
{
    SCOPED(descriptor) folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0) {
        error_set_errno(err, "cannot read the folder %s", path);
        error_hint(err, "name a folder of files, or none for sample data");
        return ST_USAGE;
    }
    return ST_OK;
}

static void print_ending(const json_t *figures)
{
    (void)figures;
    say("%s", "");
    say("Every check passed, and the workspace is gone. `keyturn init` makes your own.");
}

static status run_demo(invocation *call, error *err)
{
    const char *own_files = call->operands.count > 0 ? call->operands.at[0] : NULL;
    if (own_files != NULL) {
        PASS(check_folder(own_files, err));
    }
    signals_catch_every();

    AUTO(json_t) figures = json_object();
    demo_stage stage = {0};
    status result = demo_stage_open(&stage, err);
    if (result == ST_OK) {
        result = demo_story_play(&stage, own_files, call->json, figures, err);
    }

    error leftover = {0};
    const status closed = demo_stage_close(&stage, result == ST_OK ? err : &leftover);
    if (result != ST_OK && closed != ST_OK) {
        say_error(&leftover);
    }
    PASS(result);
    PASS(closed);
    invocation_answer(call, TAKE(figures), print_ending);
    return ST_OK;
}

const command COMMAND_DEMO = {
    .name = "demo",
    .operands = "[DIR]",
    .most = 1,
    .summary = "Show the life of a few tenants, in a throwaway workspace",
    .details = "With DIR, one more tenant holds an encrypted copy of the files there, which are\n"
               "only read. The workspace is made in $TMPDIR, which needs room for two copies.",
    .example = "demo ~/documents",
    .run = run_demo,
};
