#include "jobs/safeguards.h"

#include "jobs/safeguards.sql.h"

safeguards safeguards_of(const workspace *space, const json_t *memo)
{
    const json_t *kept = json_object_get(memo, "safeguards");
    return (safeguards){
        .retire_after_us = MAX_OF(space->retire_after_us, json_get_number(kept, "retire_after")),
        .shred_after_us = MAX_OF(space->shred_after_us, json_get_number(kept, "shred_after")),
        .backs_up = space->after_new_key != NULL || json_get_flag(kept, "backs_up"),
    };
}

void safeguards_remember(const workspace *space, json_t *memo)
{
    const safeguards rules = safeguards_of(space, memo);
    json_object_set_new(memo, "safeguards",
                        json_pack("{s:I, s:I, s:b}", "retire_after",
                                  (json_int_t)rules.retire_after_us, "shred_after",
                                  (json_int_t)rules.shred_after_us, "backs_up", rules.backs_up));
}

status safeguards_store(const workspace *space, pg *txn, int64_t job_id, error *err)
{
    AUTO(json_t) memo = json_object();
    safeguards_remember(space, memo);
    AUTO(char) text = json_to_text(memo);
    return PG_QUERY(txn, SQL_SAFEGUARDS_STORE, NULL, err, pg_int(job_id), pg_text(text));
}
