#include "kms/profiles/lenzeye/profile.h"

#include "base/clock.h"
#include "kms/profiles/lenzeye/format.h"
#include "kms/profiles/lenzeye/keys.h"
#include "kms/profiles/lenzeye/sample.h"

/* Lenzeye seals a user's key into each upload's session token, and does not say for how long. */
#define USUAL_SESSION_US DAY_US

typedef struct lenzeye lenzeye;

typedef struct {
    lenzeye_format objects;
    lenzeye *owner;
} checked_format;

struct lenzeye {
    lenzeye_keys keys;
    lenzeye_layout layout;
    checked_format format;

    source **buckets; /* each is borrowed */
    size_t bucket_count;
    size_t bucket_capacity;

    /* The settings do not change while a process runs, so the samples need to pass only once. */
    _Atomic bool samples_have_passed;
};

static const char *const MASTER_STEPS[] = {
    "stop Lenzeye",
    "run this command again with --offline --run",
    "set MASTER_KEY to the new root's 64 hex digits",
    "start Lenzeye",
    NULL,
};

static const keyring_traits TRAITS = {
    .lacks =
        {
            [USE_ROTATE_KEK] = "the master key wraps each user's key itself",
            [USE_ENCRYPT] = "an object that has lost its metadata would pass for plaintext",
        },
    .offline_steps = {[USE_ROTATE_ROOT] = MASTER_STEPS},
    .holds_one_master = true,
    .rotates_root_at_once = true,
    .cache_us = USUAL_SESSION_US,
};

static status check_samples(lenzeye *self, keyring *ring, error *err)
{
    if (!self->samples_have_passed) {
        PASS(lenzeye_check_samples(&self->layout, self->buckets, self->bucket_count, ring, err));
        self->samples_have_passed = true;
    }
    return ST_OK;
}

/* A worker that joins a job midway may have other settings than the one that admitted it. */
static status check_rewrite(const format *layout, keyring *ring, error *err)
{
    return check_samples(((const checked_format *)layout)->owner, ring, err);
}

static status require_layout(const lenzeye *self, error *err)
{
    if (self->layout.kinds[HMAC_IN_TRAILER].is_used ||
        self->layout.kinds[HMAC_IN_METADATA].is_used) {
        return ST_OK;
    }
    return FAIL_HINT(err, ST_USAGE, "see docs/profile-lenzeye.md; `rotate dek --lazy` needs none",
                     "[lenzeye] has no hmac_place, so the layout of its objects is not known");
}

/* A user's objects stay behind when the address changes, where no scan for that user looks. */
static status check_folders(lenzeye *self, error *err)
{
    for (size_t i = 0; i < self->bucket_count; i++) {
        source *bucket = self->buckets[i];
        SCOPED(names) folders = {0};
        PASS(source_tenants(bucket, &folders, err));
        PASS(lenzeye_keys_check_folders(&self->keys, source_describe(bucket)->name, &folders, err));
    }
    return ST_OK;
}

static status admit(key_store *store, keyring *ring, const key_plan *plan, error *err)
{
    lenzeye *self = (lenzeye *)store;
    if (plan->use == USE_ROTATE_ROOT) {
        return lenzeye_keys_check_owners(&self->keys, err);
    }
    if (plan->use == USE_RETIRE) {
        return check_folders(self, err);
    }
    if (plan->use == USE_ROTATE_DEK) {
        PASS(lenzeye_keys_check_insert(&self->keys, err));
    }
    const bool decrypts = plan->use == USE_READ || (plan->use == USE_ROTATE_DEK && !plan->is_lazy);
    if (decrypts || plan->use == USE_VERIFY || plan->use == USE_WRITE) {
        PASS(require_layout(self, err));
    }
    return decrypts ? check_samples(self, ring, err) : ST_OK;
}

static void close_store(key_store *store)
{
    lenzeye *self = (lenzeye *)store;
    if (self->keys.db != NULL) {
        pg_free(self->keys.db);
    }
    lenzeye_layout_clear(&self->layout);
    free(self->buckets);
    free(self);
}

static status open_profile(const profile_context *context, profile_parts *parts, error *err)
{
    lenzeye *self = memory_new(1, sizeof *self);
    self->keys.base = (key_store){.traits = TRAITS, .close = close_store, .admit = admit};
    self->format = (checked_format){lenzeye_format_of(&self->layout), self};
    self->format.objects.base.check_rewrite = check_rewrite;
    parts->store = &self->keys.base;
    parts->layout = &self->format.objects.base;

    const settings *section = context->section;
    PASS(lenzeye_keys_open(section, &self->keys, err));
    PASS(settings_duration(section, "session_lifetime", &parts->store->traits.cache_us, err));
    return lenzeye_layout_read(section, &self->layout, err);
}

static status open_bucket(key_store *store, const settings *section, source **out, error *err)
{
    lenzeye *self = (lenzeye *)store;
    AUTO(source) bucket = NULL;
    PASS(source_open(section, &bucket, err));
    if (!source_describe(bucket)->keeps_attributes) {
        settings_blame(section, "type", err, "Lenzeye's objects are in S3, with their metadata");
        error_hint(err, "remove this section, or give it type = s3");
        return ST_USAGE;
    }
    self->buckets =
        memory_grow(self->buckets, self->bucket_count, &self->bucket_capacity, sizeof(source *));
    self->buckets[self->bucket_count++] = bucket;
    *out = TAKE(bucket);
    return ST_OK;
}

const profile LENZEYE_PROFILE = {
    .name = "lenzeye",
    .keys = (const char *const[]){"database", "session_lifetime", "hmac_place", "hmac_name",
                                  "hmac_encoding", "trailer_counter", "trailer_sample",
                                  "trailer_sample_sha256", "metadata_counter", "metadata_sample",
                                  "metadata_sample_sha256", NULL},
    .open = open_profile,
    .open_source = open_bucket,
};
