/* The replies of AWS KMS to wrapping a key and unwrapping it, and the quoting of its complaints. */
#include <string.h>

#include "kms/awskms/root.h"
#include "kms/root_remote.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/server.h"

#define CONTEXT span_of_text("context")

static settings *volatile section; /* or the compiler drops it, and it looks leaked */
static void *root;

static void check_quote(span input)
{
    AUTO(char) text = fuzz_text(input);
    AUTO(char) quote = remote_quote(text);
    EXPECT(strstr(quote, FUZZ_SECRET FUZZ_SECRET) == NULL);
    EXPECT(strlen(quote) < 400 && strchr(quote, '\n') == NULL);
}

static void check(span input)
{
    static const secret KEY = {{1}};
    check_quote(input);

    SCOPED(buf) wrapped = {0};
    server_play(input);
    if (!ACCEPTED(AWSKMS_ROOT.wrap(root, CONTEXT, &KEY, &wrapped, ERR), ANY_REFUSAL)) {
        EXPECT(wrapped.size == 0);
        return;
    }
    AUTO(secret) key = NULL;
    const status result = AWSKMS_ROOT.unwrap(root, CONTEXT, buf_span(&wrapped), &key, ERR);
    EXPECT(ACCEPTED(result, ANY_REFUSAL) == (key != NULL) && result != ST_NOT_FOUND);

    /* A change is seen without asking KMS. */
    AUTO(secret) other = NULL;
    wrapped.data[input.size % wrapped.size] ^= 1;
    EXPECT(AWSKMS_ROOT.unwrap(root, CONTEXT, buf_span(&wrapped), &other, ERR) == ST_CORRUPT);
}

#define DESCRIBED                                                     \
    "200\n\n{\"KeyMetadata\":{\"Arn\":\"arn:aws:kms:us-east-1:1:key/" \
    "a\",\"KeyState\":\"Enabled\"}}\f"

static void seed(fuzz_seeds *seeds)
{
    section = FUZZ_SECTION("root", "key", "alias/main", "endpoint", server_start());
    EXPECT_OK(AWSKMS_ROOT.open(section, &root, ERR));
    SEED_TEXTS(seeds,
               DESCRIBED "200\n\n{\"CiphertextBlob\":\"AAAA\"}\f" DESCRIBED
                         "200\n\n{\"Plaintext\":\"AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\"}",
               DESCRIBED "400\n\n{\"__type\":\"kms#NotFoundException\","
                         "\"message\":\"no " FUZZ_SECRET FUZZ_SECRET "\"}");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 200)
