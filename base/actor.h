/* On whose behalf this thread is working. The audit log names it with each change. */
#pragma once

#include "base/pg.h"

/* The operator of this process, unless the thread has said otherwise. Lent. */
const char *actor_current(void);

/* Before any thread starts. The text is copied. */
void actor_set_default(const char *actor);

/* SCOPED(acting) as = acting_for(text); the text must outlive the scope. */
typedef struct {
    const char *before;
} acting;

acting acting_for(const char *actor);
void acting_clear(acting *scope);

/* Sets keyturn.actor for the rest of a transaction, where triggers read it. */
status actor_announce(pg *txn, error *err);
