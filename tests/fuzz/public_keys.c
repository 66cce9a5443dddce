/* The mark of the place for receipts, and the file that an auditor is given. */
#include <string.h>

#include "kms/signature.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    public_keys keys;
    public_keys again;
    SCOPED(buf) pem = {0};
    if (ACCEPTED(public_keys_from_pem(input, &keys, ERR), ANY_REFUSAL)) {
        EXPECT_OK(public_keys_to_pem(&keys, &pem, ERR));
        EXPECT_OK(public_keys_from_pem(buf_span(&pem), &again, ERR));
        EXPECT(keys.count > 0 && again.count == keys.count);
        EXPECT(memcmp(keys.at, again.at, keys.count * sizeof keys.at[0]) == 0);
    }
}

static void seed(fuzz_seeds *seeds)
{
    public_keys keys = {.count = 2};
    SCOPED(buf) pem = {0};
    EXPECT_OK(signature_public_key(&(secret){{1}}, &keys.at[0], ERR));
    EXPECT_OK(signature_public_key(&(secret){{2}}, &keys.at[1], ERR));
    EXPECT_OK(public_keys_to_pem(&keys, &pem, ERR));
    fuzz_seed(seeds, buf_span(&pem));
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 100)
