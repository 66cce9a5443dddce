#include "base/aws/exchange.h"

#include <ctype.h>

#include "base/file.h"

status aws_fetch(const http_options *options, const http_request *request, http_reply *reply,
                 error *err)
{
    AUTO(http_pool) pool = http_pool_new(options);
    AUTO(http_loop) loop = http_loop_borrow(pool);
    return http_fetch(loop, request, AWS_TEXT_MAX_SIZE, reply, err);
}

status aws_check_code(const http_reply *reply, error *err)
{
    if (reply->code == 200) {
        return ST_OK;
    }
    const bool passing = reply->code >= 500 || reply->code == 429;
    return FAIL(err, passing ? ST_RETRY : ST_USAGE, "the service answered HTTP %d", reply->code);
}

status aws_read_token(const char *path, buf *token, error *err)
{
    PASS(file_load(path, AWS_TEXT_MAX_SIZE, token, err));
    while (token->size > 0 && isspace(token->data[token->size - 1])) {
        buf_truncate(token, token->size - 1);
    }
    return ST_OK;
}

status aws_take_keys(const char *access_key, const char *secret_key, const char *token,
                     const char *expiry, aws_credentials *keys, error *err)
{
    int64_t expires_us = 0;
    if (access_key == NULL || access_key[0] == '\0' || secret_key == NULL ||
        secret_key[0] == '\0' || (expiry != NULL && !aws_time_parse(expiry, &expires_us))) {
        return FAIL(err, ST_RETRY, "the reply holds no credentials");
    }
    aws_credentials_set(keys, access_key, secret_key, token);
    keys->expires_us = expires_us;
    return ST_OK;
}
