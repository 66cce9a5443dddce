/*
 * The journal's records of key slots. A slot opens every backup that has its boxes, so these
 * outlast it: a receipt must name it, and a restore must not undo its removal.
 */
#pragma once

#include "jobs/erasure/journal.h"
#include "kms/native/slot.h"

/* {id, name, kind}: how records and reports name a slot. */
json_t *slot_record_subject(const key_slot *slot);

/* Under the journal's lock: appends a record of either type about a subject. */
status slot_record_append(const workspace *space, pg *lock, const char *type, const char *tenant,
                          const json_t *subject, error *err);

/* Does what a record of either type says. Idempotent. */
status slot_record_act_on(const workspace *space, const json_t *statement, bool is_replay,
                          error *err);

/*
 * Every slot on record, of one tenant or for NULL of all, by tenant and then by id. Each is a
 * subject with added_at and removed_at, either of which may be null.
 */
status slot_records_read(const workspace *space, const char *tenant, json_t **by_tenant,
                         error *err);

/* Adds to a receipt its tenant's slots that were added up to that time, removed or not. */
status slot_records_expose(const workspace *space, int64_t until_us, json_t *receipt, error *err);
