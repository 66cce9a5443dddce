/* put and import: files in, encrypted. */
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "worker/commands/commands.h"
#include "worker/commands/flags.h"
#include "worker/deposit.h"
#include "worker/output.h"
#include "worker/signals.h"

enum {
    BATCH_FILES = 1024,
    BATCH_BYTES = 256 << 20,
};

static const flag FLAG_SKIP_UNUSABLE = {"skip-unusable", NULL,
                                        "leave out files that cannot be read or named"};

/* The files to import: their paths, each ending in a NUL, in a file that has no name. */
typedef struct {
    FILE *paths;
    size_t folder_size; /* how much of each path comes before the item's name */
    bool skips_unusable;
    int64_t skipped;
} manifest;

static void manifest_clear(manifest *list)
{
    if (list->paths != NULL) {
        (void)fclose(list->paths);
    }
}

static status prepare(invocation *call, deposit *target, error *err)
{
    target->tenant = call->operands.at[0];
    target->key_name = flag_text(call, &FLAG_KEY);
    target->state = (progress_state){.title = "encrypting", .total_is_final = true};
    return flags_find_source(call, &target->store, err);
}

static json_t *result_of(const deposit *target)
{
    return json_pack("{s:s, s:s, s:s, s:I}", "tenant", target->tenant, "source",
                     source_describe(target->store)->name, "key_id",
                     key_id_format(&target->last_key).text, "bytes",
                     (json_int_t)target->state.done.bytes);
}

static void print_put(const json_t *result)
{
    say("stored %s/%s (%s) in source \"%s\"", json_get_text(result, "tenant"),
        json_get_text(result, "name"), text_bytes((uint64_t)json_get_number(result, "bytes")).text,
        json_get_text(result, "source"));
}

static status open_input(deposit_file *file, descriptor *fd, error *err)
{
    const bool is_stdin = strcmp(file->path, "-") == 0;
    struct stat info;
    *fd =
        is_stdin ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(file->path, O_RDONLY | O_CLOEXEC);
    file->path = is_stdin ? "standard input" : file->path;
    if (*fd < 0 || fstat(*fd, &info) != 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot open %s", file->path);
    }
    if (S_ISDIR(info.st_mode)) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn import` takes a folder", "%s is a folder",
                         file->path);
    }
    file->fd = *fd;
    file->size = S_ISREG(info.st_mode) ? (uint64_t)info.st_size : SIZE_UNKNOWN;
    return ST_OK;
}

static status run_put(invocation *call, error *err)
{
    SCOPED(deposit) target = {0};
    SCOPED(descriptor) fd = -1;
    deposit_file file = {
        .name = call->operands.at[1],
        .path = call->operands.count > 2 ? call->operands.at[2] : "-",
    };
    PASS(prepare(call, &target, err));
    PASS(source_check_name(target.store, target.tenant, file.name, err));
    PASS(open_input(&file, &fd, err));
    PASS(invocation_connect(call, &target.space, err));

    if (file.size != SIZE_UNKNOWN) {
        target.state.total = (amount){1, (int64_t)file.size};
    }
    signals_catch();
    PASS(deposit_files(&target, &file, 1, err));
    deposit_clear(&target);

    json_t *result = result_of(&target);
    json_object_set_new(result, "name", json_text(file.name));
    invocation_answer(call, result, print_put);
    return ST_OK;
}

/* ST_USAGE unless the entry can be read and, if it is a file, stored under its name. */
static status check_entry(const FTSENT *entry, const deposit *target, const manifest *list,
                          error *err)
{
    const unsigned kind = entry->fts_info;
    if (kind == FTS_DNR || kind == FTS_ERR || kind == FTS_NS) {
        errno = entry->fts_errno;
        return FAIL_ERRNO(err, ST_USAGE, "cannot read %s", entry->fts_path);
    }
    if (kind != FTS_F) {
        return ST_OK;
    }
    if (access(entry->fts_path, R_OK) != 0) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot read %s", entry->fts_path);
    }
    return source_check_name(target->store, target->tenant, entry->fts_path + list->folder_size,
                             err);
}

static status list_top(const FTSENT *entry, const deposit *target, const manifest *list, error *err)
{
    if (entry->fts_info == FTS_F || entry->fts_info == FTS_DEFAULT ||
        entry->fts_info == FTS_SLNONE) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn put` takes one file", "%s is not a folder",
                         entry->fts_path);
    }
    return check_entry(entry, target, list, err);
}

static status list_entry(FTS *walk, FTSENT *entry, deposit *target, manifest *list, error *err)
{
    const unsigned kind = entry->fts_info;
    if (kind == FTS_DP) {
        return ST_OK;
    }
    if (strcmp(entry->fts_name, ".keyturn") == 0 ||
        text_starts_with(entry->fts_name, ".keyturn-")) {
        say_aside("skipped %s, which is keyturn's own", entry->fts_path);
        fts_set(walk, entry, FTS_SKIP);
    } else if (check_entry(entry, target, list, err) != ST_OK) {
        if (!list->skips_unusable) {
            error_hint(err, "mend it, or leave such files out with --%s", FLAG_SKIP_UNUSABLE.name);
            return ST_USAGE;
        }
        say_aside("skipped: %s", err->message);
    } else if (kind == FTS_D) {
        return ST_OK;
    } else if (kind != FTS_F) {
        say_aside("skipped %s, which is not a regular file", entry->fts_path);
    } else {
        (void)fwrite(entry->fts_path, strlen(entry->fts_path) + 1, 1, list->paths);
        target->state.total.items++;
        target->state.total.bytes += entry->fts_statp->st_size;
        return ST_OK;
    }
    list->skipped++;
    return ST_OK;
}

/* Everything is listed and checked first: bad input changes nothing, and our own writes are not
 * met. */
static status list_folder(const char *folder, deposit *target, manifest *list, error *err)
{
    AUTO(char) top = string_copy(folder);
    size_t size = strlen(top);
    while (size > 1 && top[size - 1] == '/') {
        top[--size] = '\0';
    }
    list->folder_size = strcmp(top, "/") == 0 ? 1 : size + 1;
    list->paths = tmpfile();
    FTS *walk =
        fts_open((char *const[]){top, NULL}, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR, NULL);
    if (walk == NULL) {
        return FAIL_ERRNO(err, ST_USAGE, "cannot read %s", folder);
    }

    status result = ST_OK;
    FTSENT *entry = NULL;
    errno = list->paths != NULL ? 0 : errno;
    while (list->paths != NULL && result == ST_OK && (entry = fts_read(walk)) != NULL) {
        result = entry->fts_level == FTS_ROOTLEVEL ? list_top(entry, target, list, err)
                                                   : list_entry(walk, entry, target, list, err);
    }
    if (result == ST_OK && (errno != 0 || list->paths == NULL || fflush(list->paths) != 0 ||
                            ferror(list->paths) || fseek(list->paths, 0, SEEK_SET) != 0)) {
        result = FAIL_ERRNO(err, ST_FAILED, "cannot list %s", folder);
    }
    fts_close(walk);
    return result;
}

static status import_batch(deposit *target, manifest *list, error *err)
{
    SCOPED(names) paths = {0};
    deposit_file files[BATCH_FILES];
    AUTO(char) path = NULL;
    size_t capacity = 0;
    uint64_t bytes = 0;
    while (paths.count < BATCH_FILES && bytes < BATCH_BYTES &&
           getdelim(&path, &capacity, '\0', list->paths) > 0) {
        struct stat info = {0};
        (void)lstat(path, &info);
        names_add(&paths, path);

        const char *kept = paths.at[paths.count - 1];
        files[paths.count - 1] =
            (deposit_file){kept + list->folder_size, kept, -1, (uint64_t)info.st_size};
        bytes += (uint64_t)info.st_size;
    }
    if (ferror(list->paths)) {
        return FAIL(err, ST_FAILED, "cannot read the list of files back");
    }
    return deposit_files(target, files, paths.count, err);
}

static void print_import(const json_t *result)
{
    const uint64_t items = (uint64_t)json_get_number(result, "items");
    say("imported %s file%s (%s) for %s into source \"%s\"", text_count(items).text,
        text_plural(items), text_bytes((uint64_t)json_get_number(result, "bytes")).text,
        json_get_text(result, "tenant"), json_get_text(result, "source"));
}

static status run_import(invocation *call, error *err)
{
    SCOPED(deposit) target = {0};
    SCOPED(manifest) list = {.skips_unusable = flag_given(call, &FLAG_SKIP_UNUSABLE)};
    PASS(prepare(call, &target, err));
    PASS(list_folder(call->operands.at[1], &target, &list, err));
    PASS(invocation_connect(call, &target.space, err));

    signals_catch();
    do {
        PASS(import_batch(&target, &list, err));
    } while (!feof(list.paths));
    deposit_clear(&target);

    json_t *result = result_of(&target);
    json_object_set_new(result, "items", json_integer(target.state.done.items));
    json_object_set_new(result, "skipped", json_integer(list.skipped));
    invocation_answer(call, result, print_import);
    return ST_OK;
}

const command COMMAND_PUT = {
    .name = "put",
    .operands = "TENANT NAME [FILE]",
    .least = 2,
    .most = 3,
    .flags = FLAGS(&FLAG_SOURCE, &FLAG_KEY),
    .summary = "Encrypt a file, or standard input, into an item",
    .details = "It replaces an item of that name. A tenant comes to exist with its first item.",
    .example = "put acme reports/2024.pdf report.pdf",
    .run = run_put,
};

const command COMMAND_IMPORT = {
    .name = "import",
    .operands = "TENANT DIR",
    .least = 2,
    .most = 2,
    .flags = FLAGS(&FLAG_SOURCE, &FLAG_KEY, &FLAG_SKIP_UNUSABLE),
    .summary = "Encrypt every file in a folder",
    .details = "Items are named by their paths within it. Links and devices are skipped.",
    .example = "import acme ~/documents",
    .run = run_import,
};
