/*
 * The associated data of an event: its stream's id, as the application prints it. A row does not
 * say which language wrote it, nor whether 7 or a UUID was a string to the application. So this
 * gives every text that it could have been, and the tag decides.
 */
#pragma once

#include "base/buf.h"
#include "base/names.h"

typedef struct {
    const char *tenant;
    const char *type;
    const char *id; /* as JSON */
} stream_ref;

/* Appends the candidates, with no repeats. ST_CORRUPT unless the id is a string or an integer. */
status aad_candidates(const stream_ref *stream, names *candidates, error *err);

/* Whether text is an integer as Python and PostgreSQL print one. */
bool aad_is_integer(const char *text);
