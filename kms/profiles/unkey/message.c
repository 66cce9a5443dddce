#include "kms/profiles/unkey/message.h"

#include <malloc.h>
#include <string.h>

#include "base/encoding.h"
#include "base/text.h"
#include "base/text_file.h"

enum {
    /* Each field takes memory many times its size, so a message of millions is not parsed. */
    ALLOCATIONS_MAX = 256,
    SCAN_SIZE_MAX = 64 << 10,
};

typedef struct {
    size_t allocations_left;
    size_t size_max;
} allowance;

static void *allocate(void *self, size_t size)
{
    allowance *left = self;
    if (left->allocations_left == 0 || size > left->size_max) {
        return NULL;
    }
    left->allocations_left--;
    return memory_resize(NULL, MAX_OF(size, 1), 1);
}

static void wipe(void *self, void *memory)
{
    (void)self;
    if (memory != NULL) {
        explicit_bzero(memory, malloc_usable_size(memory));
    }
    free(memory);
}

void unkey_message_free(void *message)
{
    protobuf_c_message_free_unpacked(message, &(ProtobufCAllocator){.free = wipe});
}

/* A field that comes twice is read as its last value, and the message then packs shorter. */
static void *parse(const ProtobufCMessageDescriptor *kind, span bytes)
{
    allowance left = {ALLOCATIONS_MAX, bytes.size + SCAN_SIZE_MAX};
    ProtobufCMessage *message = protobuf_c_message_unpack(
        kind, &(ProtobufCAllocator){allocate, wipe, &left}, bytes.size, bytes.data);
    if (message != NULL && protobuf_c_message_get_packed_size(message) != bytes.size) {
        unkey_message_free(TAKE(message));
    }
    return message;
}

static bool is_id(ProtobufCBinaryData id)
{
    return id.len > 0 && id.len <= UNKEY_ID_SIZE_MAX && text_is_printable(unkey_span(id));
}

static bool is_box(const unkey_box *box)
{
    return box != NULL && is_id(box->key_id) &&
           (box->cipher != 0 ||
            (box->nonce.len == GCM_NONCE_SIZE && box->sealed.len >= GCM_TAG_SIZE));
}

unkey_key *unkey_key_parse(span bytes)
{
    AUTO(unkey_key) key = parse(&unkey__key__descriptor, bytes);
    return key != NULL && is_id(key->id) && key->material.len == KEY_SIZE ? TAKE(key) : NULL;
}

unkey_box *unkey_box_parse(span bytes)
{
    AUTO(unkey_box) box = parse(&unkey__box__descriptor, bytes);
    return is_box(box) ? TAKE(box) : NULL;
}

unkey_object *unkey_object_parse(span bytes)
{
    AUTO(unkey_object) object = parse(&unkey__key_object__descriptor, bytes);
    return object != NULL && is_id(object->id) && is_box(object->box) ? TAKE(object) : NULL;
}

void unkey_pack(const ProtobufCMessage *message, buf *out)
{
    protobuf_c_message_pack(message, buf_extend(out, protobuf_c_message_get_packed_size(message)));
}

status unkey_box_open(const unkey_box *box, gcm *cipher, const secret *key, buf *plain, error *err)
{
    const size_t before = plain->size;
    if (box->cipher != 0) {
        return FAIL(err, ST_CORRUPT, "is under a cipher that keyturn does not know");
    }
    PASS(gcm_set_key(cipher, key, err));
    const status result = gcm_open(cipher, box->nonce.data, NO_SPAN, unkey_span(box->sealed),
                                   buf_extend(plain, box->sealed.len - GCM_TAG_SIZE), err);
    if (result != ST_OK) {
        buf_truncate(plain, before);
    }
    return result;
}

status unkey_box_seal(unkey_box *box, gcm *cipher, const secret *key, const char *key_id,
                      span plain, buf *room, error *err)
{
    uint8_t *nonce = buf_extend(room, GCM_NONCE_SIZE + plain.size + GCM_TAG_SIZE);
    box->has_nonce = box->has_sealed = box->has_key_id = true;
    box->nonce = unkey_field(span_of(nonce, GCM_NONCE_SIZE));
    box->sealed = unkey_field(span_of(nonce + GCM_NONCE_SIZE, plain.size + GCM_TAG_SIZE));
    box->key_id = unkey_field(span_of_text(key_id));
    PASS(random_fill(nonce, GCM_NONCE_SIZE, err));
    PASS(gcm_set_key(cipher, key, err));
    return gcm_seal(cipher, nonce, NO_SPAN, plain, box->sealed.data, err);
}

/* People keep the quotes of the service's config, and tools wrap base64. */
static void gather_digits(span text, buf *digits)
{
    for (size_t i = 0; i < text.size; i++) {
        if (strchr("\"' \t\n", text.data[i]) == NULL) {
            buf_append_byte(digits, text.data[i]);
        }
    }
}

status unkey_master_parse(span content, secret **key, buf *id, error *err)
{
    SCOPED(buf) text = {0};
    SCOPED(buf) digits = {0};
    SCOPED(buf) bytes = {0};
    AUTO(unkey_key) master = NULL;
    if (text_decode(content, &text, err) == ST_OK) {
        gather_digits(text_trim(buf_span(&text)), &digits);
        master =
            base64_decode(buf_span(&digits), &bytes) ? unkey_key_parse(buf_span(&bytes)) : NULL;
    }
    if (master == NULL) {
        return FAIL_HINT(err, ST_USAGE,
                         "give it the value of the vault's master_key, and nothing else; "
                         "`keyturn keygen` makes no such key",
                         "the key is not a master key of Unkey's, which is base64 of an id and 32 "
                         "bytes");
    }
    *key = secret_new();
    memcpy((*key)->bytes, master->material.data, KEY_SIZE);
    buf_append(id, unkey_span(master->id));
    return ST_OK;
}
