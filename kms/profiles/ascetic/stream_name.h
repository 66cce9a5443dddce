/*
 * The name of a stream's DEKs: its type, a slash, and its id as PostgreSQL prints JSON, such as
 * sales.Order/"order-1". In the type, %2F stands for a slash and %25 for a percent sign.
 */
#pragma once

#include "base/buf.h"

void stream_name_format(const char *type, const char *id, buf *name);

/* Appends the type, and lends the id. False if no stream could have that name. */
bool stream_name_parse(const char *name, buf *type, const char **id);
