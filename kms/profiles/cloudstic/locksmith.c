#include "kms/profiles/cloudstic/locksmith.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <pthread.h>
#include <string.h>

#include "kms/bip39.h"
#include "kms/profiles/cloudstic/passphrase.h"
#include "kms/profiles/cloudstic/sealer.h"

enum {
    OPENED_MAX = 512,
    PASSES_LIMIT = 1000,
};

typedef struct {
    cs_digest attempt;
    secret *master;
} opened_slot;

struct cs_locksmith {
    const root_set *roots;
    cs_cost most;

    /* One Argon2 at a time, so that its cap holds for the process; and one prompt. */
    pthread_mutex_t typing;
    cs_passphrase password;
    cs_passphrase recovery;

    pthread_mutex_t keeping;
    opened_slot opened[OPENED_MAX];
    size_t next;
};

status cs_locksmith_new(const settings *section, const root_set *roots, cs_locksmith **out,
                        error *err)
{
    AUTO(cs_locksmith) smith = memory_new(1, sizeof *smith);
    smith->roots = roots;
    smith->most = (cs_cost){.memory_bytes = 256 << 20, .passes = 10};
    pthread_mutex_init(&smith->typing, NULL);
    pthread_mutex_init(&smith->keeping, NULL);
    PASS(settings_bytes(section, "argon2_max_memory", 8 << 10, INT64_C(64) << 30,
                        &smith->most.memory_bytes, err));
    PASS(settings_number(section, "argon2_max_time", 1, PASSES_LIMIT, &smith->most.passes, err));
    PASS(cs_passphrase_read(section, "password", &smith->password, err));
    PASS(cs_passphrase_read(section, "recovery", &smith->recovery, err));
    *out = TAKE(smith);
    return ST_OK;
}

void cs_locksmith_forget(cs_locksmith *smith)
{
    pthread_mutex_lock(&smith->keeping);
    for (size_t i = 0; i < OPENED_MAX; i++) {
        secret_auto_free(&smith->opened[i].master);
        smith->opened[i] = (opened_slot){0};
    }
    pthread_mutex_unlock(&smith->keeping);

    /* It must not wait for someone to type. */
    if (pthread_mutex_trylock(&smith->typing) == 0) {
        cs_passphrase_forget(&smith->password);
        cs_passphrase_forget(&smith->recovery);
        pthread_mutex_unlock(&smith->typing);
    }
}

void cs_locksmith_free(cs_locksmith *smith)
{
    cs_locksmith_forget(smith);
    pthread_mutex_destroy(&smith->typing);
    pthread_mutex_destroy(&smith->keeping);
    free(smith);
}

static secret *recall(cs_locksmith *smith, cs_digest attempt)
{
    secret *master = NULL;
    pthread_mutex_lock(&smith->keeping);
    for (size_t i = 0; i < OPENED_MAX && master == NULL; i++) {
        if (strcmp(smith->opened[i].attempt.text, attempt.text) == 0) {
            master = secret_copy(smith->opened[i].master);
        }
    }
    pthread_mutex_unlock(&smith->keeping);
    return master;
}

static void keep(cs_locksmith *smith, cs_digest attempt, const secret *master)
{
    pthread_mutex_lock(&smith->keeping);
    opened_slot *place = &smith->opened[smith->next++ % OPENED_MAX];
    secret_auto_free(&place->master);
    *place = (opened_slot){attempt, secret_copy(master)};
    pthread_mutex_unlock(&smith->keeping);
}

static status derive_key(cs_locksmith *smith, const char *tenant, const json_t *slot, secret **key,
                         error *err)
{
    const bool is_password = cs_slot_type_of(slot) == SLOT_PASSWORD;
    SCOPED(buf) text = {0};
    PASS(cs_passphrase_get(is_password ? &smith->password : &smith->recovery, tenant, &text, err));
    if (text.size == 0) {
        return ST_OK;
    }
    return is_password ? cs_slot_derive(slot, buf_span(&text), smith->most, key, err)
                       : bip39_parse(buf_span(&text), key, err);
}

/* The key of a password or recovery slot. Left NULL if the config has no secret for it. */
static status secret_key(cs_locksmith *smith, const char *tenant, const json_t *slot, secret **key,
                         error *err)
{
    pthread_mutex_lock(&smith->typing);
    const status result = derive_key(smith, tenant, slot, key, err);
    pthread_mutex_unlock(&smith->typing);
    return result;
}

static status root_key(const cs_locksmith *smith, const char *root, secret **key, error *err)
{
    SCOPED(buf) id = {0};
    return root_reveal(smith->roots, root, key, &id, err);
}

static status unwrap(cs_locksmith *smith, const char *tenant, const json_t *slot, const char *root,
                     secret **master, error *err)
{
    if (cs_slot_type_of(slot) == SLOT_KMS_PLATFORM) {
        SCOPED(buf) blob = {0};
        const status result =
            cs_slot_wrapped(slot, &blob)
                ? root_unwrap_bare(smith->roots, root, buf_span(&blob), master, err)
                : ST_OK;
        return result == ST_CORRUPT ? ST_OK : result;
    }
    AUTO(secret) key = NULL;
    PASS(root != NULL ? root_key(smith, root, &key, err)
                      : secret_key(smith, tenant, slot, &key, err));
    return key != NULL ? cs_slot_unwrap(slot, key, master, err) : ST_OK;
}

status cs_locksmith_try(cs_locksmith *smith, const char *tenant, const json_t *slot,
                        const char *root, secret **master, error *err)
{
    const cs_slot_type type = cs_slot_type_of(slot);
    if (type == SLOT_UNKNOWN || cs_slot_takes_root(slot) != (root != NULL)) {
        return ST_OK;
    }
    if (type == SLOT_PLATFORM) {
        return unwrap(smith, tenant, slot, root, master, err);
    }

    AUTO(char) text = json_to_text(slot);
    AUTO(char) whole = string_format("%s\n%s\n%s", tenant, root != NULL ? root : "", text);
    const cs_digest attempt = cs_digest_of(span_of_text(whole));
    *master = recall(smith, attempt);
    if (*master == NULL) {
        /* KMS may answer a slot of another key with a denial. */
        const status result = unwrap(smith, tenant, slot, root, master, err);
        PASS(result == ST_USAGE && type == SLOT_KMS_PLATFORM ? ST_OK : result);
        if (*master != NULL) {
            keep(smith, attempt, *master);
        }
    }
    return ST_OK;
}

status cs_locksmith_try_all(cs_locksmith *smith, const char *tenant, const json_t *slot,
                            const char **root, secret **master, error *err)
{
    *root = NULL;
    if (!cs_slot_takes_root(slot)) {
        return cs_locksmith_try(smith, tenant, slot, NULL, master, err);
    }
    for (size_t i = 0; (*root = root_set_name(smith->roots, i)) != NULL; i++) {
        /* A root that is no longer needed may be gone. */
        const status result = cs_locksmith_try(smith, tenant, slot, *root, master, err);
        if (*master != NULL || (result != ST_OK && result != ST_USAGE)) {
            return result;
        }
    }
    return ST_OK;
}

static char *label_for(const char *root)
{
    char *text = string_format("keyturn-%s", root);
    for (char *next = text; *next != '\0'; next++) {
        if ((unsigned char)*next >= 0x80 || (!isalnum(*next) && *next != '-')) {
            *next = '_';
        }
    }
    return text;
}

status cs_locksmith_make(cs_locksmith *smith, const char *root, const char *label_text,
                         const secret *master, json_t **slot, error *err)
{
    AUTO(secret) key = NULL;
    SCOPED(buf) wrapped = {0};
    PASS(root_key(smith, root, &key, err));
    PASS(key != NULL ? cs_slot_wrap(key, master, &wrapped, err)
                     : root_wrap_bare(smith->roots, root, master, &wrapped, err));

    AUTO(char) own_label = label_for(root);
    AUTO(json_t) made =
        cs_slot_new(key != NULL ? SLOT_PLATFORM : SLOT_KMS_PLATFORM,
                    label_text != NULL ? label_text : own_label, buf_span(&wrapped));
    AUTO(secret) again = NULL;
    PASS(unwrap(smith, "", made, root, &again, err));
    if (again == NULL || CRYPTO_memcmp(again->bytes, master->bytes, KEY_SIZE) != 0) {
        return FAIL(err, ST_FAILED, "the root \"%s\" does not open the slot that it just made",
                    root);
    }
    *slot = TAKE(made);
    return ST_OK;
}

status cs_locksmith_reissue(cs_locksmith *smith, const char *tenant, const json_t *model,
                            const secret *master, json_t **slot, error *err)
{
    const char *root = NULL;
    AUTO(secret) old = NULL;
    PASS(cs_locksmith_try_all(smith, tenant, model, &root, &old, err));
    if (old == NULL) {
        return ST_OK;
    }
    const char *label_text = json_get_text(model, "label");
    if (root != NULL) {
        return cs_locksmith_make(smith, root, label_text != NULL ? label_text : "", master, slot,
                                 err);
    }

    AUTO(json_t) made = cs_slot_new(cs_slot_type_of(model), label_text, NO_SPAN);
    if (cs_slot_type_of(model) == SLOT_PASSWORD) {
        json_t *params = NULL;
        PASS(cs_slot_resalt(model, &params, err));
        json_object_set_new(made, "kdf_params", params);
    }
    AUTO(secret) key = NULL;
    SCOPED(buf) wrapped = {0};
    PASS(secret_key(smith, tenant, made, &key, err));
    if (key != NULL) {
        PASS(cs_slot_wrap(key, master, &wrapped, err));
        *slot = cs_slot_new(cs_slot_type_of(model), label_text, buf_span(&wrapped));
        json_object_update_missing(*slot, made);
    }
    return ST_OK;
}
