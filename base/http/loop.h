/*
 * Connections to a service, and many transfers at once on one thread.
 *
 * A pool is thread-safe. A thread borrows a loop from it, with whatever connections that loop has
 * kept alive, and makes calls on it (call.h). Calls are written as if they blocked. Inside a task,
 * one that has to wait lets the loop's other tasks run; a task is interrupted nowhere else.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/memory.h"

typedef struct http_pool http_pool;
typedef struct http_loop http_loop;

typedef struct {
    const char *ca_file; /* trusted instead of the system's authorities; may be NULL */
    int64_t connect_timeout_us;
    int64_t stall_timeout_us; /* how long a call may be waited for while no byte moves */
    bool direct;              /* ignore the environment's proxy settings */
} http_options;

/* Copies the options and connects to nothing yet. */
NEVER_NULL http_pool *http_pool_new(const http_options *options);

/* Its loops must have been given back. */
void http_pool_free(http_pool *pool);
DEFINE_AUTO(http_pool, http_pool_free)

NEVER_NULL http_loop *http_loop_borrow(http_pool *pool);

/* Gives it back. Its tasks must have ended, and its calls been freed. */
void http_loop_free(http_loop *loop);
DEFINE_AUTO(http_loop, http_loop_free)

/* How many connections are worth keeping alive. */
void http_loop_keep(http_loop *loop, size_t connections);

/* Has the loop ask proceed several times a second while it waits, and stop if that fails. */
void http_loop_watch(http_loop *loop, status (*proceed)(void *self, error *err), void *self);

/* Makes every wait on the loop fail with ST_STOPPED. The first cause is kept. */
void http_loop_stop(http_loop *loop, status code, const error *cause);

/* ST_OK, or what the loop was stopped with. */
status http_loop_result(const http_loop *loop, error *err);

/* From outside a task: starts one, and runs it until it first waits. */
void http_loop_spawn(http_loop *loop, void (*run)(void *self), void *self);

size_t http_loop_tasks(const http_loop *loop);

/* From outside a task: waits briefly for something to happen, and runs the tasks it concerns. */
void http_loop_turn(http_loop *loop);

/* Lets time pass for the caller only. */
status http_loop_sleep(http_loop *loop, int64_t duration_us, error *err);
