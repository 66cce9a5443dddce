/* Who and where this process is, for the ledger's records. The caller frees each. */
#pragma once

#include "base/memory.h"

/* "host:pid" */
NEVER_NULL char *identity_process(void);

/* "user@host, command line" */
NEVER_NULL char *identity_operator(void);
