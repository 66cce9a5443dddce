/* Hex, base64 and key ids. */
#include "base/encoding.h"

#include <string.h>

#include "kms/key.h"
#include "tests/fuzz/fuzz.h"

static void check_code(span input, void (*encode)(span, buf *), bool (*decode)(span, buf *))
{
    SCOPED(buf) text = {0};
    SCOPED(buf) bytes = {0};
    encode(input, &text);
    EXPECT(text_is_printable(buf_span(&text)));
    EXPECT(decode(buf_span(&text), &bytes) && span_equal(buf_span(&bytes), input));

    const bool decodes = decode(input, &bytes);
    EXPECT(span_starts_with(buf_span(&bytes), input));
    EXPECT(decodes ? text_is_printable(input) : bytes.size == input.size);
}

static void check(span input)
{
    check_code(input, hex_encode, hex_decode);
    check_code(input, base64_encode, base64_decode);
    check_code(input, base64_encode, base64_decode_strict);

    SCOPED(buf) bytes = {0};
    SCOPED(buf) again = {0};
    if (base64_decode_strict(input, &bytes)) {
        base64_encode(buf_span(&bytes), &again);
        EXPECT(span_equal(buf_span(&again), input));
    }

    AUTO(char) text = fuzz_text(input);
    key_id id;
    EXPECT(!key_id_parse(text, &id) || strcasecmp(key_id_format(&id).text, text) == 0);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "00112233445566778899AAbbccddeeff", "Zm9vYg==", "Zm9vYmE", "-_+/");
}

FUZZ_TARGET(.check = check, .seed = seed)
