/*
 * Takes keys out of a cache as soon as they are shredded or superseded, by listening to the key
 * database on a thread of its own. No promise rests on it: without news, each grant still ends.
 */
#pragma once

#include "kms/key_cache.h"
#include "worker/app.h"

typedef struct key_watch key_watch;

/* Both must outlive the watch. */
status key_watch_start(const app *loaded, key_cache *cache, key_watch **watch, error *err);
void key_watch_free(key_watch *watch);
DEFINE_AUTO(key_watch, key_watch_free)
