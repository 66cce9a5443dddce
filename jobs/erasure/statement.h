/*
 * Signed statements: {"statement": {...}, "signature": base64}. The signature covers the statement
 * as compact JSON with sorted keys, so the document may be laid out in any way.
 */
#pragma once

#include "base/json.h"
#include "base/text.h"
#include "kms/custody.h"

#define TYPE_ORDER "keyturn.erasure-order.v1"
#define TYPE_CANCELLATION "keyturn.erasure-cancellation.v1"
#define TYPE_DESTRUCTION "keyturn.erasure-destruction.v1"
#define TYPE_RECEIPT "keyturn.receipt.v1"
#define TYPE_HOLD "keyturn.hold.v1"
#define TYPE_RELEASE "keyturn.hold-release.v1"
#define TYPE_SLOT "keyturn.slot.v1"
#define TYPE_SLOT_REMOVAL "keyturn.slot-removal.v1"

enum {
    STATEMENT_MAX_SIZE = 16 << 20,
    STATEMENT_VALUES_MAX = 1000000,
};

/* Free text, with control characters spelt out: JSON libraries differ in how they write those. */
json_t *statement_text(const char *text);

/* Gives the document. */
status statement_sign(custody *keeper, json_t *statement, json_t **document, error *err);

/* Parses a document and checks it. ST_CORRUPT unless one of the keys signed it as it is. */
status statement_open(span text, const public_keys *keys, json_t **document, error *err);

/* Lends a document's statement. */
json_t *statement_of(const json_t *document);

/* Its sequence number and a digest, so that a copy under another name is no new statement. */
label statement_file_name(const json_t *statement);
