#include "storage/s3/probe.h"

#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "storage/s3/download.h"
#include "storage/s3/scratch.h"

#define PROBE_WAIT_US (10 * MILLISECOND_US)
#define WRONG_ETAG "\"0123456789abcdef0123456789abcdef\""

void s3_features_free(s3_features *features)
{
    s3_acl_clear(&features->usual_acl);
    free(features);
}

char *s3_condition_for(const s3_condition *condition, const char *etag)
{
    if (condition->flaw != NULL) {
        return NULL;
    }
    const char *bare = etag + (etag[0] == '"' ? 1 : 0);
    return string_format(condition->unquoted ? "%.*s" : "\"%.*s\"", (int)strcspn(bare, "\""), bare);
}

static status try_condition(s3_scratch *scratch, bool multipart, const s3_condition *condition,
                            const char *etag, bool *written, error *err)
{
    AUTO(char) if_match = s3_condition_for(condition, etag);
    const status result = s3_scratch_write(scratch, multipart, if_match, NULL, err);
    *written = result == ST_OK;

    const bool is_refusal = result == ST_CONFLICT || result == ST_NOT_FOUND ||
                            s3_is_unsupported(&scratch->reply) ||
                            (result == ST_FAILED && scratch->reply.http.code == 400);
    return is_refusal ? ST_OK : result;
}

/*
 * A refusal may be of a retry whose first try was written, so it counts only the second time. A bad
 * signature is blamed on the condition only because the plain write after it succeeds.
 */
static status find_working_form(s3_scratch *scratch, bool multipart, s3_condition *condition,
                                error *err)
{
    bool breaks_signature = false;
    for (int i = 0; i < 4; i++) {
        bool written = false;
        condition->unquoted = i % 2 == 1;
        const status result =
            try_condition(scratch, multipart, condition, scratch->etag, &written, err);
        breaks_signature = s3_is_badly_signed(&scratch->reply);
        if (written || (result != ST_OK && !breaks_signature)) {
            return result;
        }
        PASS(s3_scratch_write(scratch, false, NULL, NULL, err));
    }
    condition->flaw =
        breaks_signature
            ? "fails the signature check only with If-Match, as when a proxy drops that header"
            : "refuses If-Match even with the right ETag";
    return ST_OK;
}

static status exists(s3_scratch *scratch, const char *unless_etag, bool *found, error *err)
{
    SCOPED(s3_download) object = {.caller = scratch->caller, .key = buf_text(&scratch->key)};
    const status result = s3_download_open(&object, 1, err);
    *found = result == ST_OK && !text_equal(object.etag, unless_etag);
    return result == ST_NOT_FOUND ? ST_OK : result;
}

/* Starts with an object that a PUT wrote. A refusal is believed only if nothing was written. */
static status probe_condition(s3_scratch *scratch, bool multipart, s3_condition *condition,
                              error *err)
{
    PASS(find_working_form(scratch, multipart, condition, err));
    if (condition->flaw != NULL) {
        return ST_OK;
    }

    bool written = false;
    PASS(s3_scratch_write(scratch, false, NULL, NULL, err));
    PASS(try_condition(scratch, multipart, condition, WRONG_ETAG, &written, err));
    if (!written) {
        PASS(exists(scratch, scratch->etag, &written, err));
    }
    if (written) {
        condition->flaw = "ignores If-Match";
        return ST_OK;
    }

    PASS(s3_scratch_delete(scratch, err));
    PASS(try_condition(scratch, multipart, condition, scratch->etag, &written, err));
    if (!written) {
        PASS(exists(scratch, NULL, &written, err));
    }
    condition->flaw = written ? "recreates a deleted object in spite of If-Match" : NULL;
    return ST_OK;
}

static status probe_multipart(s3_scratch *scratch, s3_features *features, error *err)
{
    status result = s3_scratch_write(scratch, true, NULL, NULL, err);
    if (result == ST_NOT_FOUND) { /* the reply was lost, and the retry came too late */
        result = s3_scratch_write(scratch, true, NULL, NULL, err);
    }
    if (result == ST_FAILED) {
        features->completion.flaw = "is not available";
        return ST_OK;
    }
    PASS(result);
    features->parts_lack_acl =
        features->has_acls && s3_acl_breaks(scratch->caller, buf_text(&scratch->key), NULL);

    PASS(s3_scratch_write(scratch, false, NULL, NULL, err));
    return probe_condition(scratch, true, &features->completion, err);
}

/* The first write. S3 leaves the count out both for no tags and for no permission to see them. */
static status probe_tags(s3_scratch *scratch, s3_features *features, error *err)
{
    SCOPED(http_fields) tagged = {0};
    http_fields_add(&tagged, "x-amz-tagging", "keyturn=probe");
    const status result = s3_scratch_write(scratch, false, NULL, &tagged, err);
    features->has_tags = !s3_is_unsupported(&scratch->reply);
    if (result == ST_FAILED) {
        return s3_scratch_write(scratch, false, NULL, NULL, err);
    }
    PASS(result);

    SCOPED(s3_download) object = {.caller = scratch->caller, .key = buf_text(&scratch->key)};
    PASS(s3_download_open(&object, 1, err));
    features->counts_tags = text_equal(s3_header(&object.first, "x-amz-tagging-count"), "1");
    return ST_OK;
}

/* Reads a setting of the bucket or an object, where a refusal is an answer too. */
static status ask(s3_caller *caller, const char *key, const char *what, s3_reply *reply, error *err)
{
    const s3_request request = {.method = "GET", .key = key, .query = S3_QUERY(what, "")};
    const status result = s3_send(caller, &request, reply, err);
    return result == ST_FAILED || result == ST_NOT_FOUND ? ST_OK : result;
}

static bool says(const s3_reply *reply, const char *text)
{
    return reply->http.code == 200 && strstr(buf_text(&reply->http.body), text) != NULL;
}

static status probe_locks(s3_scratch *scratch, s3_features *features, error *err)
{
    SCOPED(s3_reply) reply = {0};
    PASS(ask(scratch->caller, NULL, "object-lock", &reply, err));
    if (!s3_is_denied(&reply) && !says(&reply, "<ObjectLockEnabled>Enabled<")) {
        return ST_OK;
    }
    PASS(ask(scratch->caller, buf_text(&scratch->key), "retention", &reply, err));
    if (!s3_is_denied(&reply)) {
        PASS(ask(scratch->caller, buf_text(&scratch->key), "legal-hold", &reply, err));
    }
    features->hides_locks = s3_is_denied(&reply);
    return ST_OK;
}

static status probe_acls(s3_scratch *scratch, s3_features *features, error *err)
{
    SCOPED(s3_reply) reply = {0};
    PASS(ask(scratch->caller, NULL, "ownershipControls", &reply, err));
    if (says(&reply, "<ObjectOwnership>BucketOwnerEnforced<")) {
        return ST_OK;
    }
    const status result =
        s3_acl_fetch(scratch->caller, buf_text(&scratch->key), NULL, &features->usual_acl, err);
    features->has_acls = result != ST_OK || features->usual_acl.owner != NULL;
    return result == ST_FAILED ? ST_OK : result;
}

static status probe_all(s3_caller *caller, s3_features *features, error *err)
{
    SCOPED(s3_scratch) scratch = {.caller = caller};
    PASS(probe_tags(&scratch, features, err));
    PASS(probe_locks(&scratch, features, err));
    PASS(caller->store->config.keeps_acls ? probe_acls(&scratch, features, err) : ST_OK);
    PASS(probe_condition(&scratch, false, &features->put, err));
    return probe_multipart(&scratch, features, err);
}

static status probe_once(s3_store *store, http_loop *loop, error *err)
{
    if (store->features != NULL) {
        return ST_OK;
    }
    s3_caller caller = {.store = store, .loop = loop};
    AUTO(s3_features) found = memory_new(1, sizeof *found);
    AUTO(char) keys = s3_reserved_key(&store->config, "probe-*");
    const status result = probe_all(&caller, found, err);
    TRY(result == ST_NOT_FOUND || result == ST_CONFLICT ? ST_RETRY : result, err,
        "probe the bucket with %s", keys);
    store->features = TAKE(found);
    return ST_OK;
}

status s3_probe(const s3_caller *caller, const s3_features **features, error *err)
{
    s3_store *store = caller->store;
    while (store->features == NULL) {
        /* Not a mutex: the prober may be another task on this very thread. */
        if (atomic_exchange(&store->is_probing, true)) {
            PASS(http_loop_sleep(caller->loop, PROBE_WAIT_US, err));
            continue;
        }
        const status result = probe_once(store, caller->loop, err);
        store->is_probing = false;
        PASS(result);
    }
    *features = store->features;
    return ST_OK;
}

status s3_features_check(const s3_features *features, bool offline, error *err)
{
    if (offline || features->put.flaw == NULL) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_REFUSED,
                     "stop everything that writes to it, then run this again with --run --offline",
                     "the bucket cannot compare-and-swap, so a rewrite could undo the "
                     "application's write: its PUT %s",
                     features->put.flaw);
}
