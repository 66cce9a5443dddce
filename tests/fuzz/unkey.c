/* Unkey's protobuf messages, its master key's text, and a deployment's JSON. */
#include "base/encoding.h"
#include "kms/profiles/unkey/bundle.h"
#include "kms/profiles/unkey/format.h"
#include "kms/profiles/unkey/message.h"
#include "tests/fuzz/fuzz.h"

#define KEY "\x0a\x05kek_1\x10\x07\x1a\x20" FUZZ_SECRET "0123456789abcdefgh"
#define BOX "\x12\x0ctwelve bytes\x1a\x11seventeen bytes..\x22\x05kek_1\x28\x07"

/* What is accepted loses nothing when it is written again. */
static void check_repacking(const ProtobufCMessage *message, span input)
{
    SCOPED(buf) packed = {0};
    unkey_pack(message, &packed);
    EXPECT(packed.size == input.size);
}

static void check_value(span input)
{
    const format *layout = &UNKEY_FORMAT.base;
    const recoding job = {.item = {"ring", "1", input.size, .head = input}};
    key_claim claim = {0};
    AUTO(unkey_box) box = unkey_box_parse(input);
    if (layout->identify(layout, &job.item, &claim) != HEAD_SEALED) {
        EXPECT(claim.problem != NULL && (box == NULL || box->cipher != 0));
        return;
    }
    EXPECT(box != NULL && span_equal(claim.alias, unkey_span(box->key_id)));
    EXPECT(layout->plain_size(layout, &job) < input.size);
    check_repacking(&box->base, input);

    SCOPED(buf) plain = {0};
    AUTO(gcm) cipher = gcm_new();
    EXPECT(unkey_box_open(box, cipher, &(secret){{0}}, &plain, ERR) == ST_CORRUPT);
    EXPECT(plain.size == 0);
}

static void check_master(span text, bool must_parse)
{
    AUTO(secret) key = NULL;
    SCOPED(buf) id = {0};
    const bool parses = ACCEPTED_QUIETLY(unkey_master_parse(text, &key, &id, ERR), ST_USAGE);
    EXPECT(parses ? key != NULL && id.size > 0 : !must_parse);
}

static void check(span input)
{
    check_value(input);

    AUTO(unkey_object) object = unkey_object_parse(input);
    if (object != NULL) {
        check_repacking(&object->base, input);
    }
    AUTO(unkey_key) key = unkey_key_parse(input);
    SCOPED(buf) text = {0};
    base64_encode(input, &text);
    check_master(buf_span(&text), key != NULL);
    check_master(input, false);

    AUTO(json_t) bundle = unkey_bundle_parse(input);
    EXPECT(json_object_size(bundle) == (json_object_get(bundle, "secrets") != NULL ? 1 : 0));
}

static void seed(fuzz_seeds *seeds)
{
    SEED_BYTES(seeds, KEY);
    SEED_BYTES(seeds, BOX);
    SEED_BYTES(seeds, BOX "\xfa\x01\x05later");
    SEED_BYTES(seeds, "\x0a\x05kek_2\x10\x07\x1a\x2a" BOX);
    SEED_BYTES(seeds, "\x0a\x05kek_2\x1a\x2a" BOX "\x1a\x2a" BOX);
    SEED_TEXTS(seeds, "{}", "{\"secrets\": {\"A\": \"EgA=\", \"B\": \"\"}}", "\"" FUZZ_SECRET "\"");
}

FUZZ_TARGET(.check = check, .seed = seed)
