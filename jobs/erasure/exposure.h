/* Which roots could open erased keys in some copy of the key database, and whether those are gone.
 */
#pragma once

#include "base/json.h"
#include "jobs/workspace.h"

/*
 * Adds to a receipt's roots and key slots, and never removes one: a restore can bring an old KEK
 * back and expose it to more. ST_CORRUPT while a KEK that opens the keys still exists.
 */
status exposure_add_roots(const workspace *space, json_t *statement, error *err);

/*
 * Brings the roots up to date from what the database knows, and with them the receipt's state. That
 * is not final while an application has keys for the tenant again.
 */
status exposure_judge(const workspace *space, json_t *statement, error *err);
