/* A long-running process's account of itself: one line per event, on stderr. Thread-safe. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/memory.h"

typedef enum {
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_NONE,
} log_level;

/* Lines below this level are dropped. It starts at LOG_LEVEL_WARNING. */
void log_set_level(log_level level);

/* From now on each line is a JSON object, and not escaped text. */
void log_use_json(void);
bool log_is_json(void);

PRINTF_LIKE(1) void log_info(const char *format, ...);
PRINTF_LIKE(1) void log_warning(const char *format, ...);

/* What ends the process, at any level. */
void log_error(const error *problem);

/* What a thread is working on, which its JSON lines name. Any part may be 0 or NULL. */
typedef struct {
    int64_t job_id;
    const char *kind;
    const char *tenant;
} log_subject;

/* LOG_ABOUT(id, kind, tenant); holds until the end of the scope, which the texts must outlive. */
#define LOG_ABOUT(job_id, kind, tenant)                        \
    __attribute__((unused)) SCOPED(log_subject) log_subject_ = \
        log_subject_swap((log_subject){(job_id), (kind), (tenant)})

/* Returns the subject that held before. */
log_subject log_subject_swap(log_subject subject);
void log_subject_clear(log_subject *before);
