/* A PostgreSQL schema that numbered migrations build, and that records which of them have run. */
#pragma once

#include "base/pg.h"

typedef struct {
    const char *name;           /* a plain identifier, which must be on the search path */
    const char *const *scripts; /* the first makes version 1 */
    size_t count;
} schema;

/* 0 if there is none yet. ST_REFUSED if it is newer than this program knows. */
status schema_version(pg *db, const schema *plan, size_t *version, error *err);

/* Runs what is missing, in one transaction. Safe to call from many processes at once. */
status schema_migrate(pg *db, const schema *plan, error *err);
