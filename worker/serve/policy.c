#include "worker/serve/policy.h"

#include "base/clock.h"
#include "jobs/kind.h"
#include "worker/http/spiffe.h"

#define EXPIRY_NOTICE_US (7 * DAY_US)

enum {
    SHORT_TOKEN_SIZE = 16
};

bool policy_is_configured(const config *conf)
{
    for (size_t i = 0; i < conf->section_count; i++) {
        const char *kind = conf->sections[i]->kind;
        if (text_equal(kind, "serve") || text_equal(kind, "client")) {
            return true;
        }
    }
    return false;
}

/* Of the last client so far, against those before it. */
static status check_distinct(const policy *rules, const settings *section, error *err)
{
    const client *last = &rules->clients[rules->client_count - 1];
    const span domain = spiffe_domain(span_of_text(last->spiffe_id != NULL ? last->spiffe_id : ""));
    for (const client *other = rules->clients; other < last; other++) {
        const bool both_have_ids = last->spiffe_id != NULL && other->spiffe_id != NULL;
        if (both_have_ids ? text_equal(last->spiffe_id, other->spiffe_id)
                          : last->token_size > 0 && client_has_token(other, last->token_digest)) {
            return SETTINGS_FAIL(section, "", err, "it has the same %s as [client %s]",
                                 both_have_ids ? "spiffe_id" : "token", other->name);
        }

        /* Or one domain's authority could vouch for the other's workloads. */
        if (both_have_ids && !span_equal(domain, spiffe_domain(span_of_text(other->spiffe_id)))) {
            return SETTINGS_FAIL(section, "spiffe_id", err,
                                 "client_ca is one trust domain's, and [client %s] is in another",
                                 other->name);
        }
    }
    return ST_OK;
}

static status add_client(policy *rules, const settings *section, bool serves, error *err)
{
    client *one = &rules->clients[rules->client_count++];
    PASS(client_read(section, one, err));
    if (!serves) {
        return ST_OK;
    }
    if (one->spiffe_id != NULL && rules->options.tls.client_ca == NULL) {
        settings_blame(section, "spiffe_id", err, "spiffe_id needs mutual TLS");
        error_hint(err, "set tls_cert, tls_key and client_ca in [serve]");
        return ST_USAGE;
    }
    PASS(client_load_token(section, one, err));
    return check_distinct(rules, section, err);
}

static status read_sections(const config *conf, bool serves, policy **out, error *err)
{
    AUTO(settings) defaults = settings_new(conf->path, 0, "serve", "");
    const settings *section = config_section(conf, "serve", "");
    section = section != NULL ? section : defaults;

    AUTO(policy) rules = memory_new(1, sizeof *rules);
    rules->owners = 1;
    rules->clients = memory_new(conf->section_count, sizeof(client));
    PASS(serve_options_read(section, &rules->options, err));
    PASS(serves ? serve_options_check_exposure(section, &rules->options, err) : ST_OK);
    for (size_t i = 0; i < conf->section_count; i++) {
        if (text_equal(conf->sections[i]->kind, "client")) {
            PASS(add_client(rules, conf->sections[i], serves, err));
        }
    }
    *out = TAKE(rules);
    return ST_OK;
}

status policy_check(const config *conf, error *err)
{
    AUTO(policy) rules = NULL;
    return read_sections(conf, false, &rules, err);
}

status policy_load(const config *conf, policy **out, error *err)
{
    AUTO(policy) rules = NULL;
    PASS(read_sections(conf, true, &rules, err));
    if (rules->options.tls.certificate != NULL) {
        TRY(tls_keys_load(&rules->options.tls, &rules->keys, err), err, "[serve]");
    }
    *out = TAKE(rules);
    return ST_OK;
}

policy *policy_share(policy *rules)
{
    rules->owners++;
    return rules;
}

void policy_free(policy *rules)
{
    if (--rules->owners > 0) {
        return;
    }
    for (size_t i = 0; i < rules->client_count; i++) {
        client_clear(&rules->clients[i]);
    }
    if (rules->keys != NULL) {
        tls_keys_free(rules->keys);
    }
    serve_options_clear(&rules->options);
    free(rules->clients);
    free(rules);
}

static status review_token(const client *one, error *err)
{
    if (one->token_size > 0 && one->token_size < SHORT_TOKEN_SIZE) {
        return FAIL_HINT(err, ST_USAGE, "`openssl rand -hex 32` makes a good one",
                         "[client %s] has a token short enough to guess", one->name);
    }
    return ST_OK;
}

static status review_grants(const client *one, error *err)
{
    const grants *granted = &one->granted;
    if (granted->operations.count + granted->kinds.count == 0 ||
        (!granted->all_tenants && granted->tenants.count + granted->keys.count == 0)) {
        return FAIL_HINT(err, ST_USAGE, "give it allow, and tenants or all_tenants",
                         "[client %s] may do nothing", one->name);
    }
    for (size_t i = 0; !granted->all_tenants && i < granted->kinds.count; i++) {
        if (!kind_has(kind_named(granted->kinds.at[i]), TAKES_TENANT)) {
            return FAIL_HINT(err, ST_USAGE, "that takes all_tenants = true",
                             "[client %s] cannot order %s, which concerns every tenant", one->name,
                             granted->kinds.at[i]);
        }
    }
    return ST_OK;
}

void policy_review(const policy *rules, void (*warn)(void *self, const error *problem), void *self)
{
    error problem = {0};
    if (rules->client_count == 0) {
        error_set(&problem, "there is no client, so every call is refused");
        error_hint(&problem, "add a [client NAME] with token, tenants and allow");
        warn(self, &problem);
    }
    if (rules->keys != NULL &&
        tls_keys_expiry_us(rules->keys) < clock_now_us() + EXPIRY_NOTICE_US) {
        error_set(&problem, "the service's certificate expires at %s",
                  clock_format(tls_keys_expiry_us(rules->keys)).text);
        error_hint(&problem, "renew it before then, and send SIGHUP");
        warn(self, &problem);
    }
    for (size_t i = 0; i < rules->client_count; i++) {
        if (review_token(&rules->clients[i], &problem) != ST_OK) {
            warn(self, &problem);
        }
        if (review_grants(&rules->clients[i], &problem) != ST_OK) {
            warn(self, &problem);
        }
    }
}

static status identify_by_token(const policy *rules, const char *header, const client **caller,
                                error *err)
{
    uint8_t digest[TOKEN_DIGEST_SIZE];
    if (!bearer_digest(header, digest)) {
        return FAIL(err, ST_REFUSED, "the Authorization header is not \"Bearer TOKEN\"");
    }
    for (size_t i = 0; i < rules->client_count; i++) {
        if (client_has_token(&rules->clients[i], digest)) {
            *caller = &rules->clients[i];
            return ST_OK;
        }
    }
    return FAIL(err, ST_REFUSED, "no client has that token");
}

static status identify_by_certificate(const policy *rules, http_exchange *exchange,
                                      const client **caller, error *err)
{
    const char *id = NULL;
    const status proven =
        rules->keys != NULL ? exchange_spiffe_id(exchange, rules->keys, &id, err) : ST_NOT_FOUND;
    if (proven == ST_NOT_FOUND) {
        return FAIL_HINT(err, ST_REFUSED,
                         "send \"Authorization: Bearer TOKEN\", or a client certificate",
                         "the request has no credential");
    }
    TRY(proven, err, "the client certificate is refused");
    for (size_t i = 0; i < rules->client_count; i++) {
        if (text_equal(rules->clients[i].spiffe_id, id)) {
            *caller = &rules->clients[i];
            return ST_OK;
        }
    }
    return FAIL(err, ST_REFUSED, "no client has the id %s", id);
}

/* A header decides alone, so that a proxy's own certificate lends nothing to a wrong token. */
status policy_identify(const policy *rules, http_exchange *exchange, const client **caller,
                       error *err)
{
    size_t count = 0;
    const char *header = exchange_header(exchange, "Authorization", &count);
    if (count > 1) {
        return FAIL(err, ST_REFUSED, "the request has more than one Authorization header");
    }
    return count == 1 ? identify_by_token(rules, header != NULL ? header : "", caller, err)
                      : identify_by_certificate(rules, exchange, caller, err);
}
