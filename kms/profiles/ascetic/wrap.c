/* Wrapping with the master key or a KEK from the table. The associated data is the tenant. */
#include "kms/profiles/ascetic/format.h"
#include "kms/profiles/ascetic/store.h"

enum {
    MASTER_VERSION = 1 /* whichever key the master is */
};

status ascetic_unwrap(key_store *base, const wrapper *parent, stored_key *const *keys, size_t count,
                      error *err)
{
    (void)base;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count && parent->key != NULL; i++) {
        span wrapped = buf_span(&keys[i]->wrapped);
        span_take(&wrapped, VERSION_SIZE);
        if (keys[i]->material == NULL) {
            const status result = gcm_unwrap_key(cipher, parent->key, span_of_text(keys[i]->tenant),
                                                 wrapped, &keys[i]->material, err);
            PASS(result == ST_CORRUPT ? ST_OK : result);
        }
    }
    return ST_OK;
}

status ascetic_wrap(key_store *base, const wrapper *parent, stored_key *const *keys, size_t count,
                    error *err)
{
    (void)base;
    AUTO(gcm) cipher = gcm_new();
    for (size_t i = 0; i < count; i++) {
        stored_key *key = keys[i];
        buf_truncate(&key->fresh, 0);
        buf_append_u32(&key->fresh,
                       parent->kek != NULL ? (uint32_t)parent->kek->version : MASTER_VERSION);
        PASS(gcm_wrap_key(cipher, parent->key, span_of_text(key->tenant), key->material,
                          &key->fresh, err));

        /* After a shred the application makes other KEKs of the same versions, so a write must see
         * that this very one is still there. */
        buf_truncate(&key->detail, 0);
        buf_append(&key->detail, parent->kek != NULL ? buf_span(&parent->kek->wrapped) : NO_SPAN);
    }
    return ST_OK;
}
