#include "kms/pkcs11/key.h"

#include <limits.h>
#include <string.h>

#include "base/encoding.h"
#include "base/text.h"
#include "kms/gcm.h"
#include "kms/root_envelope.h"

enum {
    SEALED_SIZE = KEY_SIZE + GCM_TAG_SIZE,
    ATTRIBUTE_MAX_SIZE = 1024,
    FIND_PAGE_SIZE = 64,
    AEAD_DECRYPT_FAILED = 0x35, /* from version 3 of the standard */
};

typedef struct {
    CK_OBJECT_HANDLE *at;
    size_t count;
} handles;

static void handles_clear(handles *list)
{
    free(list->at);
}

void p11_key_clear(p11_key *key)
{
    buf_clear(&key->id);
    buf_clear(&key->check_value);
}

/* Private objects are silently left out of a search that is not logged in. */
static status require_login(const p11_session *session, error *err)
{
    CK_SESSION_INFO info;
    PASS(P11_CALL(session->calls, C_GetSessionInfo, err, session->handle, &info));
    if (info.state != CKS_RO_USER_FUNCTIONS && info.state != CKS_RW_USER_FUNCTIONS) {
        return FAIL(err, ST_RETRY, "the session on the token \"%s\" was logged out",
                    session->label);
    }
    return ST_OK;
}

/* The AES keys with that label, or all of them for NULL. */
static status search(const p11_session *session, const char *key_label, handles *found, error *err)
{
    CK_OBJECT_CLASS class = CKO_SECRET_KEY;
    CK_KEY_TYPE type = CKK_AES;
    AUTO(char) text = string_copy(key_label != NULL ? key_label : "");
    CK_ATTRIBUTE wanted[] = {
        {CKA_CLASS, &class, sizeof class},
        {CKA_KEY_TYPE, &type, sizeof type},
        {CKA_LABEL, text, strlen(text)},
    };
    PASS(P11_CALL(session->calls, C_FindObjectsInit, err, session->handle, wanted,
                  COUNT_OF(wanted) - (key_label == NULL)));
    CK_ULONG added = 0;
    do {
        found->at = memory_resize(found->at, found->count + FIND_PAGE_SIZE, sizeof *found->at);
        PASS(P11_CALL(session->calls, C_FindObjects, err, session->handle, found->at + found->count,
                      FIND_PAGE_SIZE, &added));
        found->count += added;
    } while (added > 0);
    PASS(P11_CALL(session->calls, C_FindObjectsFinal, err, session->handle));
    return require_login(session, err);
}

/* An attribute that the token lacks or hides has the size 0, and leaves its value alone. */
static status read_attribute(const p11_session *session, CK_OBJECT_HANDLE object,
                             CK_ATTRIBUTE *attribute, error *err)
{
    const CK_RV code = session->calls->C_GetAttributeValue(session->handle, object, attribute, 1);
    if (code == CKR_ATTRIBUTE_TYPE_INVALID || code == CKR_ATTRIBUTE_SENSITIVE ||
        code == CKR_BUFFER_TOO_SMALL) {
        attribute->ulValueLen = 0;
        return ST_OK;
    }
    return p11_check(code, "C_GetAttributeValue", err);
}

static status read_hex(const p11_session *session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                       buf *out, error *err)
{
    uint8_t bytes[ATTRIBUTE_MAX_SIZE];
    CK_ATTRIBUTE attribute = {type, bytes, sizeof bytes};
    PASS(read_attribute(session, object, &attribute, err));
    hex_encode(span_of(bytes, MIN_OF(attribute.ulValueLen, sizeof bytes)), out);
    return ST_OK;
}

static status identify(const p11_session *session, p11_key *key, error *err)
{
    PASS(read_hex(session, key->handle, CKA_ID, &key->id, err));
    return read_hex(session, key->handle, CKA_CHECK_VALUE, &key->check_value, err);
}

static status vet(const p11_session *session, const char *key_label, p11_key *key, error *err)
{
    CK_BBOOL extractable = CK_TRUE;
    CK_BBOOL never_extractable = CK_FALSE;
    CK_BBOOL made_here = CK_FALSE;
    CK_ULONG size = KEY_SIZE;
    CK_ATTRIBUTE wanted[] = {
        {CKA_EXTRACTABLE, &extractable, sizeof extractable},
        {CKA_NEVER_EXTRACTABLE, &never_extractable, sizeof never_extractable},
        {CKA_LOCAL, &made_here, sizeof made_here},
        {CKA_VALUE_LEN, &size, sizeof size},
    };
    for (size_t i = 0; i < COUNT_OF(wanted); i++) {
        PASS(read_attribute(session, key->handle, &wanted[i], err));
    }
    if (extractable) {
        return FAIL_HINT(err, ST_REFUSED, "generate a key on the token with CKA_EXTRACTABLE false",
                         "the key \"%s\" is extractable", key_label);
    }
    /* Some tokens give an imported key the size 0. */
    if (size != KEY_SIZE && size != 0) {
        return FAIL_HINT(err, ST_REFUSED, "generate an AES key of 256 bits",
                         "the key \"%s\" has %lu bits", key_label, size * CHAR_BIT);
    }
    key->is_only_copy = never_extractable && made_here;
    return ST_OK;
}

status p11_key_find(const p11_session *session, const char *key_label, p11_key *key, error *err)
{
    SCOPED(handles) found = {0};
    PASS(search(session, key_label, &found, err));
    if (found.count == 0) {
        return FAIL_HINT(err, ST_USAGE, "check \"key\"; docs/roots.md shows how to make one",
                         "the token \"%s\" has no AES key \"%s\"", session->label, key_label);
    }
    if (found.count > 1) {
        return FAIL_HINT(err, ST_USAGE, "give each key a label of its own",
                         "the token \"%s\" has %zu keys with the label \"%s\"", session->label,
                         found.count, key_label);
    }
    key->handle = found.at[0];
    PASS(vet(session, key_label, key, err));
    return identify(session, key, err);
}

/* An id can be edited, and a check value cannot. With neither, any key could be the one. */
static bool could_be(const p11_key *key, const char *id, const char *check_value)
{
    if (check_value[0] != '\0' && key->check_value.size > 0) {
        return text_equal(buf_text(&key->check_value), check_value);
    }
    return id[0] == '\0' || text_equal(buf_text(&key->id), id);
}

status p11_key_survives(const p11_session *session, const char *id, const char *check_value,
                        bool *survives, error *err)
{
    SCOPED(handles) found = {0};
    PASS(search(session, NULL, &found, err));
    *survives = false;
    for (size_t i = 0; i < found.count && !*survives; i++) {
        SCOPED(p11_key) key = {.handle = found.at[i]};
        PASS(identify(session, &key, err));
        *survives = could_be(&key, id, check_value);
    }
    return ST_OK;
}

/* The standard has no const, so a cipher works on copies. */
typedef struct {
    uint8_t nonce[GCM_NONCE_SIZE];
    buf associated;
    buf input;
    buf output;
} gcm_run;

static void gcm_run_clear(gcm_run *run)
{
    buf_clear(&run->associated);
    buf_clear(&run->input);
    buf_clear(&run->output);
}

/* A failure to begin is the status; what became of the bytes is the code. */
static status run_gcm(const p11_session *session, const p11_key *parent, bool seals, gcm_run *run,
                      CK_RV *code, error *err)
{
    CK_GCM_PARAMS parameters = {
        run->nonce,           GCM_NONCE_SIZE,       (CK_ULONG)GCM_NONCE_SIZE * CHAR_BIT,
        run->associated.data, run->associated.size, (CK_ULONG)GCM_TAG_SIZE * CHAR_BIT,
    };
    CK_MECHANISM mechanism = {CKM_AES_GCM, &parameters, sizeof parameters};
    CK_FUNCTION_LIST *calls = session->calls;
    PASS(seals ? P11_CALL(calls, C_EncryptInit, err, session->handle, &mechanism, parent->handle)
               : P11_CALL(calls, C_DecryptInit, err, session->handle, &mechanism, parent->handle));

    CK_ULONG size = (CK_ULONG)2 * SEALED_SIZE;
    buf_truncate(&run->output, 0);
    *code = (seals ? calls->C_Encrypt : calls->C_Decrypt)(
        session->handle, run->input.data, run->input.size, buf_extend(&run->output, size), &size);
    if (*code == CKR_OK && size != (seals ? SEALED_SIZE : KEY_SIZE)) {
        return FAIL(err, ST_FAILED, "the token's AES-GCM gives %lu bytes, which is not standard",
                    size);
    }
    buf_truncate(&run->output, *code == CKR_OK ? size : 0);
    return ST_OK;
}

status p11_key_wrap(const p11_session *session, const p11_key *parent, span context,
                    const secret *key, buf *out, error *err)
{
    SCOPED(gcm_run) run = {0};
    CK_RV code = CKR_OK;
    PASS(random_fill(run.nonce, sizeof run.nonce, err));
    buf_append(&run.associated, context);
    buf_append(&run.input, secret_span(key));
    PASS(run_gcm(session, parent, true, &run, &code, err));
    PASS(p11_check(code, "C_Encrypt", err));

    /* Read only now, since some tokens put a nonce of their own there. */
    buf_append(out, span_of(run.nonce, sizeof run.nonce));
    buf_append(out, buf_span(&run.output));
    return ST_OK;
}

static status decrypt(const p11_session *session, const p11_key *parent, span context, span wrapped,
                      secret *key, CK_RV *code, error *err)
{
    SCOPED(gcm_run) run = {0};
    memcpy(run.nonce, span_take(&wrapped, GCM_NONCE_SIZE).data, GCM_NONCE_SIZE);
    buf_append(&run.associated, context);
    buf_append(&run.input, wrapped);
    PASS(run_gcm(session, parent, false, &run, code, err));
    memcpy(key->bytes, run.output.data, run.output.size);
    return ST_OK;
}

static status prove_working(const p11_session *session, const p11_key *parent, span context,
                            error *err)
{
    AUTO(secret) zeros = secret_new();
    SCOPED(buf) wrapped = {0};
    CK_RV code = CKR_OK;
    PASS(p11_key_wrap(session, parent, context, zeros, &wrapped, err));
    PASS(decrypt(session, parent, context, buf_span(&wrapped), zeros, &code, err));
    return p11_check(code, "C_Decrypt", err);
}

static bool is_vague(CK_RV code)
{
    return code == CKR_GENERAL_ERROR || code == CKR_FUNCTION_FAILED;
}

status p11_key_unwrap(const p11_session *session, const p11_key *parent, span context, span wrapped,
                      secret **key, error *err)
{
    if (wrapped.size != GCM_NONCE_SIZE + SEALED_SIZE) {
        return envelope_reject(err);
    }
    AUTO(secret) opened = secret_new();
    CK_RV code = CKR_OK;
    PASS(decrypt(session, parent, context, wrapped, opened, &code, err));

    /* Some tokens say the same of a bad tag as of their own faults. */
    if (is_vague(code)) {
        PASS(prove_working(session, parent, context, err));
        PASS(decrypt(session, parent, context, wrapped, opened, &code, err));
    }
    if (is_vague(code) || code == CKR_ENCRYPTED_DATA_INVALID || code == CKR_SIGNATURE_INVALID ||
        code == AEAD_DECRYPT_FAILED) {
        return envelope_reject(err);
    }
    PASS(p11_check(code, "C_Decrypt", err));
    *key = TAKE(opened);
    return ST_OK;
}
