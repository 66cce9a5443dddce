/* Addresses, percent-encoding and queries. */
#include "base/http/url.h"

#include <string.h>

#include "base/http/fields.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"

static void check_origin(const char *text)
{
    url_origin origin;
    if (!ACCEPTED_QUIETLY(url_origin_parse(text, &origin, ERR), ST_USAGE)) {
        return;
    }
    /* It goes into a URL and a header as it is. */
    EXPECT(origin.host[0] != '\0' && strpbrk(origin.host, "/@?# \r\n") == NULL);

    SCOPED(buf) written = {0};
    url_origin again;
    url_origin_format(&origin, &written);
    EXPECT_OK(url_origin_parse(buf_text(&written), &again, ERR));
    EXPECT(again.secure == origin.secure && text_equal(again.host, origin.host));
}

static void check_query(const char *text)
{
    SCOPED(http_fields) fields = {0};
    SCOPED(buf) query = {0};
    http_fields_add(&fields, "name", text);
    http_fields_encode(&fields, &query);
    const char *value = buf_text(&query) + strlen("name=");
    EXPECT(text_is_printable(buf_span(&query)) && strpbrk(value, "&=+#/ ") == NULL);

    SCOPED(buf) decoded = {0};
    EXPECT(url_decode(value, &decoded) && span_equal(buf_span(&decoded), span_of_text(text)));
}

static void check(span input)
{
    AUTO(char) text = fuzz_text(input);
    SCOPED(buf) decoded = {0};
    EXPECT(url_decode(text, &decoded) || strchr(text, '%') != NULL);
    EXPECT(decoded.size <= input.size);
    check_origin(text);
    check_query(text);
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "https://Keys.example:443/", "http://[::1]:8200", "http://127.0.0.1:9000",
               "https://user:" FUZZ_SECRET "@keys.example", "a+b%2F%c3%a9&c=d");
}

FUZZ_TARGET(.check = check, .seed = seed)
