#include "kms/transit/token.h"

#include <ctype.h>
#include <pthread.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/thread.h"

#define SERVICE_ACCOUNT_FILE "/var/run/secrets/kubernetes.io/serviceaccount/token"
#define NEVER INT64_MAX

enum {
    TOKEN_MAX_SIZE = 64 * 1024
};

struct vault_token {
    const vault_server *server;
    const char *fixed;
    char *file; /* holds the token; or, with a role, the service account's */
    const char *role;
    char *auth_mount;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t renewer;
    bool has_renewer;
    atomic_bool closing;

    buf text;
    int64_t renew_at_us;
    int64_t replace_at_us;  /* when to log in again */
    int64_t first_lease_us; /* from the login */
    unsigned failures;
};

DEFINE_AUTO(vault_token, vault_token_free)

static bool is_token(span text)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] <= ' ' || text.data[i] > '~') {
            return false;
        }
    }
    return text.size > 0;
}

static status read_file(const char *path, buf *text, error *err)
{
    SCOPED(buf) content = {0};
    PASS(file_load(path, TOKEN_MAX_SIZE, &content, err));
    span rest = buf_span(&content);
    if (span_starts_with(rest, span_of_text("\xef\xbb\xbf"))) {
        span_take(&rest, 3);
    }
    while (rest.size > 0 && isspace(rest.data[rest.size - 1])) {
        rest.size--;
    }
    if (rest.size == 0) {
        /* Whoever replaces the token may be in the middle of it. */
        return FAIL_HINT(err, ST_RETRY, "write the token into it", "%s is empty", path);
    }
    if (!is_token(rest)) {
        return FAIL_HINT(err, ST_USAGE, "it must hold the token alone, on one line",
                         "%s does not hold a token", path);
    }
    buf_append(text, rest);
    return ST_OK;
}

static void adopt(vault_token *token, span text)
{
    buf_truncate(&token->text, 0);
    buf_append(&token->text, text);
    token->failures = 0;
    token->renew_at_us = 0;
    pthread_cond_signal(&token->changed);
}

static void note_lease(vault_token *token, const json_t *auth, int64_t asked_us)
{
    const int64_t seconds = MIN_OF(json_get_number(auth, "lease_duration"), INT32_MAX);
    const int64_t lease_us = MAX_OF(seconds, 0) * SECOND_US;
    token->first_lease_us = token->first_lease_us < 0 ? lease_us : token->first_lease_us;

    /* A shorter lease is the last, and logging in again does better than renewing it. */
    const bool goes_on = lease_us > 0 && json_get_flag(auth, "renewable") &&
                         (token->role == NULL || lease_us >= token->first_lease_us);
    token->renew_at_us = goes_on ? asked_us + lease_us / 3 : NEVER;
    token->replace_at_us = token->first_lease_us == 0 ? NEVER : asked_us + lease_us / 3 * 2;
    token->failures = 0;
}

static status log_in(vault_token *token, error *err)
{
    SCOPED(buf) jwt = {0};
    PASS(read_file(token->file, &jwt, err));

    AUTO(char) path = string_format("auth/%s/login", token->auth_mount);
    AUTO(json_t) body = json_pack("{s:o,s:s}", "role", json_text(token->role), "jwt", jwt.data);
    const vault_request request = {"POST", path, body};
    const int64_t asked_us = clock_steady_us();
    AUTO(http_loop) loop = http_loop_borrow(token->server->service.pool);
    SCOPED(remote_reply) reply = {0};
    PASS(vault_send(token->server, loop, &request, NULL, &reply, err));

    const status result = vault_judge(token->server, &request, &reply, err);
    if (result == ST_USAGE) {
        error_hint(err, "check \"kubernetes_role\" and \"kubernetes_mount\", and that the role is "
                        "bound to this service account");
    }
    PASS(result);
    const json_t *auth = json_object_get(reply.json, "auth");
    const char *text = json_get_text(auth, "client_token");
    if (text == NULL || !is_token(span_of_text(text))) {
        return FAIL(err, ST_RETRY, "the reply to a login holds no token");
    }
    adopt(token, span_of_text(text));
    token->first_lease_us = -1;
    note_lease(token, auth, asked_us);
    return ST_OK;
}

static status refresh(vault_token *token, error *err)
{
    if (token->role != NULL) {
        return clock_steady_us() < token->replace_at_us ? ST_OK : log_in(token, err);
    }
    SCOPED(buf) text = {0};
    if (token->fixed != NULL) {
        buf_append_text(&text, token->fixed);
    } else {
        PASS(read_file(token->file, &text, err));
    }
    if (!span_equal(buf_span(&text), buf_span(&token->text))) {
        adopt(token, buf_span(&text));
    }
    return ST_OK;
}

static status unless_closing(void *self, error *err)
{
    const vault_token *token = self;
    return token->closing ? FAIL(err, ST_STOPPED, "closing") : ST_OK;
}

static status ask_renewal(vault_token *token, const char *text, remote_reply *reply, error *err)
{
    AUTO(json_t) body = json_object();
    const vault_request request = {"POST", "auth/token/renew-self", body};
    AUTO(http_loop) loop = http_loop_borrow(token->server->service.pool);
    http_loop_watch(loop, unless_closing, token);
    PASS(vault_send(token->server, loop, &request, text, reply, err));
    return vault_judge(token->server, &request, reply, err);
}

/* Called with the lock, which it gives up while the server answers. */
static void renew(vault_token *token)
{
    error problem = {0};
    SCOPED(buf) text = {0};
    SCOPED(remote_reply) reply = {0};
    const int64_t asked_us = clock_steady_us();
    buf_append(&text, buf_span(&token->text));
    pthread_mutex_unlock(&token->lock);
    const status result = ask_renewal(token, buf_text(&text), &reply, &problem);
    pthread_mutex_lock(&token->lock);

    if (!span_equal(buf_span(&text), buf_span(&token->text))) {
        return;
    }
    if (result == ST_OK) {
        note_lease(token, json_object_get(reply.json, "auth"), asked_us);
    } else if (result == ST_RETRY) {
        log_info("the token is not renewed yet: %s", problem.message);
        token->renew_at_us =
            clock_steady_us() + clock_backoff_us(++token->failures, SECOND_US / 4, MINUTE_US);
    } else {
        /* Many tokens cannot be renewed and need not be. One that has expired says so in use. */
        token->renew_at_us = NEVER;
    }
}

static void *keep_renewed(void *self)
{
    vault_token *token = self;
    pthread_mutex_lock(&token->lock);
    while (!token->closing) {
        const int64_t left_us = token->renew_at_us - clock_steady_us();
        if (left_us <= 0) {
            renew(token);
            continue;
        }
        const int64_t until_us = clock_now_us() + MIN_OF(left_us, MINUTE_US);
        const struct timespec until = {until_us / SECOND_US, until_us % SECOND_US * 1000};
        pthread_cond_timedwait(&token->changed, &token->lock, &until);
    }
    pthread_mutex_unlock(&token->lock);
    return NULL;
}

status vault_token_get(vault_token *token, buf *text, error *err)
{
    pthread_mutex_lock(&token->lock);
    const status result = refresh(token, err);
    if (result == ST_OK && !token->has_renewer) {
        token->has_renewer = thread_start(&token->renewer, keep_renewed, token);
    }
    buf_truncate(text, 0);
    buf_append(text, buf_span(&token->text));
    pthread_mutex_unlock(&token->lock);
    return result;
}

void vault_token_wake(vault_token *token)
{
    error problem = {0};
    SCOPED(buf) text = {0};
    if (token->role == NULL && vault_token_get(token, &text, &problem) != ST_OK) {
        log_info("there is no token to renew yet: %s", problem.message);
    }
}

void vault_token_doubt(vault_token *token, span text)
{
    pthread_mutex_lock(&token->lock);
    if (span_equal(text, buf_span(&token->text))) {
        token->replace_at_us = 0;
    }
    pthread_mutex_unlock(&token->lock);
}

static status read_settings(const settings *section, vault_token *token, error *err)
{
    const char *file = settings_get(section, "token_file", NULL);
    token->fixed = settings_get(section, "token", NULL);
    token->role = settings_get(section, "kubernetes_role", NULL);
    if ((token->fixed != NULL) + (file != NULL) + (token->role != NULL) != 1) {
        return SETTINGS_FAIL(section, "token", err,
                             "set exactly one of token, token_file and kubernetes_role");
    }
    if (token->fixed != NULL && !is_token(span_of_text(token->fixed))) {
        return SETTINGS_FAIL(section, "token", err, "the token is empty, or is not one word");
    }
    if (token->role != NULL) {
        PASS(settings_require(section, "kubernetes_role", &token->role, err));
        file = settings_get(section, "kubernetes_token_file", SERVICE_ACCOUNT_FILE);
    }
    token->file = file != NULL ? settings_resolve(section, file) : NULL;
    return vault_read_path(section, "kubernetes_mount", "kubernetes", &token->auth_mount, err);
}

status vault_token_open(const settings *section, const vault_server *server, vault_token **out,
                        error *err)
{
    AUTO(vault_token) token = memory_new(1, sizeof *token);
    token->server = server;
    pthread_mutex_init(&token->lock, NULL);
    pthread_cond_init(&token->changed, NULL);
    PASS(read_settings(section, token, err));
    *out = TAKE(token);
    return ST_OK;
}

void vault_token_free(vault_token *token)
{
    if (token->has_renewer) {
        pthread_mutex_lock(&token->lock);
        token->closing = true;
        pthread_cond_signal(&token->changed);
        pthread_mutex_unlock(&token->lock);
        pthread_join(token->renewer, NULL);
    }
    pthread_cond_destroy(&token->changed);
    pthread_mutex_destroy(&token->lock);
    buf_clear(&token->text);
    free(token->auth_mount);
    free(token->file);
    free(token);
}
