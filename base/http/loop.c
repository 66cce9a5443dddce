#include "base/http/loop.h"

#include <pthread.h>

#include "base/clock.h"
#include "base/http/engine.h"
#include "base/http/fiber.h"
#include "base/http/transfer.h"

#define TURN_US (50 * MILLISECOND_US)
#define BUSY_US (2 * MILLISECOND_US)
#define LINGER_US (5 * SECOND_US)

struct http_task {
    fiber *worker;
    int64_t wake_us;
    http_task *next;
};

struct http_loop {
    http_pool *pool;
    http_engine *engine;
    http_loop *next_idle;

    http_task *tasks; /* running or idle */
    http_task *current;
    size_t running;

    status (*proceed)(void *self, error *err);
    void *self;
    int64_t asked_us;

    status result;
    error cause;
    int64_t stopped_us;
};

struct http_pool {
    http_options options;
    char *ca_file;
    pthread_mutex_t lock;
    http_loop *idle;
};

static void *require(void *handle)
{
    if (handle == NULL) {
        (void)fputs("keyturn: libcurl is out of memory or file descriptors\n", stderr);
        abort();
    }
    return handle;
}

static void start_curl(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

http_pool *http_pool_new(const http_options *options)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, start_curl);

    http_pool *pool = memory_new(1, sizeof *pool);
    pool->ca_file = string_copy(options->ca_file);
    pool->options = *options;
    pool->options.ca_file = pool->ca_file;
    pthread_mutex_init(&pool->lock, NULL);
    return pool;
}

void http_pool_free(http_pool *pool)
{
    while (pool->idle != NULL) {
        http_loop *loop = pool->idle;
        pool->idle = loop->next_idle;
        http_engine_free(loop->engine);
        free(loop);
    }
    pthread_mutex_destroy(&pool->lock);
    free(pool->ca_file);
    free(pool);
}

http_loop *http_loop_borrow(http_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    http_loop *loop = pool->idle;
    if (loop != NULL) {
        pool->idle = loop->next_idle;
    }
    pthread_mutex_unlock(&pool->lock);

    if (loop == NULL) {
        loop = memory_new(1, sizeof *loop);
        loop->pool = pool;
        loop->engine = require(http_engine_new());
    }
    return loop;
}

void http_loop_free(http_loop *loop)
{
    while (loop->tasks != NULL) {
        http_task *task = loop->tasks;
        loop->tasks = task->next;
        fiber_free(task->worker);
        free(task);
    }
    http_pool *pool = loop->pool;
    pthread_mutex_lock(&pool->lock);
    *loop = (http_loop){.pool = pool, .engine = loop->engine, .next_idle = pool->idle};
    pool->idle = loop;
    pthread_mutex_unlock(&pool->lock);
}

void http_loop_keep(http_loop *loop, size_t connections)
{
    curl_multi_setopt(http_engine_multi(loop->engine), CURLMOPT_MAXCONNECTS, (long)connections);
}

void http_loop_watch(http_loop *loop, status (*proceed)(void *self, error *err), void *self)
{
    loop->proceed = proceed;
    loop->self = self;
    loop->asked_us = clock_steady_us();
}

void http_loop_stop(http_loop *loop, status code, const error *cause)
{
    if (loop->result != ST_OK) {
        return;
    }
    loop->result = code;
    loop->cause = *cause;
    loop->stopped_us = clock_steady_us();
    for (http_task *task = loop->tasks; task != NULL; task = task->next) {
        task->wake_us = 0;
    }
}

status http_loop_result(const http_loop *loop, error *err)
{
    if (loop->result != ST_OK) {
        *err = loop->cause;
    }
    return loop->result;
}

static void resume(http_loop *loop, http_task *task)
{
    loop->current = task;
    fiber_resume(task->worker);
    loop->current = NULL;
    if (fiber_is_idle(task->worker)) {
        loop->running--;
    }
}

void http_loop_spawn(http_loop *loop, void (*run)(void *self), void *self)
{
    http_task *task = loop->tasks;
    while (task != NULL && !fiber_is_idle(task->worker)) {
        task = task->next;
    }
    if (task == NULL) {
        task = memory_new(1, sizeof *task);
        *task = (http_task){.worker = fiber_new(), .next = loop->tasks};
        loop->tasks = task;
    }
    fiber_assign(task->worker, run, self);
    loop->running++;
    resume(loop, task);
}

size_t http_loop_tasks(const http_loop *loop)
{
    return loop->running;
}

static void ask_to_proceed(http_loop *loop)
{
    const int64_t now_us = clock_steady_us();
    if (loop->proceed == NULL || loop->result != ST_OK || now_us - loop->asked_us < TURN_US) {
        return;
    }
    loop->asked_us = now_us;
    error cause = {0};
    const status answer = loop->proceed(loop->self, &cause);
    if (answer != ST_OK) {
        http_loop_stop(loop, answer, &cause);
    }
}

static void move_bytes(http_loop *loop, int64_t wait_us)
{
    http_engine_turn(loop->engine, (MAX_OF(wait_us, 0) + MILLISECOND_US - 1) / MILLISECOND_US);

    int count = 0;
    const CURLMsg *message = NULL;
    while ((message = curl_multi_info_read(http_engine_multi(loop->engine), &count)) != NULL) {
        char *attached = NULL;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &attached);
        http_transfer *transfer = (void *)attached;
        transfer->done = true;
        transfer->result = message->data.result;
        http_transfer_moved(transfer);
    }
    ask_to_proceed(loop);
}

static void turn_until(http_loop *loop, int64_t until_us)
{
    for (const http_task *task = loop->tasks; task != NULL; task = task->next) {
        if (!fiber_is_idle(task->worker)) {
            until_us = MIN_OF(until_us, task->wake_us);
        }
    }
    const int64_t wait_us = until_us - clock_steady_us();
    move_bytes(loop, MIN_OF(wait_us, TURN_US));

    int64_t moved_us = clock_steady_us();
    for (http_task *task = loop->tasks; task != NULL; task = task->next) {
        if (fiber_is_idle(task->worker) || task->wake_us > moved_us) {
            continue;
        }
        resume(loop, task);

        /* Tasks may be slow or even sleep; connections must not wait for all of them. */
        if (clock_steady_us() - moved_us > BUSY_US) {
            move_bytes(loop, 0);
            moved_us = clock_steady_us();
        }
    }
}

void http_loop_turn(http_loop *loop)
{
    turn_until(loop, INT64_MAX);
}

/* May return early. */
static void wait_until(http_loop *loop, int64_t until_us)
{
    if (loop->current == NULL) {
        turn_until(loop, until_us);
    } else {
        loop->current->wake_us = until_us;
        fiber_pause(loop->current->worker);
    }
}

status http_loop_sleep(http_loop *loop, int64_t duration_us, error *err)
{
    const int64_t until_us = clock_steady_us() + duration_us;
    while (loop->result == ST_OK && clock_steady_us() < until_us) {
        wait_until(loop, until_us);
    }
    return loop->result == ST_OK ? ST_OK : FAIL(err, ST_STOPPED, "stopped");
}

void http_transfer_open(http_transfer *transfer, http_loop *loop)
{
    const http_options *options = &loop->pool->options;
    CURL *easy = require(curl_easy_init());
    *transfer = (http_transfer){.loop = loop, .easy = easy, .owner = loop->current};

    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS,
                     (long)(options->connect_timeout_us / MILLISECOND_US));
    if (options->direct) {
        curl_easy_setopt(easy, CURLOPT_PROXY, "");
    }
    if (options->ca_file != NULL) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, options->ca_file);
    }
    /* With a folder of certificates as well, each connection would load the whole bundle anew. */
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);

    if (curl_multi_add_handle(http_engine_multi(loop->engine), easy) != CURLM_OK) {
        transfer->done = true;
        transfer->result = CURLE_FAILED_INIT;
    }
}

void http_transfer_close(http_transfer *transfer)
{
    curl_multi_remove_handle(http_engine_multi(transfer->loop->engine), transfer->easy);
    curl_easy_cleanup(transfer->easy);
}

void http_transfer_moved(http_transfer *transfer)
{
    transfer->moved_us = clock_steady_us();
    if (transfer->owner != NULL) {
        transfer->owner->wake_us = 0;
    }
}

status http_transfer_wait(http_transfer *transfer, int64_t since_us, bool linger, error *err)
{
    http_loop *loop = transfer->loop;
    const int64_t timeout_us = loop->pool->options.stall_timeout_us;
    int64_t until_us = MAX_OF(since_us, transfer->moved_us) + timeout_us;
    if (loop->result != ST_OK) {
        if (!linger || clock_steady_us() >= loop->stopped_us + LINGER_US) {
            return FAIL(err, ST_STOPPED, "stopped");
        }
        until_us = MIN_OF(until_us, loop->stopped_us + LINGER_US);
    }

    /* Time that other tasks took is not the server's fault: it always gets one more turn. */
    const int64_t moved_us = transfer->moved_us;
    const bool overdue = clock_steady_us() >= MAX_OF(since_us, moved_us) + timeout_us;
    wait_until(loop, until_us);
    if (overdue && transfer->moved_us == moved_us) {
        return FAIL(err, ST_RETRY, "timed out: nothing moved for %s",
                    duration_format(timeout_us).text);
    }
    return ST_OK;
}
