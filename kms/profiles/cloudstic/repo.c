#include "kms/profiles/cloudstic/repo.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/aws/credentials.h"
#include "base/crash.h"

#define RECORD "record"
#define ORIGINAL_KEY "original"
#define VERSION_HINT                                                                         \
    "keyturn rewrites the data of version 1 repositories (Cloudstic up to 1.15). The slots " \
    "of any version can be rotated and shredded"

enum {
    SMALL_MAX_SIZE = 64 << 10
};

static const char *const STAGE_NAMES[] = {"original", "copying", "copied", "switching", "switched"};

static bool read_word(const json_t *record, const char *key, char *text, size_t size)
{
    const char *value = json_get_text(record, key);
    if (value == NULL || strlen(value) >= size ||
        value[strspn(value, "0123456789abcdefghijklmnopqrstuvwxyz")] != '\0') {
        return false;
    }
    (void)snprintf(text, size, "%s", value);
    return true;
}

status cs_repo_parse_record(span text, cs_repo *repo, error *err)
{
    *repo = (cs_repo){.version = 1, .key = {ORIGINAL_KEY}};
    if (text.data == NULL) {
        return ST_OK;
    }
    AUTO(json_t) record = json_loadb((const char *)text.data, text.size, 0, NULL);
    for (size_t i = 0; i < COUNT_OF(STAGE_NAMES); i++) {
        if (text_equal(json_get_text(record, "stage"), STAGE_NAMES[i])) {
            repo->stage = (cs_stage)i;
        }
    }
    repo->version = json_get_number(record, "version");
    repo->created_us = json_get_number(record, "created_us");
    repo->had_key_slots = json_get_flag(record, "had_key_slots");
    if (repo->stage == STAGE_ORIGINAL || repo->version < 2 || repo->version > INT32_MAX ||
        repo->created_us < 0 || !read_word(record, "key", repo->key.text, sizeof repo->key.text) ||
        !read_word(record, "replaces", repo->replaces.text, sizeof repo->replaces.text) ||
        !read_word(record, "snapshots", repo->snapshots.text, sizeof repo->snapshots.text)) {
        return FAIL_HINT(err, ST_REFUSED, "restore it from a backup or an earlier version",
                         CS_OWN_FOLDER RECORD " is damaged");
    }
    return ST_OK;
}

static const char *find_flaw(span text, const json_t *config)
{
    const json_t *version = json_object_get(config, "version");
    if (text.data == NULL) {
        return "has no config";
    }
    if (cs_is_sealed(text)) {
        return "has a sealed config, so it is of version 2 or later";
    }
    if (!json_is_object(config) || (version != NULL && !json_is_integer(version))) {
        return "has a config that is not Cloudstic's";
    }
    return json_get_flag(config, "encrypted") ? "" : "is not encrypted, says its config";
}

void cs_repo_parse_config(span text, cs_repo *repo)
{
    AUTO(json_t) config =
        text.data != NULL ? json_loadb((const char *)text.data, text.size, 0, NULL) : NULL;
    repo->has_config = text.data != NULL;
    if (repo->stage == STAGE_ORIGINAL &&
        !aws_time_parse(json_get_text(config, "created"), &repo->created_us)) {
        repo->created_us = 0;
    }

    /* The oldest repositories state no version. */
    const int64_t version = json_get_number(config, "version");
    if (version != 0 && version != 1) {
        (void)snprintf(repo->obstacle, sizeof repo->obstacle, "is of version %" PRId64, version);
    } else if (!cs_repo_is_unfinished(repo)) {
        (void)snprintf(repo->obstacle, sizeof repo->obstacle, "%s", find_flaw(text, config));
    }
}

static status read_parts(const cs_spot *spot, cs_repo *repo, error *err)
{
    const whole_call call = cs_call(spot, AREA_ALL);
    SCOPED(buf) record = {0};
    SCOPED(buf) config = {0};
    bool found = false;
    PASS(whole_get(&call, CS_OWN_FOLDER RECORD, SMALL_MAX_SIZE, &record, &found, err));
    PASS(cs_repo_parse_record(found ? buf_span(&record) : NO_SPAN, repo, err));
    PASS(whole_get(&call, CS_CONFIG, SMALL_MAX_SIZE, &config, &found, err));
    cs_repo_parse_config(found ? buf_span(&config) : NO_SPAN, repo);
    return ST_OK;
}

status cs_repo_read(const cs_spot *spot, cs_repo *repo, error *err)
{
    AUTO(char) title = cs_spot_title(spot);
    TRY(read_parts(spot, repo, err), err, "%s", title);
    return ST_OK;
}

status cs_repo_write_record(const cs_spot *spot, const cs_repo *repo, error *err)
{
    const whole_call call = cs_call(spot, AREA_OWN);
    AUTO(json_t) record =
        json_pack("{s:s, s:I, s:I, s:s, s:s, s:s, s:b}", "stage", STAGE_NAMES[repo->stage],
                  "version", (json_int_t)repo->version, "created_us", (json_int_t)repo->created_us,
                  "key", repo->key.text, "replaces", repo->replaces.text, "snapshots",
                  repo->snapshots.text, "had_key_slots", repo->had_key_slots);
    AUTO(char) text = json_to_text(record);
    PASS(whole_put(&call, RECORD, span_of_text(text), err));
    CRASH_POINT("cloudstic:record-written");
    return ST_OK;
}

status cs_repo_read_index(const cs_spot *spot, buf *text, cs_index **index, error *err)
{
    const whole_call call = cs_call(spot, AREA_ALL);
    bool found = false;
    PASS(whole_get(&call, CS_PACK_INDEX, CS_INDEX_MAX_SIZE, text, &found, err));
    if (!found) {
        buf_clear(text);
    }
    TRY(cs_index_parse(found ? buf_span(text) : NO_SPAN, index, err), err, CS_PACK_INDEX);
    return ST_OK;
}

static status check_index(const cs_spot *spot, error *err)
{
    const whole_call call = cs_call(spot, AREA_INDEX);
    SCOPED(item_list) items = {0};
    PASS(whole_list(&call, (source_range){0}, &items, err));
    for (size_t i = 0; i < items.count; i++) {
        if (text_starts_with(items.at[i].name, "packmap/")) {
            return FAIL(err, ST_CORRUPT, "it has index/packmap/, as in version 2");
        }
    }
    SCOPED(buf) text = {0};
    AUTO(cs_index) index = NULL;
    return cs_repo_read_index(spot, &text, &index, err);
}

status cs_repo_require_version_1(const cs_spot *spot, const cs_repo *repo, error *err)
{
    AUTO(char) title = cs_spot_title(spot);
    if (repo->obstacle[0] != '\0') {
        return FAIL_HINT(err, ST_REFUSED, VERSION_HINT, "the repository %s %s", title,
                         repo->obstacle);
    }
    const status result = check_index(spot, err);
    if (result != ST_CORRUPT) {
        return result;
    }
    error_wrap(err, "the repository %s", title);
    error_hint(err, VERSION_HINT);
    return ST_REFUSED;
}
