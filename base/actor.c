#include "base/actor.h"

#include <stdio.h>

#include "base/actor.sql.h"
#include "base/text.h"

static char process_actor[512] = "keyturn";
static _Thread_local const char *thread_actor;

const char *actor_current(void)
{
    return thread_actor != NULL ? thread_actor : process_actor;
}

void actor_set_default(const char *actor)
{
    AUTO(char) repaired = text_repair(actor);
    (void)snprintf(process_actor, sizeof process_actor, "%s", repaired);
}

acting acting_for(const char *actor)
{
    const acting scope = {thread_actor};
    thread_actor = actor;
    return scope;
}

void acting_clear(acting *scope)
{
    thread_actor = scope->before;
}

status actor_announce(pg *txn, error *err)
{
    return PG_QUERY(txn, SQL_ACTOR_ANNOUNCE, NULL, err, pg_text(actor_current()));
}
