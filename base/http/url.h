/* Percent-encoding, and the address of a service. */
#pragma once

#include "base/buf.h"

/* Appends text with all but letters, digits and -._~ encoded. The second keeps slashes too. */
void url_encode(const char *text, buf *out);
void url_encode_path(const char *text, buf *out);

/* Appends what a form's value stands for: + is a space. False if an escape is broken. */
bool url_decode(const char *text, buf *out);

enum {
    URL_HOST_SIZE = 336
};

/* Where a service is: a URL without a path. */
typedef struct {
    bool secure;
    char
        host[URL_HOST_SIZE]; /* as in a Host header: lower case, with a port unless the usual one */
} url_origin;

/*
 * Reads http[s]://host[:port][/]. ST_USAGE otherwise, with a message that continues "the address",
 * and that does not quote it, since it might hold a password.
 */
status url_origin_parse(const char *text, url_origin *origin, error *err);

/* Appends it without a closing slash. */
void url_origin_format(const url_origin *origin, buf *out);

/* Appends the host of any http or https URL, without its port. False if it is no such URL. */
bool url_host(const char *text, buf *host);
