#include "kms/awskms/root.h"

#include <string.h>

#include "base/aws/sign.h"
#include "kms/awskms/client.h"
#include "kms/root_envelope.h"

#define TYPE "awskms"
#define ONLY_COPY "only"

enum {
    FACT_ENDPOINT,
    FACT_ARN,
    FACT_COPIES, /* ONLY_COPY, unless its material is imported, replicated or kept elsewhere */
    FACT_COUNT,
};

typedef struct {
    kms_client client;
    const char *key;
} kms_root;

typedef struct {
    remote_reply reply;
    const char *arn;
    const char *state;
    bool is_only_copy;
} kms_key;

static void kms_key_clear(kms_key *key)
{
    remote_reply_clear(&key->reply);
}

static void root_close(void *self)
{
    kms_root *root = self;
    kms_client_clear(&root->client);
    free(root);
}

DEFINE_AUTO(kms_root, root_close)

static status root_open(const settings *section, void **self, error *err)
{
    AUTO(kms_root) root = memory_new(1, sizeof *root);
    PASS(settings_require(section, "key", &root->key, err));
    PASS(kms_client_open(section, root->key, &root->client, err));
    *self = TAKE(root);
    return ST_OK;
}

static status describe(const kms_root *root, const char *name, kms_key *key, error *err)
{
    AUTO(json_t) body = json_pack("{s:o}", "KeyId", json_text(name));
    PASS(kms_call(&root->client, "DescribeKey", body, &key->reply, err));
    const json_t *about = json_object_get(key->reply.json, "KeyMetadata");
    key->arn = json_get_text(about, "Arn");
    key->state = json_get_text(about, "KeyState");
    key->is_only_copy = text_equal(json_get_text(about, "Origin"), "AWS_KMS") &&
                        !json_get_flag(about, "MultiRegion");
    if (key->arn == NULL || key->state == NULL) {
        return FAIL(err, ST_RETRY, "the reply from KMS does not describe a key");
    }
    return ST_OK;
}

/* To callers, ST_NOT_FOUND would be about a tenant. */
static status blame_config(status result)
{
    return result == ST_NOT_FOUND ? ST_USAGE : result;
}

/* An alias is resolved for each use, so that what is recorded is the key that did the work. */
static status find_usable(const kms_root *root, kms_key *key, error *err)
{
    TRY(blame_config(describe(root, root->key, key, err)), err, "key %s", root->key);
    if (text_equal(key->state, "Enabled") || text_equal(key->state, "Updating")) {
        return ST_OK;
    }
    const bool may_pass =
        text_equal(key->state, "Unavailable") || text_equal(key->state, "Creating");
    return FAIL_HINT(err, may_pass ? ST_RETRY : ST_USAGE,
                     "enable the key, after cancelling its deletion if one is pending",
                     "the key %s is in the state %s", key->arn, key->state);
}

/* The context is bytes, and KMS takes text. Hashing the header with it protects that too. */
static json_t *request_for(const kms_key *key, span header, span context)
{
    SCOPED(buf) bound = {0};
    buf_append(&bound, header);
    buf_append(&bound, context);
    return json_pack("{s:s,s:{s:s,s:s}}", "KeyId", key->arn, "EncryptionContext", "application",
                     "keyturn", "binding", aws_hash_of(buf_span(&bound)).text);
}

static status encrypt_key(const kms_root *root, json_t *body, const secret *key, buf *out,
                          error *err)
{
    SCOPED(remote_reply) reply = {0};
    json_object_set_new(body, "Plaintext", remote_bytes(secret_span(key)));
    PASS(blame_config(kms_call(&root->client, "Encrypt", body, &reply, err)));
    if (!remote_get_bytes(reply.json, "CiphertextBlob", out)) {
        return FAIL(err, ST_RETRY, "the reply from KMS holds no ciphertext");
    }
    return ST_OK;
}

/* Replicas share the part that is compared. */
static bool is_same_key(const char *arn, const char *other_arn)
{
    return text_equal(strrchr(arn, ':'), strrchr(other_arn, ':'));
}

static status decrypt_key(const kms_root *root, json_t *body, span sealed, secret **key, error *err)
{
    SCOPED(remote_reply) reply = {0};
    SCOPED(buf) plain = {0};
    json_object_set_new(body, "CiphertextBlob", remote_bytes(sealed));
    PASS(blame_config(kms_call(&root->client, "Decrypt", body, &reply, err)));
    if (!remote_get_bytes(reply.json, "Plaintext", &plain) || plain.size != KEY_SIZE) {
        return FAIL(err, ST_RETRY, "the reply from KMS holds no key");
    }
    const char *used = json_get_text(reply.json, "KeyId");
    if (used != NULL && !is_same_key(used, json_get_text(body, "KeyId"))) {
        return envelope_reject(err);
    }
    *key = secret_new();
    memcpy((*key)->bytes, plain.data, KEY_SIZE);
    return ST_OK;
}

static status root_seal(void *self, span context, const secret *key, buf *out, error *err)
{
    const kms_root *root = self;
    SCOPED(kms_key) parent = {0};
    PASS(find_usable(root, &parent, err));

    SCOPED(buf) wrapped = {0};
    const char *const facts[FACT_COUNT] = {
        buf_text(&root->client.service.url),
        parent.arn,
        parent.is_only_copy ? ONLY_COPY : "",
    };
    envelope_begin(TYPE, facts, FACT_COUNT, &wrapped);

    AUTO(json_t) body = request_for(&parent, buf_span(&wrapped), context);
    PASS(encrypt_key(root, body, key, &wrapped, err));
    buf_append(out, buf_span(&wrapped));
    buf_append_text(out, aws_hash_of(buf_span(&wrapped)).text);
    return ST_OK;
}

/* A hash comes last, because KMS can answer a damaged ciphertext with a denial. */
static status read_envelope(span wrapped, root_envelope *envelope, error *err)
{
    const size_t hash_size = (size_t)2 * AWS_HASH_SIZE;
    const span content = span_take(&wrapped, wrapped.size - MIN_OF(wrapped.size, hash_size));
    if (!span_equal(wrapped, span_of_text(aws_hash_of(content).text))) {
        return envelope_reject(err);
    }
    return envelope_read(content, TYPE, FACT_COUNT, envelope, err);
}

static status root_unseal(void *self, span context, span wrapped, secret **key, error *err)
{
    const kms_root *root = self;
    root_envelope envelope;
    SCOPED(kms_key) parent = {0};
    PASS(read_envelope(wrapped, &envelope, err));
    PASS(find_usable(root, &parent, err));

    /* KMS might answer with a denial about the other key. */
    if (!is_same_key(parent.arn, envelope.facts[FACT_ARN])) {
        return envelope_reject(err);
    }
    AUTO(json_t) body = request_for(&parent, envelope.header, context);
    return decrypt_key(root, body, envelope.sealed, key, err);
}

static status root_seal_bare(void *self, const secret *key, buf *out, error *err)
{
    SCOPED(kms_key) parent = {0};
    PASS(find_usable(self, &parent, err));
    AUTO(json_t) body = json_pack("{s:s}", "KeyId", parent.arn);
    return encrypt_key(self, body, key, out, err);
}

static status root_unseal_bare(void *self, span wrapped, secret **key, error *err)
{
    SCOPED(kms_key) parent = {0};
    PASS(find_usable(self, &parent, err));
    AUTO(json_t) body = json_pack("{s:s}", "KeyId", parent.arn);
    return decrypt_key(self, body, wrapped, key, err);
}

static status root_look(void *self, span context, span wrapped, root_fate *fate, error *err)
{
    (void)context;
    const kms_root *root = self;
    root_envelope envelope;
    *fate = ROOT_UNKNOWN;
    if (read_envelope(wrapped, &envelope, err) != ST_OK) {
        return ST_OK;
    }

    /* Any other region says of a living key that it is not found. */
    AUTO(char) region = kms_region_of(envelope.facts[FACT_ARN]);
    if (!text_equal(region, root->client.region) ||
        !text_equal(envelope.facts[FACT_ENDPOINT], buf_text(&root->client.service.url))) {
        return ST_OK;
    }

    SCOPED(kms_key) key = {0};
    const status found = describe(root, envelope.facts[FACT_ARN], &key, err);
    if (found == ST_OK) {
        *fate = ROOT_ALIVE;
    } else if (found != ST_NOT_FOUND) {
        return found;
    } else if (text_equal(envelope.facts[FACT_COPIES], ONLY_COPY)) {
        *fate = ROOT_GONE;
    }
    return ST_OK;
}

const root_driver AWSKMS_ROOT = {
    .type = TYPE,
    .keys = (const char *const[]){"key", "region", "endpoint", "profile", REMOTE_SETTINGS, NULL},
    .open = root_open,
    .close = root_close,
    .wrap = root_seal,
    .unwrap = root_unseal,
    .inspect = root_look,
    .wrap_bare = root_seal_bare,
    .unwrap_bare = root_unseal_bare,
};
