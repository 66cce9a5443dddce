/* Reading a tenant's items as plaintext, outside any job. */
#pragma once

#include "jobs/tally.h"
#include "jobs/workspace.h"

/* Where plaintext goes. From any of these, ST_CORRUPT fails the one item and no other. */
typedef struct {
    /* An item may be opened again, after it was closed unfinished. Several may be open at once. */
    status (*open)(void *self, const item *subject, void **target, error *err);

    /* Gets only bytes that have authenticated. The item is whole once last has been written. */
    status (*write)(void *self, void *target, span bytes, bool last, error *err);
    void (*close)(void *self, void *target);
    void *self;
} destination;

/* One item. ST_NOT_FOUND if it, its tenant or its key is gone; ST_CORRUPT if it is damaged. */
status fetch_item(const workspace *space, source *store, const char *tenant, const char *name,
                  const destination *out, error *err);

/* All of a tenant's items in a source. Those that arrived are counted as rewritten. */
status fetch_all(const workspace *space, source *store, const char *tenant, const destination *out,
                 tally *sum, error *err);
