#include "storage/s3/list_probe.h"

#include <string.h>

#include "storage/s3/pager.h"
#include "storage/s3/scratch.h"

enum {
    WRITES_MAX = 2,
    ENTRIES_MAX = 200,
};

typedef struct {
    const char *name;
    size_t writes;
    bool is_deleted;
} sample;

/* In byte order. A store that sorts by folder, by language or by encoded name has another. */
static const sample SAMPLES[] = {
    {"B", 1, false},      {"a.txt", 2, false},    {"a/x", 1, false},
    {"a0 +%41", 1, true}, {"\xc3\xa9", 1, false},
};

enum {
    SAMPLE_COUNT = COUNT_OF(SAMPLES)
};

typedef struct {
    s3_caller *caller;
    buf prefix;
    bool from_start; /* as in a pager */
    s3_scratch objects[SAMPLE_COUNT];
    char *versions[SAMPLE_COUNT][WRITES_MAX]; /* NULL where the store keeps none */
} trial;

/* What one listing has shown. A write that was sent twice may have left more, which is no flaw. */
typedef struct {
    bool keys[SAMPLE_COUNT];
    bool versions[SAMPLE_COUNT][WRITES_MAX];
} sightings;

static void trial_clear(trial *run)
{
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        s3_scratch_clear(&run->objects[i]);
        for (size_t n = 0; n < WRITES_MAX; n++) {
            free(run->versions[i][n]);
        }
    }
    buf_clear(&run->prefix);
}

static status write_sample(trial *run, size_t index, error *err)
{
    s3_scratch *object = &run->objects[index];
    object->caller = run->caller;
    buf_format(&object->key, "%s%s", buf_text(&run->prefix), SAMPLES[index].name);

    for (size_t n = 0; n < SAMPLES[index].writes; n++) {
        PASS(s3_scratch_write(object, false, NULL, NULL, err));
        const char *version = s3_header(&object->reply, "x-amz-version-id");
        const bool is_kept = version != NULL && version[0] != '\0' && !text_equal(version, "null");
        run->versions[index][n] = is_kept ? string_copy(version) : NULL;
    }
    return SAMPLES[index].is_deleted ? s3_scratch_delete(object, err) : ST_OK;
}

static status refuse(s3_listing listing, const char *flaw, error *err)
{
    return FAIL_HINT(err, ST_REFUSED, "docs/source-s3.md says which stores list correctly",
                     "the bucket's listing of %s %s, so a scan could miss objects",
                     listing == S3_VERSIONS ? "versions" : "objects", flaw);
}

static void note_entry(const trial *run, const s3_pager *pager, sightings *seen)
{
    const char *version = xml_get(pager->entry, "VersionId");
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        if (!span_equal(buf_span(&pager->key), buf_span(&run->objects[i].key))) {
            continue;
        }
        seen->keys[i] = true;
        for (size_t n = 0; n < WRITES_MAX && version != NULL; n++) {
            seen->versions[i][n] = seen->versions[i][n] || text_equal(version, run->versions[i][n]);
        }
    }
}

static status walk(const trial *run, s3_pager *pager, sightings *seen, error *err)
{
    SCOPED(buf) last = {0};
    buf_append_text(&last, pager->after != NULL ? pager->after : "");
    for (size_t count = 0; count < ENTRIES_MAX; count++) {
        PASS(s3_pager_next(pager, err));
        if (pager->entry == NULL) {
            return ST_OK;
        }
        if (s3_pager_at_marker(pager)) {
            continue;
        }
        if (span_compare(buf_span(&pager->key), buf_span(&last)) < 0) {
            return refuse(pager->listing, "is not in byte order", err);
        }
        buf_truncate(&last, 0);
        buf_append(&last, buf_span(&pager->key));
        note_entry(run, pager, seen);
    }
    return refuse(pager->listing, "does not end", err);
}

/* Lists what follows a key, as a job does to take up a range. after may be NULL. */
static status check_from(const trial *run, s3_listing listing, const char *after, size_t page_size,
                         error *err)
{
    SCOPED(s3_pager) pager = {
        .caller = run->caller,
        .listing = listing,
        .prefix = buf_text(&run->prefix),
        .after = after,
        .page_size = page_size,
        .from_start = run->from_start,
    };
    sightings seen = {0};
    PASS(walk(run, &pager, &seen, err));

    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        if (after != NULL && strcmp(buf_text(&run->objects[i].key), after) <= 0) {
            continue;
        }
        if (!seen.keys[i] && !SAMPLES[i].is_deleted) {
            return refuse(listing, "skips keys", err);
        }
        for (size_t n = 0; n < WRITES_MAX && listing == S3_VERSIONS; n++) {
            if (run->versions[i][n] != NULL && !seen.versions[i][n]) {
                return refuse(listing, "skips versions", err);
            }
        }
    }
    return ST_OK;
}

static status check_listing(const trial *run, s3_listing listing, error *err)
{
    PASS(check_from(run, listing, NULL, ENTRIES_MAX, err));
    for (size_t i = 0; i + 1 < SAMPLE_COUNT; i++) {
        PASS(check_from(run, listing, buf_text(&run->objects[i].key), ENTRIES_MAX, err));
    }
    AUTO(char) absent = string_format("%sa-never-written", buf_text(&run->prefix));
    PASS(check_from(run, listing, absent, ENTRIES_MAX, err));
    return check_from(run, listing, NULL, 1, err);
}

static status probe(s3_caller *caller, error *err)
{
    SCOPED(trial) run = {.caller = caller};
    PASS(s3_scratch_name(&caller->store->config, &run.prefix, err));
    buf_append_text(&run.prefix, "/");
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        const status result = write_sample(&run, i, err);
        TRY(result == ST_NOT_FOUND || result == ST_CONFLICT ? ST_RETRY : result, err,
            "probe the bucket's listing with %s", buf_text(&run.objects[i].key));
    }
    PASS(check_listing(&run, S3_OBJECTS, err));
    const status result = check_listing(&run, S3_VERSIONS, err);
    if (result != ST_REFUSED) {
        return result;
    }

    /* Asked for the versions after a key that is gone, moto leaves out the first of them. */
    run.from_start = true;
    PASS(check_listing(&run, S3_VERSIONS, err));
    caller->store->lists_versions_from_start = true;
    return ST_OK;
}

status s3_check_listing(s3_caller *caller, error *err)
{
    s3_store *store = caller->store;
    pthread_mutex_lock(&store->listing_lock);
    const status result = store->lists_all ? ST_OK : probe(caller, err);
    store->lists_all = result == ST_OK;
    pthread_mutex_unlock(&store->listing_lock);
    return result;
}
