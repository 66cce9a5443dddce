#include "kms/pkcs11/root.h"

#include "base/text.h"
#include "kms/pkcs11/key.h"
#include "kms/root_envelope.h"

#define TYPE "pkcs11"

enum {
    FACT_SERIAL, /* empty if the key's absence would prove nothing */
    FACT_KEY_ID,
    FACT_CHECK_VALUE,
    FACT_COUNT,
};

typedef struct {
    p11_token *token;
    const char *key_label;
} p11_root;

/* The arguments and results of one call, on their way through a session. */
typedef struct {
    const char *key_label;
    span context;
    const secret *plain;
    root_envelope envelope;
    buf *wrapped;
    secret **opened;
    root_fate fate;
} errand;

static status root_open(const settings *section, void **self, error *err)
{
    p11_root root = {0};
    PASS(settings_require(section, "key", &root.key_label, err));
    PASS(p11_token_open(section, &root.token, err));
    p11_root *kept = memory_new(1, sizeof *kept);
    *kept = root;
    *self = kept;
    return ST_OK;
}

static void root_close(void *self)
{
    p11_root *root = self;
    p11_token_free(root->token);
    free(root);
}

static status seal_in_session(void *self, const p11_session *session, error *err)
{
    const errand *task = self;
    SCOPED(p11_key) parent = {0};
    PASS(p11_key_find(session, task->key_label, &parent, err));

    SCOPED(buf) wrapped = {0};
    SCOPED(buf) bound = {0};
    const char *const facts[FACT_COUNT] = {
        parent.is_only_copy ? session->serial : "",
        buf_text(&parent.id),
        buf_text(&parent.check_value),
    };
    envelope_begin(TYPE, facts, FACT_COUNT, &wrapped);
    buf_append(&bound, buf_span(&wrapped));
    buf_append(&bound, task->context);
    PASS(p11_key_wrap(session, &parent, buf_span(&bound), task->plain, &wrapped, err));
    buf_append(task->wrapped, buf_span(&wrapped));
    return ST_OK;
}

static status root_seal(void *self, span context, const secret *key, buf *out, error *err)
{
    const p11_root *root = self;
    errand task = {.key_label = root->key_label, .context = context, .plain = key, .wrapped = out};
    return p11_token_run(root->token, seal_in_session, &task, err);
}

static status unseal_in_session(void *self, const p11_session *session, error *err)
{
    const errand *task = self;
    SCOPED(p11_key) parent = {0};
    SCOPED(buf) bound = {0};
    PASS(p11_key_find(session, task->key_label, &parent, err));
    buf_append(&bound, task->envelope.header);
    buf_append(&bound, task->context);
    return p11_key_unwrap(session, &parent, buf_span(&bound), task->envelope.sealed, task->opened,
                          err);
}

static status root_unseal(void *self, span context, span wrapped, secret **key, error *err)
{
    const p11_root *root = self;
    errand task = {.key_label = root->key_label, .context = context, .opened = key};
    PASS(envelope_read(wrapped, TYPE, FACT_COUNT, &task.envelope, err));
    return p11_token_run(root->token, unseal_in_session, &task, err);
}

static status look_in_session(void *self, const p11_session *session, error *err)
{
    errand *task = self;
    const char *const *facts = task->envelope.facts;
    if (facts[FACT_SERIAL][0] == '\0' || !text_equal(facts[FACT_SERIAL], session->serial)) {
        return ST_OK;
    }
    bool survives = true;
    PASS(p11_key_survives(session, facts[FACT_KEY_ID], facts[FACT_CHECK_VALUE], &survives, err));
    task->fate = survives ? ROOT_ALIVE : ROOT_GONE;
    return ST_OK;
}

static status root_look(void *self, span context, span wrapped, root_fate *fate, error *err)
{
    (void)context;
    const p11_root *root = self;
    errand task = {.fate = ROOT_UNKNOWN};
    if (envelope_read(wrapped, TYPE, FACT_COUNT, &task.envelope, err) == ST_OK) {
        PASS(p11_token_run(root->token, look_in_session, &task, err));
    }
    *fate = task.fate;
    return ST_OK;
}

const root_driver PKCS11_ROOT = {
    .type = TYPE,
    .keys = (const char *const[]){"module", "token", "key", "pin", "pin_file", NULL},
    .open = root_open,
    .close = root_close,
    .wrap = root_seal,
    .unwrap = root_unseal,
    .inspect = root_look,
};
