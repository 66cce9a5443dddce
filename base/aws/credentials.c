#include "base/aws/credentials.h"

#include <string.h>
#include <time.h>

#include "base/clock.h"

void aws_credentials_clear(aws_credentials *keys)
{
    buf_clear(&keys->access_key);
    buf_clear(&keys->secret_key);
    buf_clear(&keys->session_token);
    keys->expires_us = 0;
}

void aws_credentials_set(aws_credentials *keys, const char *access_key, const char *secret_key,
                         const char *session_token)
{
    aws_credentials_clear(keys);
    buf_append_text(&keys->access_key, access_key);
    buf_append_text(&keys->secret_key, secret_key);
    buf_append_text(&keys->session_token, session_token != NULL ? session_token : "");
}

bool aws_time_parse(const char *text, int64_t *time_us)
{
    struct tm parts = {0};
    const char *rest = text != NULL ? strptime(text, "%Y-%m-%dT%H:%M:%S", &parts) : NULL;
    if (rest == NULL) {
        return false;
    }
    if (*rest == '.') {
        rest += 1 + strspn(rest + 1, "0123456789");
    }
    rest = strptime(rest, "%z", &parts);
    if (rest == NULL || *rest != '\0') {
        return false;
    }
    const long offset = parts.tm_gmtoff;
    *time_us = (timegm(&parts) - offset) * SECOND_US;
    return true;
}
