/* Opening and sealing the objects of DEKs. */
#include <string.h>

#include "base/clock.h"
#include "kms/profiles/unkey/store.h"

enum {
    /* An id is as long as the service's own, so that no value outgrows its column. */
    ID_TOKEN_LENGTH = 4,
    ID_RANDOM_LENGTH = 5,
};

static void explain(stored_key *key, char *problem)
{
    free(key->problem);
    key->problem = problem;
}

static status open_key(const wrapper *parent, gcm *cipher, stored_key *key, error *err)
{
    AUTO(unkey_object) object = unkey_object_parse(buf_span(&key->wrapped));
    if (object == NULL || !span_equal(unkey_span(object->id), span_of_text(key->alias))) {
        return ST_OK;
    }
    const span master = unkey_span(object->box->key_id);
    if (!span_equal(master, span_of_text(parent->root_id))) {
        if (key->problem == NULL) {
            explain(key, string_format("is under the master key %.*s, and no [root] has that",
                                       (int)master.size, (const char *)master.data));
        }
        return ST_OK;
    }

    SCOPED(buf) plain = {0};
    const status opened = unkey_box_open(object->box, cipher, parent->key, &plain, err);
    PASS(opened == ST_CORRUPT ? ST_OK : opened);
    AUTO(unkey_key) dek = unkey_key_parse(buf_span(&plain));
    if (dek == NULL || !span_equal(unkey_span(dek->id), span_of_text(key->alias))) {
        explain(key, opened == ST_OK
                         ? string_copy("holds something other than that key")
                         : string_format("is damaged, or the root \"%s\" has other bytes "
                                         "than the master key %s",
                                         parent->root, parent->root_id));
        return ST_OK;
    }
    key->material = secret_new();
    memcpy(key->material->bytes, dek->material.data, KEY_SIZE);
    explicit_bzero(dek->material.data, KEY_SIZE);
    buf_truncate(&key->detail, 0);
    unkey_pack(&dek->base, &key->detail);
    explain(key, NULL);
    return ST_OK;
}

status unkey_unwrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                    error *err)
{
    (void)store;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        PASS(keys[i]->material == NULL ? open_key(parent, cipher, keys[i], err) : ST_OK);
    }
    return ST_OK;
}

/* Sets fresh to the object, with dek sealed into its box, and sees that it opens. */
static status seal_key(const wrapper *parent, gcm *cipher, unkey_object object, unkey_key dek,
                       stored_key *key, error *err)
{
    SCOPED(buf) plain = {0};
    SCOPED(buf) room = {0};
    unkey_box box = *object.box;
    object.box = &box;
    dek.has_material = true;
    dek.material = unkey_field(secret_span(key->material));
    unkey_pack(&dek.base, &plain);
    PASS(unkey_box_seal(&box, cipher, parent->key, parent->root_id, buf_span(&plain), &room, err));
    buf_truncate(&key->fresh, 0);
    unkey_pack(&object.base, &key->fresh);

    SCOPED(stored_list) trial = {0};
    stored_key *copy = stored_list_add(&trial, LEVEL_DEK, key->tenant, key->name);
    copy->alias = string_copy(key->alias);
    buf_append(&copy->wrapped, buf_span(&key->fresh));
    PASS(open_key(parent, cipher, copy, err));
    if (copy->material == NULL ||
        !span_equal(secret_span(copy->material), secret_span(key->material))) {
        return FAIL(err, ST_FAILED, "the key %s does not open again once it is wrapped",
                    key->alias);
    }
    return ST_OK;
}

static status rewrap_key(const wrapper *parent, gcm *cipher, stored_key *key, error *err)
{
    AUTO(unkey_object) object = unkey_object_parse(buf_span(&key->wrapped));
    AUTO(unkey_key) dek = unkey_key_parse(buf_span(&key->detail));
    if (object == NULL || dek == NULL) {
        return FAIL(err, ST_FAILED, "the key %s has not been opened", key->alias);
    }
    return seal_key(parent, cipher, *object, *dek, key, err);
}

status unkey_check_can_supersede(const stored_key *key, error *err)
{
    AUTO(unkey_object) object = unkey_object_parse(buf_span(&key->wrapped));
    AUTO(unkey_key) dek = unkey_key_parse(buf_span(&key->detail));
    if (key->problem != NULL || object == NULL) {
        return FAIL_HINT(err, ST_REFUSED, "restore that object, or add its master key as a [root]",
                         "the current key of \"%s\", %s, %s", key->tenant, key->alias,
                         key->problem != NULL ? key->problem : "is damaged");
    }
    if (object->base.n_unknown_fields > 0 || object->box->base.n_unknown_fields > 0 ||
        (dek != NULL && dek->base.n_unknown_fields > 0)) {
        return FAIL_HINT(err, ST_REFUSED,
                         "a newer Unkey may need them; its master key still rotates",
                         "keyring/%s/%s has fields that keyturn does not know, and that a new key "
                         "would lack",
                         key->tenant, key->alias);
    }
    return ST_OK;
}

static void append_letters(const uint8_t *bytes, size_t count, buf *id)
{
    static const char LETTERS[] = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

    for (size_t i = 0; i < count; i++) {
        buf_append_byte(id, (uint8_t)LETTERS[bytes[i] % (sizeof LETTERS - 1)]);
    }
}

/* Takes over the key that an earlier try of this request has written but not made current. */
static status resume_key(const wrapper *parent, gcm *cipher, const stored_list *ring,
                         const char *id_start, stored_key *key, error *err)
{
    for (size_t i = 0; i < ring->count && key->alias == NULL; i++) {
        stored_key *earlier = ring->at[i];
        if (!text_starts_with(earlier->alias, id_start) ||
            earlier->created_us <= key->replaces->created_us) {
            continue;
        }
        PASS(open_key(parent, cipher, earlier, err));
        if (earlier->material != NULL) {
            key->alias = string_copy(earlier->alias);
            *key->material = *earlier->material;
            buf_append(&key->fresh, buf_span(&earlier->wrapped));
        }
    }
    return ST_OK;
}

/*
 * The start of the id comes from the request, so that a later try finds the key. The rest is
 * random, so that a worker that wakes from a freeze cannot write other bytes under a name that is
 * in use.
 */
static status make_key(key_store *store, const wrapper *parent, gcm *cipher, stored_key *key,
                       error *err)
{
    SCOPED(buf) id = {0};
    SCOPED(stored_list) ring = {0};
    PASS(unkey_check_can_supersede(key->replaces, err));
    buf_append_text(&id, UNKEY_DEK_START);
    append_letters(key->token.bytes, ID_TOKEN_LENGTH, &id);
    PASS(unkey_list(store, &(store_query){LEVEL_DEK, .tenants = &(names){&key->tenant, 1, 0}},
                    &ring, err));
    PASS(resume_key(parent, cipher, &ring, buf_text(&id), key, err));
    if (key->alias != NULL) {
        return ST_OK;
    }

    uint8_t random[ID_RANDOM_LENGTH];
    PASS(random_fill(random, sizeof random, err));
    append_letters(random, sizeof random, &id);
    key->alias = string_copy(buf_text(&id));

    unkey_key dek = UNKEY__KEY__INIT;
    unkey_box box = UNKEY__BOX__INIT;
    unkey_object object = UNKEY__KEY_OBJECT__INIT;
    dek.has_id = dek.has_created_ms = object.has_id = object.has_created_ms = true;
    box.has_sealed_ms = true;
    dek.id = object.id = unkey_field(buf_span(&id));
    dek.created_ms = object.created_ms = box.sealed_ms =
        MAX_OF(clock_now_us() / MILLISECOND_US, key->replaces->created_us / MILLISECOND_US + 1);
    object.box = &box;
    return seal_key(parent, cipher, object, dek, key, err);
}

status unkey_wrap(key_store *store, const wrapper *parent, stored_key *const *keys, size_t count,
                  error *err)
{
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        PASS(keys[i]->replaces != NULL ? make_key(store, parent, cipher, keys[i], err)
                                       : rewrap_key(parent, cipher, keys[i], err));
    }
    return ST_OK;
}
