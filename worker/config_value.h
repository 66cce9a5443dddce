/* What stands after the equals sign in the config: quotes, a comment, and ${NAME}. */
#pragma once

#include "base/buf.h"

enum {
    CONFIG_VALUES_MAX_SIZE = 4 << 20 /* all together, with their variables filled in */
};

status config_check_values_size(size_t size, error *err);

/* Appends the value that was written so. Errors are ST_USAGE, and never quote the value. */
status config_value_read(const char *key, const char *written, buf *value, error *err);

/* Whether the rest of a line is blank or a comment. */
bool config_line_is_over(span rest);
