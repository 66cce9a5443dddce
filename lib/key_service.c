#include "lib/key_service.h"

#include <curl/curl.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "base/clock.h"
#include "base/http/url.h"
#include "lib/access.h"

#define FIRST_PAUSE_US (20 * MILLISECOND_US)
#define LONGEST_PAUSE_US SECOND_US

enum {
    IDLE_MAX = 8
};

struct key_service {
    service_access reach;
    atomic_bool is_stopped;

    pthread_mutex_t lock;
    CURL *idle[IDLE_MAX]; /* each with the connection that it keeps alive */
    size_t idle_count;
};

/* One question, asked once. */
typedef struct {
    CURL *easy;
    buf url;
    buf body;
    buf authorization;
    struct curl_slist headers[2]; /* not libcurl's own list, which it would not wipe */

    buf reply;
    char problem[CURL_ERROR_SIZE];
} attempt;

static void attempt_clear(attempt *self)
{
    curl_easy_cleanup(self->easy);
    buf_clear(&self->url);
    buf_clear(&self->body);
    buf_clear(&self->authorization);
    buf_clear(&self->reply);
}

status key_service_new(const keyturn_options *options, key_service **service, error *err)
{
    AUTO(key_service) made = memory_new(1, sizeof *made);
    pthread_mutex_init(&made->lock, NULL);
    PASS(service_access_read(options, &made->reach, err));

    /* libcurl counts these. It is never undone: the host may use libcurl without having counted. */
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        return FAIL(err, ST_FAILED, "libcurl cannot start");
    }
    *service = TAKE(made);
    return ST_OK;
}

/* Some builds of libcurl write to a closed connection without MSG_NOSIGNAL. */
typedef struct {
    sigset_t only_pipe;
    sigset_t before;
    bool was_pending;
} pipe_guard;

static pipe_guard pipe_guard_raise(void)
{
    pipe_guard guard;
    sigset_t pending;
    sigemptyset(&guard.only_pipe);
    sigaddset(&guard.only_pipe, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &guard.only_pipe, &guard.before);
    guard.was_pending = sigpending(&pending) == 0 && sigismember(&pending, SIGPIPE) == 1;
    return guard;
}

static void pipe_guard_clear(pipe_guard *guard)
{
    const struct timespec at_once = {0};
    while (!guard->was_pending && sigtimedwait(&guard->only_pipe, NULL, &at_once) < 0 &&
           errno == EINTR) {
    }
    pthread_sigmask(SIG_SETMASK, &guard->before, NULL);
}

void key_service_stop(key_service *service)
{
    service->is_stopped = true;
}

void key_service_abandon(key_service *service)
{
    service_access_clear(&service->reach);
    free(service);
}

void key_service_free(key_service *service)
{
    __attribute__((unused)) SCOPED(pipe_guard) guard = pipe_guard_raise();
    for (size_t i = 0; i < service->idle_count; i++) {
        curl_easy_cleanup(service->idle[i]);
    }
    pthread_mutex_destroy(&service->lock);
    key_service_abandon(service);
}

static CURL *borrow_handle(key_service *service)
{
    pthread_mutex_lock(&service->lock);
    CURL *easy = service->idle_count > 0 ? service->idle[--service->idle_count] : NULL;
    pthread_mutex_unlock(&service->lock);
    return easy != NULL ? easy : curl_easy_init();
}

static void keep_handle(key_service *service, attempt *self)
{
    curl_easy_reset(self->easy);
    pthread_mutex_lock(&service->lock);
    if (service->idle_count < IDLE_MAX) {
        service->idle[service->idle_count++] = TAKE(self->easy);
    }
    pthread_mutex_unlock(&service->lock);
}

/* A name holds no control character, so only these two need an escape. */
static void write_body(const key_ask *ask, buf *body)
{
    if (ask->id != NULL) {
        buf_format(body, "{\"key_id\":\"%s\"}", key_id_format(ask->id).text);
        return;
    }
    buf_append_text(body, "{\"key\":\"");
    for (const char *next = ask->name; *next != '\0'; next++) {
        if (*next == '"' || *next == '\\') {
            buf_append_byte(body, '\\');
        }
        buf_append_byte(body, (uint8_t)*next);
    }
    buf_append_text(body, "\"}");
}

static status write_request(const service_access *reach, const key_ask *ask, attempt *self,
                            error *err)
{
    static char content_type[] = "Content-Type: application/json";

    buf_format(&self->url, "%s/v1/tenants/", buf_text(&reach->origin));
    url_encode(ask->tenant, &self->url);
    buf_append_text(&self->url, "/datakey");
    write_body(ask, &self->body);

    self->headers[0].data = content_type;
    if (reach->cert_file == NULL) {
        buf_append_text(&self->authorization, "Authorization: Bearer ");
        PASS(service_access_token(reach, &self->authorization, err));
        self->headers[0].next = &self->headers[1];
        self->headers[1].data = (char *)self->authorization.data;
    }
    return ST_OK;
}

static size_t on_receive(char *bytes, size_t one, size_t size, void *context)
{
    (void)one;
    buf *reply = context;
    buf_append(reply, span_of(bytes, size));

    /* libcurl frees this buffer without wiping it. */
    explicit_bzero(bytes, size);
    return reply->size <= KEY_REPLY_MAX_SIZE ? size : 0;
}

static int on_progress(void *context, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d)
{
    (void)a;
    (void)b;
    (void)c;
    (void)d;
    const key_service *service = context;
    return service->is_stopped;
}

/* An option that is not taken, such as the socket's path, could send the token elsewhere. */
static bool set_route(CURL *easy, const service_access *reach)
{
    const struct {
        CURLoption option;
        const char *text;
    } choices[] = {
        {CURLOPT_PROTOCOLS_STR, "http,https"},
        {CURLOPT_UNIX_SOCKET_PATH, reach->socket_path},
        {CURLOPT_PROXY, reach->is_local ? "" : NULL},
        {CURLOPT_CAINFO, reach->ca_file},
        {CURLOPT_SSLCERT, reach->cert_file},
        {CURLOPT_SSLKEY, reach->key_file},

        /* Without one, OpenSSL would ask on the host's terminal for that of an encrypted key. */
        {CURLOPT_KEYPASSWD, ""},
    };
    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        if (choices[i].text != NULL &&
            curl_easy_setopt(easy, choices[i].option, choices[i].text) != CURLE_OK) {
            return false;
        }
    }
    if (reach->ca_file != NULL) {
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    return true;
}

static void set_request(key_service *service, attempt *self, int64_t limit_us)
{
    CURL *easy = self->easy;
    curl_easy_setopt(easy, CURLOPT_URL, buf_text(&self->url));
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, buf_text(&self->body));
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, self->headers);
    curl_easy_setopt(easy, CURLOPT_USERAGENT, "libkeyturn/" KEYTURN_VERSION);
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, (long)MAX_OF(limit_us / MILLISECOND_US, 1));
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, self->problem);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_receive);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &self->reply);
    curl_easy_setopt(easy, CURLOPT_XFERINFOFUNCTION, on_progress);
    curl_easy_setopt(easy, CURLOPT_XFERINFODATA, service);
    curl_easy_setopt(easy, CURLOPT_NOPROGRESS, 0L);
}

static status explain_failure(const attempt *self, CURLcode result, error *err)
{
    const char *problem = self->problem[0] != '\0' ? self->problem : curl_easy_strerror(result);
    switch (result) {
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
        return FAIL_HINT(err, ST_USAGE, "set ca_file to the certificate of the service's authority",
                         "%s", problem);
    case CURLE_SSL_CERTPROBLEM:
        return FAIL_HINT(err, ST_USAGE, "cert_file and key_file must be PEM, without a password",
                         "%s", problem);
    default:
        return FAIL(err, ST_RETRY, "%s", problem);
    }
}

static status ask_once(key_service *service, const key_ask *ask, int64_t limit_us, data_key **key,
                       int64_t *keep_us, error *err)
{
    __attribute__((unused)) SCOPED(pipe_guard) guard = pipe_guard_raise();
    SCOPED(attempt) self = {.easy = borrow_handle(service)};
    if (self.easy == NULL || !set_route(self.easy, &service->reach)) {
        return FAIL(err, ST_FAILED, "libcurl is out of memory, or was built without a feature");
    }
    PASS(write_request(&service->reach, ask, &self, err));
    set_request(service, &self, limit_us);

    long http_status = 0;
    const CURLcode result = curl_easy_perform(self.easy);
    curl_easy_getinfo(self.easy, CURLINFO_RESPONSE_CODE, &http_status);

    /* A proxy's error page may be of any length, and its status still says what to do. */
    const bool is_too_long = self.reply.size > KEY_REPLY_MAX_SIZE;
    if (is_too_long && http_status == 200) {
        return FAIL(err, ST_FAILED, "answered with more than the limit of %s",
                    text_bytes(KEY_REPLY_MAX_SIZE).text);
    }
    if (result != CURLE_OK && !is_too_long) {
        return explain_failure(&self, result, err);
    }

    /* After a failure the next connection is new: perhaps to another replica, or as renewed. */
    PASS(key_reply_read(ask, http_status, &self.reply, key, keep_us, err));
    keep_handle(service, &self);
    return ST_OK;
}

status key_service_ask(key_service *service, const key_ask *ask, data_key **key, int64_t *keep_us,
                       error *err)
{
    const int64_t began_us = clock_steady_us();
    const int64_t deadline_us = began_us + service->reach.timeout_us;
    for (unsigned failures = 1;; failures++) {
        const int64_t sent_us = clock_steady_us();
        const status result = ask_once(service, ask, deadline_us - sent_us, key, keep_us, err);
        if (result == ST_OK) {
            *keep_us += *keep_us > 0 ? sent_us - began_us : 0;
            return ST_OK;
        }
        const int64_t pause_us = clock_backoff_us(failures, FIRST_PAUSE_US, LONGEST_PAUSE_US);
        const bool has_time = clock_steady_us() + 2 * pause_us < deadline_us;
        if (result != ST_RETRY || !has_time || service->is_stopped) {
            error_wrap(err, "%s", service->reach.title);
            return result;
        }
        clock_sleep(pause_us);
    }
}
