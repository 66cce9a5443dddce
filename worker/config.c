#include "worker/config.h"

#include <errno.h>
#include <libpq-fe.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/file.h"
#include "kms/profile.h"
#include "worker/config_file.h"

static const char *const KEYS[] = {
    "database", "key_database", "root",     "key_cache", "retire_after",  "shred_after",
    "lease",    "patience",     "receipts", "profile",   "after_new_key", "intermediate_max_age",
    "keks",     "keep_jobs",    NULL,
};

static status read_database(const settings *section, const char *key, const char **conninfo,
                            error *err)
{
    const char *text = settings_get(section, key, NULL);
    if (text == NULL) {
        return ST_OK;
    }
    if (strcasecmp(text, "embedded") == 0) {
        *conninfo = NULL;
        return ST_OK;
    }

    /* libpq takes a blank string for "whatever is the default here", which nobody means. */
    PQconninfoOption *parsed = PQconninfoParse(text, NULL);
    const bool valid = parsed != NULL && text[strspn(text, " \t\r\n")] != '\0';
    PQconninfoFree(parsed);
    if (!valid) {
        settings_blame(section, key, err, "%s is neither \"embedded\" nor a libpq URI", key);
        error_hint(err, "write embedded, or postgresql://user@host:5432/name");
        return ST_USAGE;
    }
    *conninfo = text;
    return ST_OK;
}

static status read_durations(config *conf, const settings *section, error *err)
{
    const struct {
        const char *key;
        int64_t *value_us;
        int64_t default_us;
        int64_t least_us;
    } durations[] = {
        {"key_cache", &conf->key_cache_us, 5 * MINUTE_US, 0},
        {"retire_after", &conf->retire_after_us, 35 * DAY_US, 0},
        {"shred_after", &conf->shred_after_us, 24 * HOUR_US, 0},
        {"lease", &conf->lease_us, 30 * SECOND_US, SECOND_US},
        {"patience", &conf->patience_us, MINUTE_US, 0},
    };

    for (size_t i = 0; i < COUNT_OF(durations); i++) {
        const char *key = durations[i].key;
        *durations[i].value_us = durations[i].default_us;
        PASS(settings_duration(section, key, durations[i].value_us, err));
        if (*durations[i].value_us < durations[i].least_us) {
            return SETTINGS_FAIL(section, key, err, "%s must be at least %s", key,
                                 duration_format(durations[i].least_us).text);
        }
    }
    return ST_OK;
}

static status read_keep_jobs(config *conf, const settings *section, error *err)
{
    static const char KEY[] = "keep_jobs";
    if (text_equal(settings_get(section, KEY, NULL), "forever")) {
        conf->keep_jobs_us = KEEP_FOREVER;
        return ST_OK;
    }

    /* 0 could be meant as "off", and whoever follows a job must be able to read how it ended. */
    conf->keep_jobs_us = 90 * DAY_US;
    if (settings_duration(section, KEY, &conf->keep_jobs_us, err) != ST_OK ||
        conf->keep_jobs_us < HOUR_US) {
        settings_blame(section, KEY, err, "%s must be a duration of at least 1h", KEY);
        error_hint(err, "write one such as 90d, or forever");
        return ST_USAGE;
    }
    return ST_OK;
}

static status read_root(config *conf, const settings *section, error *err)
{
    conf->root = settings_get(section, "root", "main");
    if (config_section(conf, "root", conf->root) == NULL) {
        settings_blame(section, "root", err, "there is no section [root %s]", conf->root);
        error_hint(err, "add that section, or set root to the name of one that is there");
        return ST_USAGE;
    }
    return ST_OK;
}

static status read_keks(config *conf, const settings *section, error *err)
{
    conf->keks = settings_get(section, "keks", NULL);
    if (conf->keks != NULL && config_section(conf, "transit", conf->keks) == NULL) {
        settings_blame(section, "keks", err, "there is no section [transit %s]", conf->keks);
        error_hint(err, "add that section, or leave keks out to keep KEKs in the key database");
        return ST_USAGE;
    }
    return ST_OK;
}

static status check_profile_section(const config *conf, const settings *main_section,
                                    const profile *known, error *err)
{
    const settings *section = config_section(conf, known->name, "");
    const bool is_chosen = text_equal(known->name, conf->profile);
    if (section != NULL && !is_chosen) {
        settings_blame(section, "", err, "the section has no use with the profile %s",
                       conf->profile);
        error_hint(err, "set profile = %s in [keyturn], or remove the section", known->name);
        return ST_USAGE;
    }
    if (section == NULL && is_chosen && known->keys != NULL) {
        settings_blame(main_section, "profile", err, "the profile %s needs a section [%s]",
                       known->name, known->name);
        error_hint(err, "docs/profile-%s.md has one to start from", known->name);
        return ST_USAGE;
    }
    return section != NULL ? settings_allow(section, known->keys, NULL, err) : ST_OK;
}

static status read_profile(config *conf, const settings *section, error *err)
{
    const char *choices[PROFILES_MAX + 1] = {NULL};
    for (size_t i = 0; PROFILES[i] != NULL; i++) {
        choices[i] = PROFILES[i]->name;
    }
    size_t index = 0;
    PASS(settings_choice(section, "profile", choices, &index, err));
    conf->profile = choices[index];

    for (size_t i = 0; PROFILES[i] != NULL; i++) {
        PASS(check_profile_section(conf, section, PROFILES[i], err));
    }
    if (index > 0 && conf->keks != NULL) {
        return SETTINGS_FAIL(section, "keks", err, "keks is for the native profile only");
    }
    return ST_OK;
}

static status read_main_section(config *conf, error *err)
{
    const settings *section = config_section(conf, "keyturn", "");
    if (section == NULL) {
        return FAIL_HINT(err, ST_USAGE, "`keyturn init DIR` writes a config to start from",
                         "%s has no [keyturn] section", conf->path);
    }
    PASS(settings_allow(section, KEYS, NULL, err));

    PASS(read_database(section, "database", &conf->database, err));
    conf->key_database = conf->database;
    PASS(read_database(section, "key_database", &conf->key_database, err));
    PASS(read_durations(conf, section, err));
    PASS(read_keep_jobs(conf, section, err));
    PASS(read_keks(conf, section, err));

    PASS(read_profile(conf, section, err));

    const char *command = settings_get(section, "after_new_key", "");
    conf->after_new_key = command[0] != '\0' ? command : NULL;
    return read_root(conf, section, err);
}

static status check_present(const char *path, error *err)
{
    struct stat info;
    if (stat(path, &info) != 0) {
        if (errno == ENOENT) {
            return FAIL_HINT(err, ST_USAGE,
                             "run `keyturn init` to make one, or name yours with -c FILE",
                             "there is no config at %s", path);
        }
        return FAIL_ERRNO(err, ST_USAGE, "cannot open %s", path);
    }
    if (S_ISDIR(info.st_mode)) {
        return FAIL_HINT(err, ST_USAGE, "name the file, which is usually keyturn.ini",
                         "the config %s is a folder", path);
    }
    return ST_OK;
}

status config_load(const char *path, config **out, error *err)
{
    if (path == NULL) {
        const char *named = getenv("KEYTURN_CONFIG");
        path = named != NULL && named[0] != '\0' ? named : "keyturn.ini";
    }
    PASS(check_present(path, err));

    AUTO(config) conf = memory_new(1, sizeof *conf);
    conf->path = string_copy(path);
    conf->folder = path_folder(path);
    PASS(config_file_read(conf, err));
    PASS(read_main_section(conf, err));
    *out = TAKE(conf);
    return ST_OK;
}

void config_free(config *conf)
{
    for (size_t i = 0; i < conf->section_count; i++) {
        settings_free(conf->sections[i]);
    }
    free(conf->sections);
    free(conf->folder);
    free(conf->path);
    free(conf);
}

const settings *config_section(const config *conf, const char *kind, const char *name)
{
    for (size_t i = 0; i < conf->section_count; i++) {
        const settings *section = conf->sections[i];
        if (strcmp(section->name, name) == 0 && strcmp(section->kind, kind) == 0) {
            return section;
        }
    }
    return NULL;
}
