#include "kms/profiles/lenzeye/sample.h"

#include <openssl/evp.h>

#include "kms/key_set.h"
#include "kms/profiles/lenzeye/format.h"
#include "kms/recoder.h"

#define NEW_SAMPLE_HINT \
    "upload a file of that kind through Lenzeye, and give its name and the original's SHA-256"

enum {
    READ_ATTEMPTS = 10,
    MODE_COUNT = 2,
};

/* The sample as one counter mode reads it. */
typedef struct {
    lenzeye_layout layout; /* a copy that owns nothing */
    lenzeye_format reading;
    recoder *coder;
    EVP_MD_CTX *hash;
    bool matches;
    const object_kind *kind;
} trial;

typedef struct {
    const lenzeye_layout *layout;
    hmac_place place;
    key_set *keys;
    trial trials[MODE_COUNT];
} exam;

static void exam_begin(exam *self)
{
    for (size_t mode = 0; mode < MODE_COUNT; mode++) {
        trial *one = &self->trials[mode];
        one->layout = *self->layout;
        one->layout.kinds[self->place].counter = (counter_mode)mode;
        one->kind = &self->layout->kinds[self->place];
        one->reading = lenzeye_format_of(&one->layout);
        one->coder = recoder_new(&one->reading.base);
        one->hash = EVP_MD_CTX_new();
    }
}

static void exam_clear(exam *self)
{
    for (size_t mode = 0; mode < MODE_COUNT; mode++) {
        recoder_free(self->trials[mode].coder);
        EVP_MD_CTX_free(self->trials[mode].hash);
    }
    if (self->keys != NULL) {
        key_set_free(self->keys);
    }
}

static status hash_fault(error *err)
{
    return FAIL(err, ST_FAILED, "OpenSSL cannot run SHA-256");
}

static status find_key(exam *self, const item_view *view, const data_key **key, error *err)
{
    content seen;
    PASS(key_set_identify(self->keys, &self->trials[0].reading.base, view, false, &seen, err));
    if (seen.kind != CONTENT_SEALED) {
        return FAIL(err, ST_CORRUPT, "%s", seen.kind == CONTENT_EMPTY ? "is empty" : seen.problem);
    }
    *key = seen.key;
    const status usable = key_set_use(self->keys, seen.key, err);
    return usable == ST_NOT_FOUND ? ST_CORRUPT : usable;
}

static status look(void *context, item *subject, span head, item_plan *plan, error *err)
{
    exam *self = context;
    recoding job = {.item = item_view_of(subject, head)};
    PASS(find_key(self, &job.item, &job.from, err));
    if (lenzeye_place_of(self->layout, subject->attributes) != self->place) {
        return FAIL(err, ST_CORRUPT, "is of the other kind: it has %s %s in its metadata",
                    self->place == HMAC_IN_METADATA ? "no" : "a", self->layout->hmac_field);
    }
    for (trial *one = self->trials; one < self->trials + MODE_COUNT; one++) {
        forecast ignored;
        PASS(recoder_start(one->coder, &job, &ignored, err));
        if (one->hash == NULL || EVP_DigestInit_ex(one->hash, EVP_sha256(), NULL) != 1) {
            return hash_fault(err);
        }
    }
    plan->action = PLAN_READ;
    return ST_OK;
}

static status hash_plaintext(void *context, span bytes, bool last, error *err)
{
    trial *one = context;
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned size = 0;
    if (EVP_DigestUpdate(one->hash, bytes.data, bytes.size) != 1 ||
        (last && EVP_DigestFinal_ex(one->hash, digest, &size) != 1)) {
        return hash_fault(err);
    }
    one->matches = last && span_equal(span_of(digest, size), buf_span(&one->kind->sample_digest));
    return ST_OK;
}

static status feed(void *context, void *stream, span bytes, bool last, sink out, error *err)
{
    (void)stream;
    (void)out;
    exam *self = context;
    for (trial *one = self->trials; one < self->trials + MODE_COUNT; one++) {
        PASS(recoder_feed(one->coder, bytes, last, (sink){hash_plaintext, one}, err));
    }
    return ST_OK;
}

static void release(void *context, void *stream)
{
    (void)context;
    (void)stream;
}

static status proceed(void *context, error *err)
{
    (void)context;
    (void)err;
    return ST_OK;
}

/* ST_NOT_FOUND if it is not in this source. Another worker may be rewriting it. */
static status read_sample(exam *self, source *store, error *err)
{
    const object_kind *kind = &self->layout->kinds[self->place];
    const visitor guest = {look, feed, release, proceed, .self = self};
    SCOPED(item_list) items = {0};
    PASS(source_find(store, kind->sample_tenant, kind->sample_name, &items, err));

    for (unsigned attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
        PASS(source_visit(store, items.at, 1, &guest, err));
        if (items.at->outcome == ITEM_FAILED) {
            return FAIL_HINT(err, ST_REFUSED,
                             "check the settings for the HMAC, or name another sample", "%s",
                             items.at->problem);
        }
        if (items.at->outcome != ITEM_CONFLICT) {
            return items.at->outcome == ITEM_GONE ? ST_NOT_FOUND : ST_OK;
        }
    }
    return FAIL(err, ST_RETRY, "kept changing while it was read");
}

static status judge(const exam *self, error *err)
{
    const counter_mode chosen = self->layout->kinds[self->place].counter;
    const counter_mode other = chosen == COUNTER_FROM_IV ? COUNTER_FROM_ZERO : COUNTER_FROM_IV;
    const bool fits = self->trials[chosen].matches;
    const bool fits_other = self->trials[other].matches;
    if (fits && fits_other) {
        return FAIL_HINT(err, ST_REFUSED, NEW_SAMPLE_HINT,
                         "reads the same in both counter modes, so it proves neither");
    }
    if (fits_other) {
        error_set(err, "decrypts to its known plaintext with the counter mode \"%s\", not \"%s\"",
                  COUNTER_MODE_NAMES[other], COUNTER_MODE_NAMES[chosen]);
        error_hint(err, "set %s_counter = %s", HMAC_PLACE_NAMES[self->place],
                   COUNTER_MODE_NAMES[other]);
        return ST_REFUSED;
    }
    return fits ? ST_OK
                : FAIL_HINT(err, ST_REFUSED, "give the SHA-256 of the file as it was uploaded",
                            "decrypts to its known plaintext in neither counter mode");
}

static status check_sample(const lenzeye_layout *layout, hmac_place place, source *const *sources,
                           size_t count, keyring *ring, error *err)
{
    SCOPED(exam) self = {.layout = layout, .place = place};
    exam_begin(&self);
    SCOPED(names) owner = {0};
    names_add(&owner, layout->kinds[place].sample_tenant);
    PASS(key_set_load(ring, &owner, true, &self.keys, err));

    status result = ST_NOT_FOUND;
    for (size_t i = 0; i < count && result == ST_NOT_FOUND; i++) {
        result = read_sample(&self, sources[i], err);
    }
    if (result == ST_NOT_FOUND) {
        return FAIL_HINT(err, ST_REFUSED, NEW_SAMPLE_HINT, "is in no source");
    }
    PASS(result);
    return judge(&self, err);
}

status lenzeye_check_samples(const lenzeye_layout *layout, source *const *sources, size_t count,
                             keyring *ring, error *err)
{
    for (hmac_place place = 0; place < HMAC_PLACE_COUNT; place++) {
        const object_kind *kind = &layout->kinds[place];
        const char *word = HMAC_PLACE_NAMES[place];
        if (!kind->is_used) {
            continue;
        }
        if (kind->sample_tenant == NULL) {
            return FAIL_HINT(err, ST_REFUSED, NEW_SAMPLE_HINT,
                             "[lenzeye] needs %s_sample and %s_sample_sha256: a wrong counter mode "
                             "passes the HMAC and gives garbage",
                             word, word);
        }
        TRY(check_sample(layout, place, sources, count, ring, err), err, "%s_sample %s/%s", word,
            kind->sample_tenant, kind->sample_name);
    }
    return ST_OK;
}
