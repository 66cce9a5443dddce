#include "kms/profiles/lenzeye/layout.h"

#include <ctype.h>
#include <openssl/sha.h>
#include <string.h>

#include "base/encoding.h"
#include "base/tenant.h"
#include "base/text.h"

#define HEADER_PREFIX "x-amz-meta-"
#define FIELD_CHARACTERS "abcdefghijklmnopqrstuvwxyz0123456789-_."

const char *const HMAC_PLACE_NAMES[] = {"trailer", "metadata", "both", NULL};
const char *const COUNTER_MODE_NAMES[] = {"iv", "block", NULL};
static const char *const ENCODING_NAMES[] = {"hex", "base64", "base64url", NULL};

/* The settings of each kind. */
static const struct {
    const char *counter;
    const char *sample;
    const char *digest;
    const char *others[2];
} KEYS[HMAC_PLACE_COUNT] = {
    {"trailer_counter", "trailer_sample", "trailer_sample_sha256", {NULL}},
    {"metadata_counter",
     "metadata_sample",
     "metadata_sample_sha256",
     {"hmac_name", "hmac_encoding"}},
};

static status require_choice(const settings *section, const char *key, const char *const *choices,
                             size_t *index, error *err)
{
    const char *value = NULL;
    PASS(settings_require(section, key, &value, err));
    return settings_choice(section, key, choices, index, err);
}

static status read_sample(const settings *section, hmac_place place, object_kind *kind, error *err)
{
    const char *path = settings_get(section, KEYS[place].sample, NULL);
    const char *digest = settings_get(section, KEYS[place].digest, NULL);
    if (path == NULL && digest == NULL) {
        return ST_OK;
    }
    PASS(settings_require(section, KEYS[place].sample, &path, err));
    PASS(settings_require(section, KEYS[place].digest, &digest, err));

    const size_t length = strcspn(path, "/");
    kind->sample_tenant = string_copy_part(path, length);
    kind->sample_name = path + length + (path[length] == '/');
    if (kind->sample_name[0] == '\0' || tenant_check(kind->sample_tenant, err) != ST_OK) {
        return SETTINGS_FAIL(section, KEYS[place].sample, err,
                             "%s must name an object as EMAIL/FOLDER/FILE", KEYS[place].sample);
    }
    if (!hex_decode(span_of_text(digest), &kind->sample_digest) ||
        kind->sample_digest.size != SHA256_DIGEST_LENGTH) {
        return SETTINGS_FAIL(section, KEYS[place].digest, err,
                             "%s must be 64 hex digits, as sha256sum prints them",
                             KEYS[place].digest);
    }
    return ST_OK;
}

static status read_hmac_field(const settings *section, lenzeye_layout *layout, error *err)
{
    const char *written = NULL;
    PASS(settings_require(section, "hmac_name", &written, err));
    AUTO(char) lowered = string_copy(written);
    for (char *next = lowered; *next != '\0'; next++) {
        *next = (char)tolower((unsigned char)*next);
    }
    const char *name =
        lowered + (text_starts_with(lowered, HEADER_PREFIX) ? strlen(HEADER_PREFIX) : 0);
    if (name[0] == '\0' || name[strspn(name, FIELD_CHARACTERS)] != '\0' ||
        strcmp(name, LENZEYE_KEY_FIELD) == 0) {
        return SETTINGS_FAIL(section, "hmac_name", err,
                             "hmac_name must name a metadata field other than " LENZEYE_KEY_FIELD
                             ", with letters, digits, -, _ and .");
    }
    layout->hmac_field = string_copy(name);

    size_t encoding = 0;
    PASS(require_choice(section, "hmac_encoding", ENCODING_NAMES, &encoding, err));
    layout->encoding = (hmac_encoding)encoding;
    return ST_OK;
}

static status read_kind(const settings *section, hmac_place place, lenzeye_layout *layout,
                        error *err)
{
    object_kind *kind = &layout->kinds[place];
    size_t counter = 0;
    PASS(require_choice(section, KEYS[place].counter, COUNTER_MODE_NAMES, &counter, err));
    kind->is_used = true;
    kind->counter = (counter_mode)counter;
    PASS(read_sample(section, place, kind, err));
    return place == HMAC_IN_METADATA ? read_hmac_field(section, layout, err) : ST_OK;
}

static status refuse_unused(const settings *section, hmac_place place, error *err)
{
    const char *const keys[] = {KEYS[place].counter, KEYS[place].sample, KEYS[place].digest,
                                KEYS[place].others[0], KEYS[place].others[1]};
    for (size_t i = 0; i < COUNT_OF(keys) && keys[i] != NULL; i++) {
        if (settings_get(section, keys[i], NULL) != NULL) {
            return SETTINGS_FAIL(section, keys[i], err, "%s needs hmac_place = %s or both", keys[i],
                                 HMAC_PLACE_NAMES[place]);
        }
    }
    return ST_OK;
}

status lenzeye_layout_read(const settings *section, lenzeye_layout *layout, error *err)
{
    size_t chosen = SIZE_MAX;
    PASS(settings_choice(section, "hmac_place", HMAC_PLACE_NAMES, &chosen, err));
    for (hmac_place place = 0; place < HMAC_PLACE_COUNT; place++) {
        const bool is_used = chosen == place || chosen == HMAC_PLACE_COUNT;
        PASS(is_used ? read_kind(section, place, layout, err) : refuse_unused(section, place, err));
    }
    return ST_OK;
}

void lenzeye_layout_clear(lenzeye_layout *layout)
{
    for (size_t i = 0; i < HMAC_PLACE_COUNT; i++) {
        free(layout->kinds[i].sample_tenant);
        buf_clear(&layout->kinds[i].sample_digest);
    }
    free(layout->hmac_field);
    *layout = (lenzeye_layout){0};
}

void hmac_encode(hmac_encoding encoding, span bytes, buf *out)
{
    const size_t start = out->size;
    if (encoding == HMAC_AS_HEX) {
        hex_encode(bytes, out);
        return;
    }
    base64_encode(bytes, out);
    for (size_t i = start; i < out->size && encoding == HMAC_AS_BASE64URL; i++) {
        if (out->data[i] == '+' || out->data[i] == '/') {
            out->data[i] = out->data[i] == '+' ? '-' : '_';
        }
    }
}
