#include "worker/http/peers.h"

#include <pthread.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "base/log.h"

#define ROUND_US (50 * MILLISECOND_US)

struct peers {
    size_t limit;
    pthread_t watchdog;
    atomic_bool stops;

    pthread_mutex_t lock;
    peer *first;
    size_t count;
    int64_t next_warning_us;
};

/* Its own thread finds the socket ended, and closes it. */
static void cut_off_late(peers *all)
{
    const int64_t now_us = clock_steady_us();
    pthread_mutex_lock(&all->lock);
    for (peer *one = all->first; one != NULL; one = one->next) {
        if (one->deadline_us <= now_us) {
            (void)shutdown(one->socket, SHUT_RDWR);
        }
    }
    pthread_mutex_unlock(&all->lock);
}

static void *watch(void *argument)
{
    peers *all = argument;
    while (!all->stops) {
        clock_sleep(ROUND_US);
        cut_off_late(all);
    }
    return NULL;
}

status peers_start(size_t limit, peers **out, error *err)
{
    peers *all = memory_new(1, sizeof *all);
    all->limit = limit;
    pthread_mutex_init(&all->lock, NULL);
    if (pthread_create(&all->watchdog, NULL, watch, all) != 0) {
        free(all);
        return FAIL(err, ST_FAILED, "cannot start a thread to watch connections");
    }
    *out = all;
    return ST_OK;
}

void peers_free(peers *all)
{
    all->stops = true;
    pthread_join(all->watchdog, NULL);
    pthread_mutex_destroy(&all->lock);
    free(all);
}

peer *peers_add(peers *all, int socket, int64_t deadline_us)
{
    peer *one = memory_new(1, sizeof *one);
    one->socket = socket;
    one->deadline_us = deadline_us;

    pthread_mutex_lock(&all->lock);
    one->next = all->first;
    if (one->next != NULL) {
        one->next->previous = one;
    }
    all->first = one;
    const bool warns = ++all->count == all->limit && clock_steady_us() >= all->next_warning_us;
    if (warns) {
        all->next_warning_us = clock_steady_us() + MINUTE_US;
    }
    pthread_mutex_unlock(&all->lock);

    if (warns) {
        log_warning("all %zu connections are in use, and further ones are closed", all->limit);
    }
    return one;
}

void peers_remove(peers *all, peer *one)
{
    pthread_mutex_lock(&all->lock);
    *(one->previous != NULL ? &one->previous->next : &all->first) = one->next;
    if (one->next != NULL) {
        one->next->previous = one->previous;
    }
    all->count--;
    pthread_mutex_unlock(&all->lock);

    if (one->keys != NULL) {
        tls_keys_free(one->keys);
    }
    if (one->judged_by != NULL) {
        tls_keys_free(one->judged_by);
    }
    buf_clear(&one->spiffe_id);
    free(one);
}
