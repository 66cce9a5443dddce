/* What the ways of fetching temporary credentials have in common. Private to this folder. */
#pragma once

#include "base/aws/credentials.h"
#include "base/http/call.h"

enum {
    AWS_TEXT_MAX_SIZE = 64 * 1024
};

/* One request on a connection of its own. It blocks the thread, even within another loop's task. */
status aws_fetch(const http_options *options, const http_request *request, http_reply *reply,
                 error *err);

/* ST_OK for 200, ST_RETRY for what may pass, else ST_USAGE. */
status aws_check_code(const http_reply *reply, error *err);

/* Appends a file's text without the white space at its end. */
status aws_read_token(const char *path, buf *token, error *err);

/* Replaces keys with the fields of a reply, any of which may be NULL. ST_RETRY if unfit. */
status aws_take_keys(const char *access_key, const char *secret_key, const char *token,
                     const char *expiry, aws_credentials *keys, error *err);
