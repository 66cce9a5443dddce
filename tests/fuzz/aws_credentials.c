/* Credentials from STS, or with an odd first byte from a container's agent. */
#include <string.h>

#include "base/aws/roles.h"
#include "base/aws/sts.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/harness/server.h"

static status fetch(bool from_agent, aws_credentials *keys)
{
    SCOPED(aws_profile) profile = {0};
    SCOPED(aws_credentials) signer = {0};
    http_fields_add(&profile.values, "role_arn", "arn:aws:iam::1:role/test");
    aws_credentials_set(&signer, "testaccess", "testsecret", NULL);
    return from_agent ? aws_role_of_container(keys, ERR)
                      : aws_sts_assume_role(&profile, "us-east-1", &signer, keys, ERR);
}

static void check(span input)
{
    const bool from_agent = fuzz_take_byte(&input) % 2 == 1;
    SCOPED(aws_credentials) keys = {0};
    server_play(input);
    const status result = fetch(from_agent, &keys);

    /* The name of a fault is quoted back, and a mutation may have put anything there. */
    const bool names_fault = memmem(input.data, input.size, "Code>", 5) != NULL;
    if (names_fault ? ACCEPTED(result, ANY_REFUSAL) : ACCEPTED_QUIETLY(result, ANY_REFUSAL)) {
        EXPECT(keys.access_key.size > 0 && keys.secret_key.size > 0);
    } else {
        EXPECT(keys.secret_key.size == 0);
    }
}

static void seed(fuzz_seeds *seeds)
{
    setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", server_start(), 1);
    SEED_TEXTS(seeds,
               "0200\n\n<R><AssumeRoleResult><Credentials><AccessKeyId>A</AccessKeyId>"
               "<SecretAccessKey>" FUZZ_SECRET "</SecretAccessKey><SessionToken>t</SessionToken>"
               "<Expiration>2030-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></R>",
               "0403\n\n<R><Error><Code>Throttling</Code></Error></R>",
               "1200\n\n{\"AccessKeyId\":\"A\",\"SecretAccessKey\":\"" FUZZ_SECRET "\","
               "\"Token\":\"t\",\"Expiration\":\"2030-01-01T00:00:00Z\"}",
               "1200\n\n{\"AccessKeyId\":\"\",\"SecretAccessKey\":\"\"}");
}

FUZZ_TARGET(.check = check, .seed = seed, .runs = 300)
