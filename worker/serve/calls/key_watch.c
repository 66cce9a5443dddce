#include "worker/serve/calls/key_watch.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/thread.h"
#include "kms/native/keyring.h"

#define FIRST_BACKOFF_US (50 * MILLISECOND_US)

enum {
    /* While a fleet is rotated, news never stops. Reviews then take a fifth of the time. */
    REST_PER_REVIEW = 4
};

struct key_watch {
    const app *loaded;
    key_cache *cache;
    pg *session;
    int doorbell;
    _Atomic bool stops;
    pthread_t thread;
    bool has_thread;
};

static status start_listening(key_watch *watch, error *err)
{
    AUTO(pg) session = NULL;
    PASS(pg_reserve(watch->loaded->key_database, &session, err));
    PASS(native_keyring_listen(session, err));
    watch->session = TAKE(session);
    return ST_OK;
}

static void rest(const key_watch *watch, int socket, int64_t duration_us)
{
    struct pollfd watched[] = {{watch->doorbell, POLLIN, 0}, {socket, POLLIN, 0}};
    poll(watched, COUNT_OF(watched), (int)(duration_us / MILLISECOND_US));
}

static status notice_page(void *cache, const key_list *page, error *err)
{
    (void)err;
    for (size_t i = 0; i < page->count; i++) {
        key_cache_notice(cache, page->at[i]);
    }
    return ST_OK;
}

static status review(const key_watch *watch, error *err)
{
    const int64_t began_us = clock_steady_us();
    SCOPED(names) tenants = {0};
    key_cache_survey(watch->cache, &tenants);
    if (tenants.count > 0) {
        PASS(keyring_each_page(watch->loaded->bare_ring, (key_query){.tenants = &tenants},
                               notice_page, watch->cache, err));
    }
    rest(watch, -1, MIN_OF(REST_PER_REVIEW * (clock_steady_us() - began_us), SECOND_US));
    return ST_OK;
}

/* Whatever happened while nobody listened counts as news. */
static status step(key_watch *watch, error *err)
{
    bool has_news = true;
    PASS(watch->session == NULL ? start_listening(watch, err)
                                : pg_take_notifications(watch->session, &has_news, err));
    if (has_news) {
        return review(watch, err);
    }
    rest(watch, pg_socket(watch->session), MINUTE_US);
    return ST_OK;
}

static void *watch_keys(void *self)
{
    key_watch *watch = self;
    unsigned faults = 0;
    while (!watch->stops) {
        error err = {0};
        if (step(watch, &err) == ST_OK) {
            if (faults > 0) {
                log_warning("the key database answers again");
            }
            faults = 0;
            continue;
        }
        if (faults++ == 0) {
            log_warning("%s; cached keys are served until their grants end", err.message);
        }
        if (watch->session != NULL) {
            pg_free(TAKE(watch->session));
        }
        rest(watch, -1, clock_backoff_us(faults, FIRST_BACKOFF_US, SECOND_US));
    }
    return NULL;
}

status key_watch_start(const app *loaded, key_cache *cache, key_watch **watch, error *err)
{
    AUTO(key_watch) self = memory_new(1, sizeof *self);
    self->loaded = loaded;
    self->cache = cache;
    self->doorbell = eventfd(0, EFD_CLOEXEC);
    if (self->doorbell < 0) {
        return FAIL_ERRNO(err, ST_FAILED, "cannot watch the key database");
    }
    PASS(start_listening(self, err));

    self->has_thread = thread_start(&self->thread, watch_keys, self);
    if (!self->has_thread) {
        return FAIL(err, ST_FAILED, "cannot start a thread to watch the key database");
    }
    *watch = TAKE(self);
    return ST_OK;
}

void key_watch_free(key_watch *watch)
{
    if (watch->has_thread) {
        watch->stops = true;
        eventfd_write(watch->doorbell, 1);
        pthread_join(watch->thread, NULL);
    }
    if (watch->session != NULL) {
        pg_free(watch->session);
    }
    if (watch->doorbell >= 0) {
        close(watch->doorbell);
    }
    free(watch);
}
