/* What stands after the equals sign in the config: quotes, a comment, and ${NAME}. */
#pragma once

#include "base/buf.h"

/* Appends the value that was written so. Errors are ST_USAGE, and never quote the value. */
status config_value_read(const char *key, const char *written, buf *value, error *err);

/* Whether the rest of a line is blank or a comment. */
bool config_line_is_over(span rest);
