#include <sys/stat.h>

#include "kms/native/recovery.h"
#include "worker/doctor/exam.h"

/* Until there are keys, the root that matters is the one that will wrap the first. */
static status find_needed(const exam *run, names *needed, error *err)
{
    keyring *ring = run->loaded->bare_ring;
    SCOPED(parent_list) keys = {0};
    const status result =
        run->has_keys ? ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &keys, err) : ST_OK;
    for (size_t i = 0; i < keys.count; i++) {
        if (keys.at[i].state != KEY_DESTROYED) {
            names_add(needed, keys.at[i].owner);
        }
    }
    if (needed->count == 0) {
        names_add(needed, run->loaded->conf->root);
    }
    names_sort(needed);
    return result;
}

static status try_root(const exam *run, const char *name, error *err)
{
    keyring *ring = run->loaded->bare_ring;
    if (run->has_keys) {
        return ring->check_root(ring, name, err);
    }
    const span context = span_of_text("keyturn doctor");
    AUTO(secret) key = NULL;
    AUTO(secret) again = NULL;
    SCOPED(buf) wrapped = {0};
    PASS(secret_generate(&key, err));
    PASS(root_wrap(run->loaded->roots, name, context, key, &wrapped, err));
    return root_unwrap(run->loaded->roots, name, context, buf_span(&wrapped), &again, err);
}

static void check_permissions(exam *run, const char *subject, const settings *section)
{
    if (!text_equal(settings_get(section, "type", NULL), "file")) {
        return;
    }
    AUTO(char) path = settings_resolve(section, settings_get(section, "path", ""));
    struct stat info;
    if (stat(path, &info) != 0) {
        return;
    }
    if ((info.st_mode & (S_IRWXG | S_IRWXO)) == 0) {
        exam_pass(run, subject, "permissions", "only its owner can read the file");
        return;
    }
    error problem = {0};
    error_set(&problem, "%s is open to other users (mode %04o)", path, info.st_mode & 07777U);
    error_hint(&problem, "run chmod 600 on it");
    exam_warn(run, subject, "permissions", &problem);
}

static void check_root(exam *run, const settings *section, bool is_needed)
{
    AUTO(char) subject = string_format("root %s", section->name);
    error problem = {0};
    const status result = try_root(run, section->name, &problem);
    if (result != ST_OK && !is_needed) {
        if (run->has_keys) {
            error_wrap(&problem, "no live key is under it");
        }
        exam_warn(run, subject, "key", &problem);
    } else {
        exam_judge(run, subject, "key", result, &problem,
                   run->has_keys && is_needed ? "it opens what it should" : "it wraps and unwraps");
    }
    check_permissions(run, subject, section);
}

/* True if it is still lost. One that has turned up is examined like any other. */
static bool check_lost_root(exam *run, const char *name)
{
    AUTO(char) subject = string_format("root %s", name);
    SCOPED(names) stranded = {0};
    error problem = {0};
    if (try_root(run, name, &problem) == ST_OK) {
        return false;
    }
    status result = recovery_stranded(run->loaded->space.keeper, &stranded, &problem);
    if (result == ST_OK && stranded.count > 0) {
        error_set(&problem, "it is lost, with the keys of %s tenant%s under it, such as \"%s\"",
                  text_count(stranded.count).text, text_plural(stranded.count), stranded.at[0]);
        error_hint(&problem, "`keyturn recover` each that has a key slot; for the others, find the "
                             "root or shred them");
        result = ST_REFUSED;
    }
    exam_judge(run, subject, "key", result, &problem, "it is lost, and no key is under it");
    return true;
}

static status check_lost_roots(exam *run, names *still_lost, error *err)
{
    SCOPED(names) lost = {0};
    PASS(run->has_keys ? recovery_lost_roots(run->loaded->space.keeper, &lost, err) : ST_OK);
    for (size_t i = 0; i < lost.count; i++) {
        if (check_lost_root(run, lost.at[i])) {
            names_add(still_lost, lost.at[i]);
        }
    }
    return ST_OK;
}

void examine_roots(exam *run)
{
    const config *conf = run->loaded->conf;
    error problem = {0};
    SCOPED(names) needed = {0};
    SCOPED(names) lost = {0};
    status result = find_needed(run, &needed, &problem);
    result = result == ST_OK ? check_lost_roots(run, &lost, &problem) : result;
    if (result != ST_OK) {
        exam_fail(run, "key database", "roots", result, &problem);
    }

    for (size_t i = 0; i < conf->section_count; i++) {
        const settings *section = conf->sections[i];
        if (text_equal(section->kind, "root") && !names_contain(&lost, section->name)) {
            check_root(run, section, names_contain(&needed, section->name));
        }
    }
    for (size_t i = 0; i < needed.count; i++) {
        if (!root_set_has(run->loaded->roots, needed.at[i]) &&
            !names_contain(&lost, needed.at[i])) {
            AUTO(char) subject = string_format("root %s", needed.at[i]);
            error_set(&problem, "live keys are under it, but it is missing from the config");
            error_hint(&problem, "put the section [%s] back", subject);
            exam_fail(run, subject, "key", ST_USAGE, &problem);
        }
    }
}
