/* Outside copies: ciphertext that clients of the service keep where no scan can see it. */
#pragma once

#include "jobs/workspace.h"
#include "kms/catalog.h"

/*
 * Records the operator's statement, for all tenants if it lists none. No schedule, message or
 * request may lead here. Gives {dry_run, keys}, with the keys as catalog_state_rewritten has them.
 */
status copies_state_rewritten(const workspace *space, const copies_statement *statement,
                              json_t **result, error *err);
