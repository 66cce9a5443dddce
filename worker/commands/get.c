/* get and export: items out, as plaintext. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/fetch.h"
#include "worker/job_view.h"
#include "worker/output.h"
#include "worker/output_file.h"
#include "worker/signals.h"

typedef struct {
    output_file *file; /* get's one */
    const char *path;
    descriptor folder; /* export's, once there is something to put in it */
    int64_t bytes;
} outlet;

static void outlet_clear(outlet *self)
{
    if (self->file != NULL) {
        output_file_free(self->file);
    }
    descriptor_clear(&self->folder);
}

static status write_plaintext(void *context, void *file, span bytes, bool last, error *err)
{
    outlet *self = context;
    self->bytes += (int64_t)bytes.size;
    PASS(output_file_write(file, bytes, err));

    /* export syncs once, at the end. */
    return last ? output_file_commit(file, file == self->file, err) : ST_OK;
}

static void close_file(void *context, void *file)
{
    if (file != ((outlet *)context)->file) {
        output_file_free(file);
    }
}

static status reuse_file(void *context, const item *subject, void **file, error *err)
{
    (void)subject;
    outlet *self = context;
    self->bytes = 0;
    *file = self->file;
    return output_file_rewind(self->file, err);
}

static json_t *result_of(const invocation *call, const source *store, const outlet *out)
{
    return json_pack("{s:s, s:s, s:o, s:I}", "tenant", call->operands.at[0], "source",
                     source_describe(store)->name, "path", json_text(out->path), "bytes",
                     (json_int_t)out->bytes);
}

static status run_get(invocation *call, error *err)
{
    const char *tenant = call->operands.at[0];
    const char *name = call->operands.at[1];
    SCOPED(outlet) out = {.path = call->operands.count > 2 ? call->operands.at[2] : "-",
                          .folder = -1};
    if (call->json && strcmp(out.path, "-") == 0) {
        return FAIL_HINT(err, ST_USAGE, "name a FILE for the item",
                         "standard output cannot carry both the item and --json");
    }

    const workspace *space = NULL;
    source *store = NULL;
    PASS(flags_find_source(call, &store, err));
    PASS(source_check_name(store, tenant, name, err));
    PASS(invocation_connect(call, &space, err));
    PASS(output_file_open(out.path, &out.file, err));

    signals_catch();
    const destination to = {reuse_file, write_plaintext, close_file, &out};
    PASS(fetch_item(space, store, tenant, name, &to, err));
    if (call->json) {
        AUTO(json_t) result = result_of(call, store, &out);
        json_object_set_new(result, "name", json_text(name));
        say_json(result);
    }
    return ST_OK;
}

static status open_top_folder(outlet *self, error *err)
{
    if (self->folder >= 0) {
        return ST_OK;
    }
    PASS(file_make_folders(self->path, 0700, err));
    self->folder = open(self->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return self->folder >= 0 ? ST_OK : FAIL_ERRNO(err, ST_FAILED, "cannot open %s", self->path);
}

static bool is_plain_part(const char *part)
{
    return part[0] != '\0' && strcmp(part, ".") != 0 && strcmp(part, "..") != 0 &&
           strlen(part) <= NAME_MAX;
}

static status enter_folder(descriptor *folder, const char *part, error *err)
{
    const bool exists = mkdirat(*folder, part, 0700) == 0 || errno == EEXIST;
    const int inner =
        exists ? openat(*folder, part, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC) : -1;
    if (inner < 0) {
        const bool is_in_the_way = errno == ENOTDIR || errno == ELOOP;
        return FAIL_ERRNO(err, is_in_the_way ? ST_CORRUPT : ST_FAILED, "cannot make the folder %s",
                          part);
    }
    descriptor_clear(folder);
    *folder = inner;
    return ST_OK;
}

/* A bucket's names can be anything, and none of them may lead out of the folder. */
static status create_file(void *context, const item *subject, void **target, error *err)
{
    outlet *self = context;
    PASS(open_top_folder(self, err));

    AUTO(char) path = string_copy(subject->name);
    SCOPED(descriptor) folder = fcntl(self->folder, F_DUPFD_CLOEXEC, 0);
    char *rest = path;
    const char *part = strsep(&rest, "/");
    for (; rest != NULL && is_plain_part(part); part = strsep(&rest, "/")) {
        PASS(enter_folder(&folder, part, err));
    }

    struct stat info;
    if (!is_plain_part(part) ||
        (fstatat(folder, part, &info, AT_SYMLINK_NOFOLLOW) == 0 && S_ISDIR(info.st_mode))) {
        return FAIL(err, ST_CORRUPT, "cannot be a file of that name; fetch it with `keyturn get`");
    }
    output_file *file = NULL;
    PASS(output_file_start(folder, part, &file, err));
    *target = file;
    return ST_OK;
}

static void print_export(const json_t *result)
{
    const uint64_t items = (uint64_t)json_get_number(result, "items");
    const uint64_t skipped = (uint64_t)json_get_number(result, "skipped");
    say("exported %s item%s (%s) of %s to %s", text_count(items).text, text_plural(items),
        text_bytes((uint64_t)json_get_number(result, "bytes")).text,
        json_get_text(result, "tenant"), json_get_text(result, "path"));
    if (skipped > 0) {
        say("skipped %s that had no content", text_count(skipped).text);
    }
}

static status run_export(invocation *call, error *err)
{
    const workspace *space = NULL;
    source *store = NULL;
    SCOPED(outlet) out = {.path = call->operands.at[1], .folder = -1};
    SCOPED(tally) sum = {.failures = json_array()};
    PASS(flags_find_source(call, &store, err));
    PASS(invocation_connect(call, &space, err));

    signals_catch();
    const destination to = {create_file, write_plaintext, close_file, &out};
    PASS(fetch_all(space, store, call->operands.at[0], &to, &sum, err));
    PASS(open_top_folder(&out, err));
    if (syncfs(out.folder) != 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot write to %s", out.path);
    }

    json_t *result = result_of(call, store, &out);
    json_object_set_new(result, "items", json_integer(sum.counts.rewritten));
    json_object_set_new(result, "skipped", json_integer(sum.counts.skipped));
    json_object_set_new(result, "failed", json_integer(sum.counts.failed));
    json_object_set(result, "failures", sum.failures);
    invocation_answer(call, result, print_export);
    if (sum.counts.failed > 0) {
        say_aside("keyturn: %s could not be exported",
                  text_count((uint64_t)sum.counts.failed).text);
        job_view_print_failures(sum.failures, sum.counts.failed);
        call->exit = EXIT_BAD_RESULT;
    }
    return ST_OK;
}

const command COMMAND_GET = {
    .name = "get",
    .operands = "TENANT NAME [FILE]",
    .least = 2,
    .most = 3,
    .flags = FLAGS(&FLAG_SOURCE),
    .summary = "Decrypt an item into a file, or to standard output",
    .details = "FILE appears only once the whole item has authenticated. Standard output gets\n"
               "each part as it does, so there the exit code says whether that was all.",
    .example = "get acme reports/2024.pdf report.pdf",
    .run = run_get,
};

const command COMMAND_EXPORT = {
    .name = "export",
    .operands = "TENANT DIR",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_SOURCE),
    .summary = "Decrypt a tenant's items into a folder",
    .details = "It replaces files of the same names. A damaged item is named and left out.",
    .example = "export acme restored",
    .run = run_export,
};
