#include "base/http/engine.h"

#include <poll.h>

struct http_engine {
    CURLM *multi;

    /* A slot whose fd is negative is free, and poll passes over it. */
    struct pollfd *slots;
    size_t count;
    size_t capacity;
};

static struct pollfd *find_slot(const http_engine *engine, int fd)
{
    for (size_t i = 0; i < engine->count; i++) {
        if (engine->slots[i].fd == fd) {
            return &engine->slots[i];
        }
    }
    return NULL;
}

static struct pollfd *take_slot(http_engine *engine)
{
    struct pollfd *slot = find_slot(engine, -1);
    if (slot != NULL) {
        return slot;
    }
    engine->slots = memory_grow(engine->slots, engine->count, &engine->capacity, sizeof *slot);
    return &engine->slots[engine->count++];
}

static int on_socket(CURL *easy, curl_socket_t fd, int wanted, void *self, void *attached)
{
    (void)easy;
    (void)attached;
    struct pollfd *slot = find_slot(self, fd);
    if (slot == NULL) {
        slot = take_slot(self);
    }
    *slot = (struct pollfd){.fd = wanted == CURL_POLL_REMOVE ? -1 : fd};
    if (wanted == CURL_POLL_IN || wanted == CURL_POLL_INOUT) {
        slot->events |= POLLIN;
    }
    if (wanted == CURL_POLL_OUT || wanted == CURL_POLL_INOUT) {
        slot->events |= POLLOUT;
    }
    return 0;
}

http_engine *http_engine_new(void)
{
    CURLM *multi = curl_multi_init();
    if (multi == NULL) {
        return NULL;
    }
    http_engine *engine = memory_new(1, sizeof *engine);
    engine->multi = multi;
    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, engine);
    return engine;
}

void http_engine_free(http_engine *engine)
{
    curl_multi_cleanup(engine->multi);
    free(engine->slots);
    free(engine);
}

CURLM *http_engine_multi(const http_engine *engine)
{
    return engine->multi;
}

/* 0 has libcurl look for itself, which it must do to read what came before a hang-up or an error.
 */
static int readiness(short events)
{
    if ((events & ~(POLLIN | POLLOUT)) != 0) {
        return 0;
    }
    return ((events & POLLIN) != 0 ? CURL_CSELECT_IN : 0) |
           ((events & POLLOUT) != 0 ? CURL_CSELECT_OUT : 0);
}

void http_engine_turn(http_engine *engine, long wait_ms)
{
    long due_ms = -1;
    curl_multi_timeout(engine->multi, &due_ms);
    const int ready =
        poll(engine->slots, engine->count, (int)(due_ms >= 0 ? MIN_OF(due_ms, wait_ms) : wait_ms));

    /* An action may move or change the slots. One that it changes is left for the next turn. */
    int running = 0;
    for (size_t i = 0; ready > 0 && i < engine->count; i++) {
        const struct pollfd slot = engine->slots[i];
        if (slot.revents != 0) {
            curl_multi_socket_action(engine->multi, slot.fd, readiness(slot.revents), &running);
        }
    }
    curl_multi_socket_action(engine->multi, CURL_SOCKET_TIMEOUT, 0, &running);
}
