#include "worker/monitor/exposition.h"

#include <inttypes.h>

#include "base/clock.h"

family family_begin(buf *out, const char *name, const char *type, const char *help)
{
    buf_format(out, "# HELP keyturn_%s %s\n# TYPE keyturn_%s %s\n", name, help, name, type);
    return (family){out, name};
}

static void write_quoted(buf *out, const char *text)
{
    buf_append_byte(out, '"');
    for (; *text != '\0'; text++) {
        if (*text == '"' || *text == '\\' || *text == '\n') {
            buf_append_byte(out, '\\');
        }
        buf_append_byte(out, *text == '\n' ? 'n' : (uint8_t)*text);
    }
    buf_append_byte(out, '"');
}

static void write_series(family metric, const char *suffix, const char *const *labels)
{
    buf_format(metric.out, "keyturn_%s%s", metric.name, suffix);
    for (size_t i = 0; labels != NULL && labels[i] != NULL; i += 2) {
        buf_format(metric.out, "%c%s=", i == 0 ? '{' : ',', labels[i]);
        write_quoted(metric.out, labels[i + 1]);
    }
    buf_append_text(metric.out, labels != NULL ? "} " : " ");
}

static void write_sample(family metric, const char *suffix, const char *const *labels,
                         int64_t value)
{
    write_series(metric, suffix, labels);
    buf_format(metric.out, "%" PRId64 "\n", value);
}

void family_add(family metric, const char *const *labels, int64_t value)
{
    write_sample(metric, "", labels, value);
}

void family_add_latency(family metric, const char *label_name, const char *label_value,
                        const latency *calls)
{
    int64_t count = 0;
    for (size_t i = 0; i <= LATENCY_BOUND_COUNT; i++) {
        AUTO(char) bound = i < LATENCY_BOUND_COUNT
                               ? string_format("%g", (double)LATENCY_BOUNDS_US[i] / SECOND_US)
                               : string_copy("+Inf");
        count += calls->buckets[i];
        write_sample(metric, "_bucket", LABELS(label_name, label_value, "le", bound), count);
    }
    write_series(metric, "_sum", LABELS(label_name, label_value));
    buf_format(metric.out, "%.6f\n", (double)calls->total_us / SECOND_US);
    write_sample(metric, "_count", LABELS(label_name, label_value), count);
}
