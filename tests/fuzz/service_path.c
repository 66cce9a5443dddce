/* A request's path, and its Authorization header. */
#include <string.h>

#include "base/http/url.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"
#include "worker/http/path.h"
#include "worker/serve/client.h"

#define PATTERN "/v1/tenants/{tenant}/secrets/{name}"

static void check_match(const char *path)
{
    if (!path_matches(PATTERN, path)) {
        return;
    }
    const span tenant = path_segment(PATTERN, path, "{tenant}");
    const span name = path_segment(PATTERN, path, "{name}");
    AUTO(char) rebuilt = string_format("/v1/tenants/%.*s/secrets/%.*s", (int)tenant.size,
                                       tenant.data, (int)name.size, name.data);
    EXPECT(text_equal(rebuilt, path));
    EXPECT(memchr(tenant.data, '/', tenant.size) == NULL);
    EXPECT(memchr(name.data, '/', name.size) == NULL);
    EXPECT(path_segment(PATTERN, path, "{id}").data == NULL);
}

static void check(span input)
{
    SCOPED(buf) decoded = {0};
    if (path_decode(input, &decoded)) {
        EXPECT(strlen(buf_text(&decoded)) == decoded.size);
    }

    AUTO(char) text = fuzz_text(input);
    SCOPED(buf) encoded = {0};
    SCOPED(buf) again = {0};
    url_encode(text, &encoded);
    EXPECT(path_decode(buf_span(&encoded), &again) && text_equal(buf_text(&again), text));
    check_match(text);

    uint8_t digest[TOKEN_DIGEST_SIZE];
    if (bearer_digest(text, digest)) {
        EXPECT(strlen(text) > strlen("Bearer "));
    }
}

static void seed(fuzz_seeds *seeds)
{
    SEED_TEXTS(seeds, "/v1/tenants/a%2Fb+c/secrets/%c5%BC", "/v1/tenants//secrets/", "%00", "%4",
               "/v1/tenants/a/secrets/b/", "Bearer abc.DEF-123=", "bearer  x ");
}

FUZZ_TARGET(.check = check, .seed = seed)
