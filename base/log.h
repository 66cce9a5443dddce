/* A long-running process's account of itself: one escaped line per event, on stderr. Thread-safe.
 */
#pragma once

#include "base/error.h"

typedef enum {
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_NONE,
} log_level;

/* Lines below this level are dropped. It starts at LOG_LEVEL_WARNING. */
void log_set_level(log_level level);

PRINTF_LIKE(1) void log_info(const char *format, ...);
PRINTF_LIKE(1) void log_warning(const char *format, ...);
