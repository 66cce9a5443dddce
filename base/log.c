#include "base/log.h"

#include <stdatomic.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/text.h"

static _Atomic log_level threshold = LOG_LEVEL_WARNING;
static atomic_bool is_json;
static _Thread_local log_subject current;

void log_set_level(log_level level)
{
    threshold = level;
}

void log_use_json(void)
{
    is_json = true;
}

bool log_is_json(void)
{
    return is_json;
}

log_subject log_subject_swap(log_subject subject)
{
    const log_subject before = current;
    current = subject;
    return before;
}

void log_subject_clear(log_subject *before)
{
    current = *before;
}

static void add_field(json_t *line, const char *key, const char *text)
{
    if (text != NULL && text[0] != '\0') {
        json_object_set_new(line, key, json_text(text));
    }
}

/* In ASCII, so that a terminal that shows it acts on nothing in it. */
static char *format_json(const char *level, const char *message, const char *hint)
{
    AUTO(json_t) line = json_object();
    add_field(line, "time", clock_format(clock_now_us()).text);
    add_field(line, "level", level);
    add_field(line, "message", message);
    add_field(line, "hint", hint);
    if (current.job_id != 0) {
        json_object_set_new(line, "job", json_integer(current.job_id));
    }
    add_field(line, "kind", current.kind);
    add_field(line, "tenant", current.tenant);

    const size_t size = json_dumpb(line, NULL, 0, JSON_COMPACT | JSON_ENSURE_ASCII);
    char *text = memory_new(size + 1, 1);
    json_dumpb(line, text, size, JSON_COMPACT | JSON_ENSURE_ASCII);
    return text;
}

static char *format_text(const char *level, const char *message, const char *hint)
{
    AUTO(char) line = string_format("%s %s %s%s%s", clock_format(clock_now_us()).text, level,
                                    message, hint[0] != '\0' ? "; hint: " : "", hint);
    return text_escape(line);
}

static void write_line(const char *level, const char *message, const char *hint)
{
    AUTO(char) line = (is_json ? format_json : format_text)(level, message, hint);
    (void)fprintf(stderr, "%s\n", line);
}

__attribute__((format(printf, 2, 0))) static void log_line(log_level level, const char *format,
                                                           va_list args)
{
    if (level >= threshold) {
        AUTO(char) message = string_vformat(format, args);
        write_line(level == LOG_LEVEL_INFO ? "info" : "warning", message, "");
    }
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

void log_error(const error *problem)
{
    write_line("error", problem->message, problem->hint);
}
