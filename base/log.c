#include "base/log.h"

#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/text.h"

static _Atomic log_level threshold = LOG_LEVEL_WARNING;

void log_set_level(log_level level)
{
    threshold = level;
}

__attribute__((format(printf, 2, 0))) static void log_line(log_level level, const char *format,
                                                           va_list args)
{
    if (level < threshold) {
        return;
    }
    AUTO(char) message = string_vformat(format, args);
    AUTO(char) escaped = text_escape(message);
    (void)fprintf(stderr, "%s %s %s\n", clock_format(clock_now_us()).text,
                  level == LOG_LEVEL_INFO ? "info" : "warning", escaped);
}

void log_info(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    log_line(LOG_LEVEL_INFO, format, args);
    va_end(args);
}

void log_warning(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    log_line(LOG_LEVEL_WARNING, format, args);
    va_end(args);
}
