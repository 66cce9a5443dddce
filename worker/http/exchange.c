#include "worker/http/exchange.h"

#include <microhttpd.h>
#include <strings.h>

#include "base/clock.h"
#include "worker/http/path.h"
#include "worker/http/peers.h"
#include "worker/http/spiffe.h"

/* So a kept connection outlasts its certificate by no more than this. */
#define VERDICT_LIFE_US SECOND_US

typedef struct {
    const char *name;
    const char *value;
    size_t count;
} header_search;

static enum MHD_Result see_header(void *self, enum MHD_ValueKind kind, const char *name,
                                  const char *value)
{
    (void)kind;
    header_search *search = self;
    if (strcasecmp(name, search->name) == 0 && search->count++ == 0) {
        search->value = value;
    }
    return MHD_YES;
}

const char *exchange_header(const http_exchange *exchange, const char *name, size_t *count)
{
    header_search search = {.name = name};
    MHD_get_connection_values(exchange->connection, MHD_HEADER_KIND, see_header, &search);
    if (count != NULL) {
        *count = search.count;
    }
    return search.value;
}

typedef struct {
    names *keys;
    names *values;
    bool is_sound;
} query_reading;

static enum MHD_Result see_parameter(void *self, enum MHD_ValueKind kind, const char *name,
                                     const char *value)
{
    (void)kind;
    query_reading *query = self;
    SCOPED(buf) key = {0};
    SCOPED(buf) text = {0};
    query->is_sound = path_decode(span_of_text(name), &key) &&
                      path_decode(span_of_text(value != NULL ? value : ""), &text) &&
                      !names_contain(query->keys, buf_text(&key));
    names_add(query->keys, buf_text(&key));
    names_add(query->values, buf_text(&text));
    return query->is_sound ? MHD_YES : MHD_NO;
}

bool exchange_query(const http_exchange *exchange, names *keys, names *values)
{
    query_reading query = {keys, values, true};
    MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND, see_parameter, &query);
    return query.is_sound;
}

static status judge(const http_exchange *exchange, tls_keys *authorities, error *err)
{
    const union MHD_ConnectionInfo *info =
        MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_GNUTLS_SESSION);
    unsigned count = 0;
    const gnutls_datum_t *chain =
        info != NULL ? gnutls_certificate_get_peers(info->tls_session, &count) : NULL;
    if (chain == NULL || tls_keys_trust(authorities) == NULL) {
        return FAIL(err, ST_NOT_FOUND, "the client showed no certificate");
    }

    peer *from = exchange->from;
    buf_truncate(&from->spiffe_id, 0);
    from->judge_again_us = 0;
    PASS(svid_verify(tls_keys_trust(authorities), chain, count, &from->spiffe_id, err));
    if (from->judged_by != NULL) {
        tls_keys_free(from->judged_by);
    }
    from->judged_by = tls_keys_share(authorities);
    from->judge_again_us = clock_steady_us() + VERDICT_LIFE_US;
    return ST_OK;
}

status exchange_spiffe_id(http_exchange *exchange, tls_keys *authorities, const char **id,
                          error *err)
{
    const peer *from = exchange->from;
    if (from->judged_by != authorities || clock_steady_us() >= from->judge_again_us) {
        PASS(judge(exchange, authorities, err));
    }
    *id = buf_text(&from->spiffe_id);
    return ST_OK;
}

void exchange_set_header(http_exchange *exchange, const char *name, const char *value)
{
    exchange->header_name = name;
    buf_truncate(&exchange->header_value, 0);
    buf_append_text(&exchange->header_value, value);
}
