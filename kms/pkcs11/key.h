/* AES keys on a token. */
#pragma once

#include "base/secret.h"
#include "kms/pkcs11/token.h"

/* Start from {0}. */
typedef struct {
    CK_OBJECT_HANDLE handle;
    buf id;            /* CKA_ID as hex; may be empty */
    buf check_value;   /* CKA_CHECK_VALUE as hex; may be empty */
    bool is_only_copy; /* it was made on the token, and was never extractable */
} p11_key;

void p11_key_clear(p11_key *key);

/* The one key with that label. ST_REFUSED if it is extractable, or shorter than 256 bits. */
status p11_key_find(const p11_session *session, const char *key_label, p11_key *key, error *err);

/* Whether any key on the token, under whatever label, could be the one described. */
status p11_key_survives(const p11_session *session, const char *id, const char *check_value,
                        bool *survives, error *err);

/* AES-GCM: appends nonce, ciphertext and tag. */
status p11_key_wrap(const p11_session *session, const p11_key *parent, span context,
                    const secret *key, buf *out, error *err);
status p11_key_unwrap(const p11_session *session, const p11_key *parent, span context, span wrapped,
                      secret **key, error *err);
