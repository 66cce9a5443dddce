/* UTF-8, escaping, names, and the decoding of saved files. */
#include "base/text.h"

#include <string.h>

#include "base/json.h"
#include "base/tenant.h"
#include "base/text_file.h"
#include "tests/fuzz/fuzz.h"

static void check_escaping(const char *text)
{
    AUTO(char) escaped = text_escape(text);
    AUTO(char) twice = text_escape(escaped);
    EXPECT(text_is_printable(span_of_text(escaped)) && text_equal(escaped, twice));

    /* Jansson has a validator of its own. */
    AUTO(json_t) as_is = json_string(text);
    AUTO(char) repaired = text_repair(text);
    EXPECT(utf8_valid(span_of_text(text)) == (as_is != NULL));
    EXPECT(utf8_valid(span_of_text(repaired)) && text_equal(repaired, text) == (as_is != NULL));

    if (ACCEPTED(tenant_check(text, ERR), ST_USAGE)) {
        EXPECT(as_is != NULL && strlen(text) <= NAME_MAX_SIZE && !strpbrk(text, "/\n\x1b\x7f"));
    }
}

static void check_decoding(span input)
{
    SCOPED(buf) text = {0};
    if (!ACCEPTED_QUIETLY(text_decode(input, &text, ERR), ST_USAGE)) {
        EXPECT(text.size == 0);
        return;
    }
    EXPECT(utf8_valid(buf_span(&text)) && strcspn(buf_text(&text), "\r\x1b") == text.size);

    /* Saved again as UTF-8 with a mark, it reads the same. */
    SCOPED(buf) saved = {0};
    SCOPED(buf) again = {0};
    buf_format(&saved, "\xef\xbb\xbf%s", buf_text(&text));
    EXPECT_OK(text_decode(buf_span(&saved), &again, ERR));
    EXPECT(span_equal(buf_span(&again), buf_span(&text)));
}

static void check(span input)
{
    AUTO(char) text = fuzz_text(input);
    check_escaping(text);
    check_decoding(input);
    EXPECT(span_equal(text_trim(text_trim(input)), text_trim(input)));
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "acme", "\xef\xbb\xbf caf\u00e9\u00a0\r\n\U0001f511\r", "caf\xe9\n\x1a",
               FUZZ_SECRET "\x01");
    SEED_BYTES(seeds, "\xff\xfex\0\r\0\n\0=\xd8\x11\xdd");
    SEED_BYTES(seeds, "\0k\0e\0y\0\n");
    SEED_BYTES(seeds, "\0\0\xfe\xff\0\0\0k");
}

FUZZ_TARGET(.check = check, .seed = seed)
