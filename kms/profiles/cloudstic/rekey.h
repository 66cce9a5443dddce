/*
 * A new master key. Cloudstic reads with one key, so the repository is copied to the tenant's other
 * place: first its record and slots; then its values, by the pages of an ordinary sweep; and last
 * the lists of chunks, index/packs and config. The old repository gets only a lock.
 */
#pragma once

#include "kms/profiles/cloudstic/listing.h"

#define CS_COPY_NOTES "copy"

/*
 * ST_REFUSED unless the current repository can be copied now. *place is where it is. The other
 * place is looked at only with needs_room.
 */
status cs_rekey_check(const cs_tenant *tenant, bool needs_room, size_t *place, error *err);

/* Makes the new repository's record and slots, unless a key with that alias is there already. */
status cs_rekey_begin(cs_tenant *tenant, const char *alias, const secret *master, error *err);

/* Gives the copy of the repository in place those of its slots that it lacks, if they open. */
status cs_rekey_slots(cs_tenant *tenant, size_t place, const secret *master, error *err);

/*
 * Makes the copy of the repository in place whole, if it has one. It compares the two, so it is
 * right whatever the sweep did or missed, and whatever Cloudstic did while the job was stopped.
 */
status cs_rekey_finish(cs_tenant *tenant, size_t place, const source_ending *ending, error *err);

/* Says what became of the slots or, in a dry run, what would. */
status cs_rekey_report(const cs_tenant *tenant, size_t place, const source_ending *ending,
                       error *err);

/* Reissues the table's rows for the key of the copy in place, if that is what is there. */
status cs_rekey_switch(cs_tenant *tenant, size_t place, const source_ending *ending, error *err);
