/* ~/.aws/config and ~/.aws/credentials. The first line of the input names the profile. */
#include <string.h>

#include "base/aws/profile.h"
#include "base/text.h"
#include "tests/fuzz/fuzz.h"

static void check(span input)
{
    AUTO(char) name = fuzz_take_line(&input);
    fuzz_file(input);
    SCOPED(aws_profile) profile = {0};
    const status result = aws_profile_load(name, &profile, ERR);
    if (strstr(name, FUZZ_SECRET) != NULL ? !ACCEPTED(result, ST_USAGE)
                                          : !ACCEPTED_QUIETLY(result, ST_USAGE)) {
        return;
    }
    for (size_t i = 0; i < profile.values.count; i++) {
        const char *value = profile.values.at[i].value;
        EXPECT(memmem(input.data, input.size, value, strlen(value)) != NULL);
        EXPECT(strchr(value, '\n') == NULL && value[0] != ' ');
    }

    /* A region cannot lead to another domain. */
    const char *region = aws_region(&profile);
    if (aws_region_is_valid(region)) {
        const url_origin origin = aws_default_endpoint("s3", region);
        EXPECT(text_starts_with(strchr(origin.host + strlen("s3."), '.'), ".amazonaws.com"));
    }
}

static void seed(fuzz_seeds *seeds)
{
    const char *path = fuzz_file(span_of_text(""));
    setenv("AWS_CONFIG_FILE", path, 1);
    setenv("AWS_SHARED_CREDENTIALS_FILE", path, 1);
    SEED_TEXTS(seeds, "default\n[default]\r\naws_secret_access_key = " FUZZ_SECRET "\r\n# a = b\n",
               "a b\n[profile \"a b\"]\nregion=cn-north-1\nservices = s\n"
               "[services s]\ns3 =\n  endpoint_url = http://127.0.0.1:1\n");
}

FUZZ_TARGET(.check = check, .seed = seed)
