/* Threads that take no signals, since those are for the main thread, whose waits they interrupt. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* False if there is no room for another thread. */
bool thread_start(pthread_t *thread, void *(*run)(void *), void *argument);
