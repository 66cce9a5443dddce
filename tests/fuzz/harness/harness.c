#include "tests/fuzz/harness/harness.h"

#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/file.h"
#include "base/log.h"
#include "base/text.h"
#include "base/text_file.h"

typedef struct {
    label name;
    const fuzz_target *target;
} registered;

error fuzz_error;

static registered *targets;
static size_t target_count;
static size_t target_capacity;

static bool has_accepted;
static bool has_refused;

void fuzz_register(const char *file, const fuzz_target *target)
{
    const char *name = strrchr(file, '/') + 1;
    targets = memory_grow(targets, target_count, &target_capacity, sizeof *targets);
    registered *added = &targets[target_count++];
    added->target = target;
    (void)snprintf(added->name.text, sizeof added->name.text, "%.*s", (int)strcspn(name, "."),
                   name);
}

void harness_list(void)
{
    for (size_t i = 0; i < target_count; i++) {
        puts(targets[i].name.text);
    }
}

const fuzz_target *harness_start(const char *name, fuzz_seeds *seeds)
{
    log_set_level(LOG_LEVEL_NONE);
    clearenv();
    for (size_t i = 0; i < target_count; i++) {
        if (strcmp(targets[i].name.text, name) == 0) {
            targets[i].target->seed(seeds);
            has_accepted = false;
            return targets[i].target;
        }
    }
    (void)fprintf(stderr, "there is no fuzz target \"%s\"\n", name);
    exit(EXIT_FAILURE);
}

void harness_check(const fuzz_target *target, span input)
{
    fuzz_error.message[0] = '\0';
    fuzz_error.hint[0] = '\0';
    target->check(input);
}

bool harness_only_refused(void)
{
    return has_refused && !has_accepted;
}

void fuzz_seed(fuzz_seeds *seeds, span input)
{
    seeds->at = memory_grow(seeds->at, seeds->count, &seeds->capacity, sizeof *seeds->at);
    seeds->at[seeds->count] = (buf){0};
    buf_append(&seeds->at[seeds->count++], input);
}

void fuzz_seed_texts(fuzz_seeds *seeds, const char *const *texts)
{
    for (; *texts != NULL; texts++) {
        fuzz_seed(seeds, span_of_text(*texts));
    }
}

void fuzz_seeds_clear(fuzz_seeds *seeds)
{
    for (size_t i = 0; i < seeds->count; i++) {
        buf_clear(&seeds->at[i]);
    }
    free(seeds->at);
    *seeds = (fuzz_seeds){0};
}

void fuzz_fail(const char *what, const char *file, unsigned line)
{
    AUTO(char) message = text_escape(fuzz_error.message);
    (void)fprintf(stderr, "%s:%u: expected %s\nthe last error: %s\n", file, line, what, message);
    abort();
}

static bool is_fit_to_show(const char *text, bool quietly)
{
    AUTO(char) shown = text_escape(text);
    return text_is_printable(span_of_text(shown)) && !(quietly && strstr(text, FUZZ_SECRET));
}

bool fuzz_accepted(status got, status refusal, bool quietly, const char *file, unsigned line)
{
    if (got == ST_OK) {
        has_accepted = true;
        return true;
    }
    has_refused = true;
    if (refusal != ANY_REFUSAL && got != refusal) {
        AUTO(char) what = string_format("%s, not %s", status_name(refusal), status_name(got));
        fuzz_fail(what, file, line);
    }
    if (fuzz_error.message[0] == '\0' || !is_fit_to_show(fuzz_error.message, quietly) ||
        !is_fit_to_show(fuzz_error.hint, quietly)) {
        fuzz_fail("a message that is fit to show", file, line);
    }
    return false;
}

uint8_t fuzz_take_byte(span *rest)
{
    return rest->size > 0 ? span_take(rest, 1).data[0] : 0;
}

char *fuzz_text(span input)
{
    const char *text = input.size > 0 ? (const char *)input.data : "";
    return string_copy_part(text, strnlen(text, input.size));
}

char *fuzz_take_line(span *rest)
{
    return fuzz_text(text_take_line(rest));
}

const char *fuzz_file(span content)
{
    static int fd = -1;
    static label path;
    if (fd < 0) {
        fd = memfd_create("input", MFD_CLOEXEC);
        (void)snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", fd);
    }
    EXPECT(ftruncate(fd, 0) == 0 && lseek(fd, 0, SEEK_SET) == 0);
    EXPECT(file_write_fully(fd, content, ERR) == ST_OK);
    return path.text;
}

settings *fuzz_section(const char *kind, const char *const *pairs)
{
    settings *section = settings_new("keyturn.ini", 1, kind, "main");
    for (; *pairs != NULL; pairs += 2) {
        EXPECT(settings_add(section, pairs[0], pairs[1], 1, ERR) == ST_OK);
    }
    return section;
}

static char folder[] = P_tmpdir "/keyturn-fuzz-XXXXXX";

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *walk)
{
    (void)info;
    (void)type;
    (void)walk;
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

const char *fuzz_folder(void)
{
    EXPECT(mkdtemp(folder) != NULL && atexit(remove_folder) == 0);
    return folder;
}
