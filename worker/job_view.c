#include "worker/job_view.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "jobs/kind.h"
#include "worker/output.h"

enum {
    FAILURES_SHOWN = 10,
    CENSUS_LINES_SHOWN = 20,
};

static int64_t count_of(const json_t *report, const char *name)
{
    return json_get_number(json_object_get(report, "counts"), name);
}

static label bytes_of(const json_t *report, const char *name)
{
    return text_bytes((uint64_t)json_get_number(json_object_get(report, "bytes"), name));
}

char *job_view_subject(const json_t *report)
{
    const char *tenant = json_get_text(report, "tenant");
    const char *key = json_get_text(report, "key");
    const int64_t count = json_get_number(report, "tenant_count");
    if (tenant != NULL) {
        return key != NULL ? string_format("%s/%s", tenant, key) : string_format("%s", tenant);
    }
    if (json_get_text(report, "root") != NULL) {
        return string_format("root %s", json_get_text(report, "root"));
    }
    return string_format("%s tenants", count > 0 ? text_count((uint64_t)count).text : "all");
}

static void print_counts(const json_t *report)
{
    static const char *const OTHERS[] = {"current", "skipped", "failed"};

    const job_kind *kind = kind_named(json_get_text(report, "kind"));
    const uint64_t seen = (uint64_t)count_of(report, "seen");
    const bool has_bytes = json_get_number(json_object_get(report, "bytes"), "seen") > 0;
    if (kind == NULL || seen == 0) {
        return;
    }

    SCOPED(buf) line = {0};
    buf_format(&line, "%s %s%s", text_count(seen).text, kind->noun, text_plural(seen));
    if (has_bytes) {
        buf_format(&line, " (%s)", bytes_of(report, "seen").text);
    }
    const char *separator = ": ";
    if (count_of(report, "rewritten") > 0) {
        buf_format(&line, ": %s %s%s", text_count((uint64_t)count_of(report, "rewritten")).text,
                   json_get_flag(report, "dry_run") ? "would be " : "", kind->verb);
        if (has_bytes && (uint64_t)count_of(report, "rewritten") != seen) {
            buf_format(&line, " (%s)", bytes_of(report, "rewritten").text);
        }
        separator = ", ";
    }
    for (size_t i = 0; i < COUNT_OF(OTHERS); i++) {
        const uint64_t count = (uint64_t)count_of(report, OTHERS[i]);
        if (count > 0) {
            buf_format(&line, "%s%s %s", separator, text_count(count).text,
                       i == 0 && !json_get_flag(report, "dry_run") ? kind->current_word
                                                                   : OTHERS[i]);
            separator = ", ";
        }
    }
    const uint64_t conflicts = (uint64_t)count_of(report, "conflicts");
    if (conflicts > 0) {
        buf_format(&line, "; %s conflict%s", text_count(conflicts).text, text_plural(conflicts));
    }
    say("  %s", buf_text(&line));
}

static void print_census(const json_t *census, size_t most)
{
    static const char *const HEADINGS[] = {"TENANT", "SOURCE", "KEY", ">ITEMS", ">SIZE", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < MIN_OF(json_array_size(census), most); i++) {
        const json_t *line = json_array_get(census, i);
        table_add(&grid, "%s", json_get_text(line, "tenant"));
        table_add(&grid, "%s", json_get_text(line, "source"));
        if (json_get_text(line, "key_id") != NULL) {
            table_add(&grid, "%s v%" PRId64 " (%.6s…)", json_get_text(line, "name"),
                      json_get_number(line, "version"), json_get_text(line, "key_id"));
        } else {
            table_add(&grid, "%s", json_get_text(line, "content"));
        }
        table_add(&grid, "%s", text_count((uint64_t)json_get_number(line, "items")).text);
        table_add(&grid, "%s", text_bytes((uint64_t)json_get_number(line, "bytes")).text);
    }
    table_print(&grid, "  ");
    if (json_array_size(census) > most) {
        say("  … and more, which `keyturn jobs show` lists");
    }
}

static void print_head(const json_t *report)
{
    AUTO(char) subject = job_view_subject(report);
    const char *kind = json_get_text(report, "kind");
    const char *due = json_get_text(report, "due_at");
    if (json_get_flag(report, "dry_run")) {
        say("dry run of %s, %s: nothing was changed", kind, subject);
    } else {
        say("job %" PRId64 ", %s, %s: %s%s%s", json_get_number(report, "id"), kind, subject,
            json_get_text(report, "state"), due != NULL ? ", due at " : "", due != NULL ? due : "");
    }
    print_counts(report);

    const json_t *notes = json_object_get(report, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++) {
        say("  %s", json_string_value(json_array_get(notes, i)));
    }
}

void job_view_print(const json_t *report)
{
    print_head(report);
    const job_kind *kind = kind_named(json_get_text(report, "kind"));
    if (kind != NULL && kind_has(kind, REPORTS_KEYS)) {
        print_census(json_object_get(report, "keys"), CENSUS_LINES_SHOWN);
    }
}

static char *failure_line(const json_t *failure)
{
    const char *source_name = json_get_text(failure, "source");
    return string_format("  %s: %s/%s  %s", source_name, json_get_text(failure, "tenant"),
                         json_get_text(failure, "name"), json_get_text(failure, "error"));
}

void job_view_print_fully(const json_t *report)
{
    static const char *const FIELDS[][2] = {
        {"request", "request_id"}, {"asked by", "actor"},     {"reason", "reason"},
        {"created", "created_at"}, {"started", "started_at"}, {"stalled", "stalled_at"},
        {"ended", "ended_at"},     {"error", "error"},        {"hint", "hint"},
    };

    print_head(report);
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++) {
        if (json_get_text(report, FIELDS[i][1]) != NULL) {
            say("  %-9s %s", FIELDS[i][0], json_get_text(report, FIELDS[i][1]));
        }
    }
    const char *step = json_get_text(json_object_get(report, "progress"), "step");
    if (step != NULL) {
        say("  %-9s %s", "step", step);
    }
    const uint64_t items = (uint64_t)json_get_number(report, "max_items_per_second");
    const uint64_t bytes = (uint64_t)json_get_number(report, "max_bytes_per_second");
    if (items > 0) {
        say("  %-9s %s item%s a second", "cap", text_count(items).text, text_plural(items));
    }
    if (bytes > 0) {
        say("  %-9s %s a second", "cap", text_bytes(bytes).text);
    }
    print_census(json_object_get(report, "keys"), SIZE_MAX);

    const json_t *failures = json_object_get(report, "failures");
    for (size_t i = 0; i < json_array_size(failures); i++) {
        AUTO(char) line = failure_line(json_array_get(failures, i));
        say("%s", line);
    }
}

void job_view_print_failures(const json_t *failures, int64_t total)
{
    const size_t shown = MIN_OF(json_array_size(failures), FAILURES_SHOWN);
    for (size_t i = 0; i < shown; i++) {
        AUTO(char) line = failure_line(json_array_get(failures, i));
        say_aside("%s", line);
    }
    if ((uint64_t)total > shown) {
        say_aside("  … and %s more", text_count((uint64_t)total - shown).text);
    }
}

void job_view_print_trouble(const json_t *report)
{
    const int64_t id = json_get_number(report, "id");
    const uint64_t failed = (uint64_t)count_of(report, "failed");
    const char *message = json_get_text(report, "error");
    if (message == NULL && failed == 0) {
        return;
    }
    if (message != NULL) {
        say_aside("keyturn: %s", message);
    } else {
        say_aside("keyturn: %s %s, and %s left untouched", text_count(failed).text,
                  id != 0 ? "failed" : "would fail",
                  id == 0       ? "be"
                  : failed == 1 ? "was"
                                : "were");
    }
    job_view_print_failures(json_object_get(report, "failures"), (int64_t)failed);

    if (json_get_text(report, "hint") != NULL) {
        say_hint(json_get_text(report, "hint"));
    } else if (id != 0 && json_get_text(report, "ended_at") != NULL &&
               !text_equal(json_get_text(report, "state"), "cancelled")) {
        say_aside("hint: once that is mended, run `keyturn jobs retry %" PRId64 " --run`", id);
    }
}

/* A distance is shorter than a time, and says more in a list. `jobs show` has the times. */
static void add_when(table *grid, const json_t *report)
{
    const char *due = json_get_text(report, "due_at");
    const char *when = due != NULL ? due : json_get_text(report, "ended_at");
    when = when != NULL ? when : json_get_text(report, "created_at");

    struct tm parts = {0};
    if (when == NULL || strptime(when, "%Y-%m-%dT%H:%M:%SZ", &parts) == NULL) {
        table_add(grid, "-");
        return;
    }
    const int64_t ahead_us = (timegm(&parts) - clock_now_us() / SECOND_US) * SECOND_US;
    if (due != NULL && ahead_us > 0) {
        table_add(grid, "in %s", duration_format(ahead_us).text);
    } else if (due != NULL || ahead_us >= 0) {
        table_add(grid, "%s", due != NULL ? "due" : "now");
    } else {
        table_add(grid, "%s ago", duration_format(-ahead_us).text);
    }
}

void job_view_print_list(const json_t *summaries)
{
    static const char *const HEADINGS[] = {">ID",   "KIND",    "FOR",  "STATE",
                                           ">SEEN", ">FAILED", "WHEN", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    for (size_t i = 0; i < json_array_size(summaries); i++) {
        const json_t *report = json_array_get(summaries, i);
        AUTO(char) subject = job_view_subject(report);
        table_add(&grid, "%" PRId64, json_get_number(report, "id"));
        table_add(&grid, "%s", json_get_text(report, "kind"));
        table_add(&grid, "%s", subject);
        table_add(&grid, "%s%s", json_get_text(report, "state"),
                  json_get_text(report, "stalled_at") != NULL ? ", stalled" : "");
        table_add(&grid, "%s", text_count((uint64_t)count_of(report, "seen")).text);
        table_add(&grid, "%s", text_count((uint64_t)count_of(report, "failed")).text);
        add_when(&grid, report);
    }
    table_print(&grid, "");
}
