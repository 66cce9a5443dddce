/* One set of AWS credentials. */
#pragma once

#include "base/buf.h"

/* Start from {0}. */
typedef struct {
    buf access_key;
    buf secret_key;
    buf session_token;  /* empty unless they are temporary */
    int64_t expires_us; /* 0 if they do not say */
} aws_credentials;

void aws_credentials_clear(aws_credentials *keys);

/* Replaces keys with copies. The token may be NULL. */
void aws_credentials_set(aws_credentials *keys, const char *access_key, const char *secret_key,
                         const char *session_token);

/* Reads a time as AWS writes it: RFC 3339, of which fractions of a second are dropped. */
bool aws_time_parse(const char *text, int64_t *time_us);
