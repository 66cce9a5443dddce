#include "worker/monitor/metrics.h"

#include <stddef.h>

#include "worker/monitor/exposition.h"
#include "worker/monitor/readers.h"

void metrics_of_process(const root_set *roots, buf *out)
{
    family_add(family_begin(out, "build_info", "gauge", "The version of this worker."),
               LABELS("version", KEYTURN_VERSION), 1);

    const family times = family_begin(out, "root_call_duration_seconds", "histogram",
                                      "How long a root took to wrap or unwrap a key.");
    for (size_t i = 0; root_set_name(roots, i) != NULL; i++) {
        family_add_latency(times, "root", root_set_name(roots, i), root_set_calls(roots, i));
    }
    const family failures = family_begin(out, "root_call_failures_total", "counter",
                                         "Calls that a root refused or did not answer.");
    for (size_t i = 0; root_set_name(roots, i) != NULL; i++) {
        family_add(failures, LABELS("root", root_set_name(roots, i)),
                   root_set_calls(roots, i)->failures);
    }
}

static void write_items(const pool_figures *figures, buf *out)
{
    const family items = family_begin(out, "items_total", "counter",
                                      "Items or keys that this worker has dealt with.");
    for (size_t i = 0; i < JOB_KIND_COUNT; i++) {
        const char *kind = JOB_KINDS[i]->name;
        const job_counts *counts = &figures->kinds[i].counts;
        family_add(items, LABELS("kind", kind, "outcome", "rewritten"), counts->rewritten);
        family_add(items, LABELS("kind", kind, "outcome", "current"), counts->current);
        family_add(items, LABELS("kind", kind, "outcome", "skipped"), counts->skipped);
        family_add(items, LABELS("kind", kind, "outcome", "failed"), counts->failed);
    }
}

static void write_kind_counters(const pool_figures *figures, buf *out)
{
    static const struct {
        const char *name;
        size_t offset;
        const char *help;
    } COUNTERS[] = {
        {"seen_bytes_total", offsetof(kind_figures, counts.bytes_seen),
         "The size of the items that this worker has dealt with."},
        {"rewritten_bytes_total", offsetof(kind_figures, counts.bytes_rewritten),
         "The size of the items that this worker has rewritten."},
        {"conflicts_total", offsetof(kind_figures, counts.conflicts),
         "Rewrites that lost to the application's own write."},
        {"retries_total", offsetof(kind_figures, retries),
         "Pieces of work that met a passing fault, and were put back."},
    };

    for (size_t c = 0; c < COUNT_OF(COUNTERS); c++) {
        const family counter = family_begin(out, COUNTERS[c].name, "counter", COUNTERS[c].help);
        for (size_t i = 0; i < JOB_KIND_COUNT; i++) {
            const char *place = (const char *)&figures->kinds[i] + COUNTERS[c].offset;
            family_add(counter, LABELS("kind", JOB_KINDS[i]->name), *(const int64_t *)place);
        }
    }
}

static void add_task(void *tasks, const service_kind *kind, void *self, bool is_failing)
{
    (void)self;
    family_add(*(const family *)tasks, LABELS("task", kind->title), !is_failing);
}

void metrics_of_work(pool *workers, services *helpers, buf *out)
{
    const pool_figures figures = pool_measure(workers);
    family_add(family_begin(out, "threads", "gauge", "This worker's threads."), NULL,
               figures.threads);
    family_add(family_begin(out, "busy_threads", "gauge", "Those of them that have work."), NULL,
               figures.busy_threads);
    write_items(&figures, out);
    write_kind_counters(&figures, out);

    family tasks = family_begin(out, "task_up", "gauge",
                                "Whether the last step of one of this worker's chores worked.");
    services_each(helpers, add_task, &tasks);
}

typedef struct {
    const char *name;  /* also that of its figure */
    const char *label; /* for a figure that is an object; else NULL */
    const char *help;
} gauge;

static const gauge GAUGES[] = {
    {"workers", NULL, "Workers that are running."},
    {"open_jobs", "state", "Jobs that have not ended."},
    {"stalled_jobs", NULL, "Running jobs that are sitting out a fault."},
    {"recent_jobs", "state", "Jobs that have ended in the last 24 hours."},
    {"backlog_shards", NULL, "Pieces of work left in running jobs that are not stalled."},
    {"backlog_items", NULL, "Items that running jobs have listed and not yet done."},
    {"backlog_bytes", NULL, "The size of those items."},
    {"oldest_key_age_seconds", "level", "The age of the oldest active key."},
    {"overdue_rotations", NULL, "Schedules that are late, and their jobs that ended badly."},
    {"overdue_erasures", NULL, "Shreds that are late or ended badly."},
    {"root_up", NULL, "Whether the active root passed its last check."},
    {"reading_age_seconds", "reading", "How old the figures about the installation are."},
};

static void write_gauge(const gauge *which, json_t *figure, buf *out)
{
    const family metric = family_begin(out, which->name, "gauge", which->help);
    if (which->label == NULL) {
        family_add(metric, NULL, json_integer_value(figure));
        return;
    }
    for (void *at = json_object_iter(figure); at != NULL; at = json_object_iter_next(figure, at)) {
        family_add(metric, LABELS(which->label, json_object_iter_key(at)),
                   json_integer_value(json_object_iter_value(at)));
    }
}

/* A figure that has not been taken is left out: 0 would say that all is well. */
void metrics_of_installation(services *readers, buf *out)
{
    AUTO(json_t) figures = json_object();
    AUTO(json_t) ages = json_object();
    readers_gather(readers, figures, ages);
    json_object_set(figures, "reading_age_seconds", ages);

    for (size_t i = 0; i < COUNT_OF(GAUGES); i++) {
        json_t *figure = json_object_get(figures, GAUGES[i].name);
        if (figure != NULL) {
            write_gauge(&GAUGES[i], figure, out);
        }
    }
}
