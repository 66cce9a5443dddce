#include "worker/demo/story.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "worker/command.h"
#include "worker/demo/originals.h"
#include "worker/output.h"

/* The first is the one that is shredded. */
static const char *const SAMPLE_TENANTS[] = {"initech", "acme", "globex"};

enum {
    SAMPLE_FILES = 500,
    TENANTS_MAX = COUNT_OF(SAMPLE_TENANTS) + 1,
    KILL_AFTER_FILES = 150,
};

/* So the sample files alone would take ten seconds, of which the worker is left one. */
#define FILES_PER_SECOND "150"
#define ROTATION "demo-rotation"
#define POLL_US (50 * MILLISECOND_US)

#define OLD_ROOT "[root main]\ntype = file\npath = root.key\n"
#define NEW_ROOT "[root next]\ntype = file\npath = next.key\n"

typedef struct {
    demo_stage *stage;
    const char *own_files;
    bool is_quiet;
    json_t *figures; /* of the scene in play */

    originals tenants[TENANTS_MAX];
    size_t tenant_count;
    int64_t files;
    names new_keys; /* each tenant's, as they were at the kill */
} story;

static void story_clear(story *self)
{
    for (size_t i = 0; i < self->tenant_count; i++) {
        free(self->tenants[i].folder);
    }
    names_clear(&self->new_keys);
}

PRINTF_LIKE(2) static void tell(const story *self, const char *text, ...)
{
    va_list args;
    va_start(args, text);
    AUTO(char) line = string_vformat(text, args);
    va_end(args);

    progress_bar_clear(&self->stage->bar);
    if (!self->is_quiet) {
        say("%s", line);
        (void)fflush(stdout);
    }
}

/* Keeps a figure for --json, and returns it as it is told. */
static label count(const story *self, const char *name, int64_t number)
{
    json_object_set_new(self->figures, name, json_integer(number));
    return text_count((uint64_t)number);
}

static label size(const story *self, int64_t bytes)
{
    json_object_set_new(self->figures, "bytes", json_integer(bytes));
    return text_bytes((uint64_t)bytes);
}

static status require(const char *what, int64_t got, int64_t wanted, error *err)
{
    return got == wanted
               ? ST_OK
               : FAIL(err, ST_FAILED, "%s: %" PRId64 " instead of %" PRId64, what, got, wanted);
}

static int64_t rewritten(const json_t *job)
{
    return json_get_number(json_object_get(job, "counts"), "rewritten");
}

static status compare_from(const story *self, size_t first, comparison *found, error *err)
{
    progress_bar_clear(&self->stage->bar);
    return originals_compare(self->stage->config_path, self->tenants + first,
                             self->tenant_count - first, found, err);
}

/* Lists the ids of the tenants' data keys in that state. */
static status list_keys(const story *self, const char *state, names *ids, error *err)
{
    for (size_t i = 0; i < self->tenant_count; i++) {
        AUTO(json_t) answer = NULL;
        PASS(demo_stage_run(self->stage, WORDS("keys", self->tenants[i].tenant), &answer, err));
        const json_t *keys = json_object_get(answer, "deks");
        for (size_t n = 0; n < json_array_size(keys); n++) {
            if (text_equal(json_get_text(json_array_get(keys, n), "state"), state)) {
                names_add(ids, json_get_text(json_array_get(keys, n), "key_id"));
            }
        }
    }
    return ST_OK;
}

/* Counts the files whose headers name one of the new keys. */
static status count_moved(const story *self, int64_t *moved, error *err)
{
    AUTO(json_t) answer = NULL;
    PASS(demo_stage_run(self->stage, WORDS("verify", "--all", "--dry-run"), &answer, err));
    const json_t *census = json_object_get(answer, "keys");
    *moved = 0;
    for (size_t i = 0; i < json_array_size(census); i++) {
        const json_t *line = json_array_get(census, i);
        const char *id = json_get_text(line, "key_id");
        if (id != NULL && names_contain(&self->new_keys, id)) {
            *moved += json_get_number(line, "items");
        }
    }
    return ST_OK;
}

static status import(story *self, originals *set, json_t **answer, error *err)
{
    PASS(demo_stage_run(self->stage,
                        WORDS("import", "--skip-unusable", "--", set->tenant, set->folder), answer,
                        err));
    set->items = json_get_number(*answer, "items");
    self->files += set->items;
    return ST_OK;
}

static status load_own_files(story *self, error *err)
{
    AUTO(json_t) answer = NULL;
    originals *set = &self->tenants[self->tenant_count++];
    *set = (originals){"yours", string_copy(self->own_files), 0, self->stage->opened_us};
    PASS(import(self, set, &answer, err));

    const int64_t bytes = json_get_number(answer, "bytes");
    const int64_t skipped = json_get_number(answer, "skipped");
    json_object_set_new(self->figures, "own_bytes", json_integer(bytes));
    AUTO(char) aside = string_format("; %s skipped", count(self, "own_skipped", skipped).text);
    tell(self, "   a fourth tenant has a copy of your %s file%s (%s)%s",
         count(self, "own_files", set->items).text, text_plural((uint64_t)set->items),
         text_bytes((uint64_t)bytes).text, skipped > 0 ? aside : "");
    return ST_OK;
}

static status load(story *self, error *err)
{
    int64_t bytes = 0;
    for (size_t i = 0; i < COUNT_OF(SAMPLE_TENANTS); i++) {
        AUTO(json_t) answer = NULL;
        originals *set = &self->tenants[self->tenant_count++];
        set->tenant = SAMPLE_TENANTS[i];
        set->folder = string_format("%s/originals/%s", self->stage->folder, set->tenant);
        PASS(originals_make_up(set->folder, SAMPLE_FILES, err));
        PASS(import(self, set, &answer, err));
        PASS(require("files imported", set->items, SAMPLE_FILES, err));
        bytes += json_get_number(answer, "bytes");
    }
    tell(self, "   acme, globex and initech have %s files (%s), under a key each",
         count(self, "files", self->files).text, size(self, bytes).text);
    return self->own_files != NULL ? load_own_files(self, err) : ST_OK;
}

static status rotate_keks(story *self, error *err)
{
    AUTO(json_t) job = NULL;
    PASS(demo_stage_run(self->stage, WORDS("rotate", "kek", "--all", "--run"), &job, err));
    PASS(require("data keys rewrapped", rewritten(job), (int64_t)self->tenant_count, err));
    tell(self, "   %s data keys rewrapped under new tenant keys, without touching a file",
         count(self, "rewrapped", rewritten(job)).text);
    return ST_OK;
}

static status await_midway(const story *self, error *err)
{
    for (;;) {
        AUTO(json_t) job = NULL;
        PASS(demo_stage_run(self->stage, WORDS("jobs", "show", ROTATION), &job, err));
        PASS(demo_stage_check_worker(self->stage, err));
        const int64_t done = json_get_number(json_object_get(job, "progress"), "items_done");
        if (done >= KILL_AFTER_FILES && rewritten(job) > 0) {
            return ST_OK;
        }
        clock_sleep(POLL_US);
    }
}

static status kill_midway(story *self, error *err)
{
    PASS(demo_stage_run(self->stage,
                        WORDS("rotate", "dek", "--all", "--id", ROTATION, "--max-items-per-second",
                              FILES_PER_SECOND),
                        NULL, err));
    PASS(demo_stage_start_worker(self->stage, err));
    PASS(await_midway(self, err));
    const pid_t worker = self->stage->worker;
    demo_stage_kill_worker(self->stage);

    int64_t moved = 0;
    PASS(list_keys(self, "active", &self->new_keys, err));
    PASS(count_moved(self, &moved, err));
    if (moved == 0 || moved == self->files) {
        return FAIL(err, ST_FAILED, "the worker was not killed midway");
    }
    tell(self, "   kill -9 %d leaves %s files under the new keys and %s under the old", worker,
         count(self, "under_new_keys", moved).text,
         count(self, "under_old_keys", self->files - moved).text);

    comparison found;
    PASS(compare_from(self, 0, &found, err));
    tell(self, "   all %s still decrypt",
         count(self, "readable", found.equal.items + found.changed).text);
    return ST_OK;
}

static status resume(story *self, error *err)
{
    SCOPED(names) old_keys = {0};
    int64_t moved = 0;
    PASS(demo_stage_run(self->stage, WORDS("jobs", "cap", ROTATION, "--max-items-per-second", "0"),
                        NULL, err));
    PASS(demo_stage_run(self->stage, WORDS("jobs", "resume", ROTATION, "--run"), NULL, err));
    PASS(count_moved(self, &moved, err));
    PASS(list_keys(self, "superseded", &old_keys, err));
    PASS(require("files under the new keys", moved, self->files, err));
    PASS(require("superseded keys", (int64_t)old_keys.count, (int64_t)self->tenant_count, err));
    tell(self, "   all %s are under the same %s new keys: the crash made no others",
         count(self, "under_new_keys", moved).text,
         count(self, "new_keys", (int64_t)self->new_keys.count).text);
    return ST_OK;
}

static status rotate_root(story *self, error *err)
{
    AUTO(json_t) job = NULL;
    AUTO(char) old_path = path_join(self->stage->folder, "root.key");
    AUTO(char) new_path = path_join(self->stage->folder, "next.key");
    PASS(demo_stage_run(self->stage, WORDS("keygen", "--", new_path), NULL, err));
    PASS(demo_stage_configure(self->stage, "main", OLD_ROOT NEW_ROOT, err));
    PASS(demo_stage_run(self->stage, WORDS("rotate", "root", "next", "--run"), &job, err));
    PASS(require("tenant keys rewrapped", rewritten(job), (int64_t)self->tenant_count, err));

    PASS(demo_stage_configure(self->stage, "next", NEW_ROOT, err));
    if (unlink(old_path) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot remove %s", old_path);
    }
    tell(self, "   %s tenant keys moved to the new root; the old root's file is deleted",
         count(self, "rewrapped", rewritten(job)).text);
    return ST_OK;
}

static status retire(story *self, error *err)
{
    SCOPED(names) destroyed = {0};
    PASS(demo_stage_run(self->stage, WORDS("retire", "--all", "--run"), NULL, err));
    PASS(list_keys(self, "destroyed", &destroyed, err));
    PASS(require("keys destroyed", (int64_t)destroyed.count, (int64_t)self->tenant_count, err));
    tell(self, "   two scans found nothing under the %s old data keys, which are destroyed",
         count(self, "destroyed", (int64_t)destroyed.count).text);
    return ST_OK;
}

static status shred(story *self, error *err)
{
    const char *tenant = self->tenants[0].tenant;
    const char *const *get = WORDS("get", tenant, "file-001", "/dev/null");
    AUTO(json_t) refusal = NULL;
    PASS(demo_stage_run(self->stage, get, NULL, err));
    PASS(demo_stage_run(self->stage, WORDS("shred", tenant, "--reason", "demo", "--yes", "--run"),
                        NULL, err));
    PASS(demo_stage_expect(self->stage, get, EXIT_NOT_FOUND, &refusal, err));

    json_object_set_new(self->figures, "tenant", json_string(tenant));
    json_object_set(self->figures, "get_error", json_object_get(refusal, "error"));
    tell(self, "   its keys are destroyed, and `keyturn get` exits with %s:",
         count(self, "get_exit_code", EXIT_NOT_FOUND).text);
    tell(self, "   %s", json_get_text(refusal, "error"));
    return ST_OK;
}

static status check(story *self, error *err)
{
    comparison found;
    PASS(compare_from(self, 1, &found, err));
    tell(self, "   the other %s tenants' %s files (%s) equal the originals",
         count(self, "tenants", (int64_t)self->tenant_count - 1).text,
         count(self, "files", found.equal.items).text, size(self, found.equal.bytes).text);

    const label changed = count(self, "changed", found.changed);
    if (found.changed > 0) {
        tell(self, "   %s more decrypt, but your originals have changed meanwhile", changed.text);
    }
    return ST_OK;
}

static const struct {
    const char *name;
    const char *title;
    const char *command;
    status (*play)(story *self, error *err);
} SCENES[] = {
    {"load", "Load tenants", "keyturn import TENANT DIR", load},
    {"rotate_kek", "Rotate tenant keys", "keyturn rotate kek --all --run", rotate_keks},
    {"kill", "Rotate data keys, and crash", "keyturn rotate dek --all; keyturn worker",
     kill_midway},
    {"resume", "Resume", "keyturn jobs resume ID --run", resume},
    {"rotate_root", "Rotate the root key", "keyturn rotate root next --run", rotate_root},
    {"retire", "Retire the old data keys", "keyturn retire --all --run", retire},
    {"shred", "Shred a tenant", "keyturn shred initech --reason demo --run", shred},
    {"check", "Check every remaining byte", "", check},
};

status demo_story_play(demo_stage *stage, const char *own_files, bool is_quiet, json_t *figures,
                       error *err)
{
    SCOPED(story) self = {.stage = stage, .own_files = own_files, .is_quiet = is_quiet};
    stage->activity = "   working";
    for (size_t i = 0; i < COUNT_OF(SCENES); i++) {
        const bool has_command = SCENES[i].command[0] != '\0';
        tell(&self, "%zu. %-*s%s%s", i + 1, has_command ? 30 : 0, SCENES[i].title,
             has_command ? "$ " : "", SCENES[i].command);

        self.figures = json_object();
        json_object_set_new(figures, SCENES[i].name, self.figures);
        TRY(SCENES[i].play(&self, err), err, "the demo stopped at step %zu", i + 1);
    }
    return ST_OK;
}
