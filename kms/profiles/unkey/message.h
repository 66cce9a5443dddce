/* Unkey's protobuf messages. Fields that layout.proto does not know are carried along. */
#pragma once

#include "kms/gcm.h"
#include "kms/profiles/unkey/layout.pb-c.h"

enum {
    UNKEY_ID_SIZE_MAX = 128,
    UNKEY_OBJECT_SIZE_MAX = 16 << 10,
    UNKEY_VALUE_SIZE_MAX = 16 << 20,
};

typedef Unkey__Key unkey_key;
typedef Unkey__Box unkey_box;
typedef Unkey__KeyObject unkey_object;

/* Wipes and frees what a parser made. */
void unkey_message_free(void *message);
DEFINE_AUTO(unkey_key, unkey_message_free)
DEFINE_AUTO(unkey_box, unkey_message_free)
DEFINE_AUTO(unkey_object, unkey_message_free)

/*
 * NULL unless it is such a message with all that it needs, and would lose nothing by being written
 * again. Ids are printable. A box of another cipher is given back, with only its key id checked.
 */
unkey_key *unkey_key_parse(span bytes);
unkey_box *unkey_box_parse(span bytes);
unkey_object *unkey_object_parse(span bytes);

/* To borrow other bytes for a field, change a copy of the message and pack that. */
void unkey_pack(const ProtobufCMessage *message, buf *out);

static inline span unkey_span(ProtobufCBinaryData field)
{
    return span_of(field.data, field.len);
}

static inline ProtobufCBinaryData unkey_field(span bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

/* Appends the plaintext. ST_CORRUPT, with nothing appended, if it does not authenticate. */
status unkey_box_open(const unkey_box *box, gcm *cipher, const secret *key, buf *plain, error *err);

/* Sets a box's nonce, sealed bytes and key id. It borrows key_id, and room, which starts empty. */
status unkey_box_seal(unkey_box *box, gcm *cipher, const secret *key, const char *key_id,
                      span plain, buf *room, error *err);

/* A master_parser, for the text of the service's master_key setting. */
status unkey_master_parse(span content, secret **key, buf *id, error *err);
