/* On whose behalf this thread is working. The audit log names it with each change. */
#pragma once

#include "base/pg.h"

/* The operator of this process, unless the thread has said otherwise. Lent. */
const char *actor_current(void);

/* Before any thread starts. The text is copied. */
void actor_set_default(const char *actor);

/* ACT_FOR(text); holds until the end of the scope, which the text must outlive. */
#define ACT_FOR(actor) __attribute__((unused)) SCOPED(acting) acting_ = acting_for(actor)

typedef struct {
    const char *before;
} acting;

acting acting_for(const char *actor);
void acting_clear(acting *scope);

/* Sets keyturn.actor for the rest of a transaction, where triggers read it. */
status actor_announce(pg *txn, error *err);
