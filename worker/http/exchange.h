/* One request and its answer, on the thread of their connection. */
#pragma once

#include "base/buf.h"
#include "base/names.h"
#include "worker/http/tls.h"

typedef struct http_exchange {
    const char *method;
    const char *path; /* as it was sent, without the query */
    buf body;
    bool is_too_large; /* the body, which is then dropped */

    /* For the handler to set. */
    void *context;
    size_t max_body;
    unsigned http_status;
    const char *content_type;
    buf reply;

    /* The server's own. */
    struct MHD_Connection *connection;
    struct peer *from;
    const char *header_name;
    buf header_value;
    bool is_admitted;
    bool has_unread_body;
} http_exchange;

/* Lends a header's value, or NULL. *count, unless count is NULL, is how many have that name. */
const char *exchange_header(const http_exchange *exchange, const char *name, size_t *count);

/* Appends the query's names and values, decoded. False if one is broken or a name is repeated. */
bool exchange_query(const http_exchange *exchange, names *keys, names *values);

/*
 * Lends the SPIFFE id that the client's certificate proves to these authorities, which need not be
 * those of the handshake. ST_NOT_FOUND if it showed none, and ST_REFUSED if it proves nothing.
 */
status exchange_spiffe_id(http_exchange *exchange, tls_keys *authorities, const char **id,
                          error *err);

/* Gives the answer one further header. The name must be a literal. */
void exchange_set_header(http_exchange *exchange, const char *name, const char *value);
