#include "worker/live_view.h"

#include <inttypes.h>

#include "base/clock.h"
#include "jobs/figures.h"
#include "jobs/lease.h"
#include "jobs/report.h"
#include "worker/job_view.h"
#include "worker/output.h"
#include "worker/progress.h"
#include "worker/screen.h"
#include "worker/signals.h"

enum {
    JOBS_MAX = 100,
    SUBJECT_WIDTH = 24,
    JOB_FRAME_ROWS = 3, /* a blank line, the headings, and "… and more" */
};

#define FRAME_US SECOND_US
#define POLL_US (50 * MILLISECOND_US)

/* A job's rate is taken from one frame to the next. */
typedef struct {
    int64_t job_id;
    progress_bar bar;
} pace;

typedef struct {
    pace at[JOBS_MAX];
    size_t count;
} paces;

typedef struct {
    screen_size size;
    names lines;
    const paces *before;
    paces now;

    table jobs;
    names details; /* a second line for each job, or "" */
    size_t rows_left;
} frame;

static void frame_clear(frame *picture)
{
    names_clear(&picture->lines);
    table_clear(&picture->jobs);
    names_clear(&picture->details);
}

static amount measure(frame *picture, const job *record)
{
    pace *own = &picture->now.at[picture->now.count++];
    *own = (pace){.job_id = record->id};
    for (size_t i = 0; i < picture->before->count; i++) {
        if (picture->before->at[i].job_id == record->id) {
            *own = picture->before->at[i];
        }
    }
    return progress_bar_rate(&own->bar, record->done);
}

static void describe_work(frame *picture, const job *record, buf *line)
{
    if (record->stalled_us != 0) {
        buf_format(line, "    %s", record->problem.message);
        return;
    }
    AUTO(char) title = string_format("    %s", record->step);
    const progress_state state = {title, record->done, record->planned, record->is_planned};
    progress_format(&state, measure(picture, record), picture->size.columns, line);
}

static label whole_seconds(int64_t duration_us)
{
    return duration_format(MAX_OF(duration_us / SECOND_US, 1) * SECOND_US);
}

static void add_state(table *grid, const job *record)
{
    const char *state = JOB_STATE_NAMES[record->state];
    if (record->stalled_us != 0 && record->state == JOB_RUNNING) {
        table_add(grid, "stalled for %s", whole_seconds(record->read_us - record->stalled_us).text);
    } else if (record->state == JOB_RUNNING) {
        table_add(grid, "%s for %s", state,
                  whole_seconds(record->read_us - record->started_us).text);
    } else if (record->due_us > record->read_us) {
        table_add(grid, "%s, due in %s", state,
                  whole_seconds(record->due_us - record->read_us).text);
    } else {
        table_add(grid, "%s", state);
    }
}

static void add_job(void *self, const job *record)
{
    frame *picture = self;
    const size_t rows = record->state == JOB_RUNNING ? 2 : 1;
    if (rows > picture->rows_left || picture->details.count == JOBS_MAX) {
        picture->rows_left = 0;
        return;
    }
    picture->rows_left -= rows;

    AUTO(json_t) summary = report_summary(record);
    AUTO(char) subject = job_view_subject(summary);
    AUTO(char) fitted = display_fit(subject, SUBJECT_WIDTH);
    table_add(&picture->jobs, "%" PRId64, record->id);
    table_add(&picture->jobs, "%s", record->kind_name);
    table_add(&picture->jobs, "%s", fitted);
    add_state(&picture->jobs, record);
    table_add(&picture->jobs, "%s", text_count((uint64_t)record->counts.failed).text);

    SCOPED(buf) detail = {0};
    if (record->state == JOB_RUNNING) {
        describe_work(picture, record, &detail);
    }
    names_add(&picture->details, buf_text(&detail));
}

static void add_more(frame *picture, size_t total, size_t shown)
{
    if (total > shown) {
        AUTO(char) line = string_format("… and %s more", text_count(total - shown).text);
        names_add(&picture->lines, line);
    }
}

/* The states come in the order of their interest, running first. */
static status draw_jobs(frame *picture, pg *ledger, json_t *counts, error *err)
{
    size_t total = 0;
    picture->rows_left =
        picture->size.rows - MIN_OF(picture->size.rows, picture->lines.count + JOB_FRAME_ROWS);
    for (void *at = json_object_iter(counts); at != NULL; at = json_object_iter_next(counts, at)) {
        const job_filter filter = {json_object_iter_key(at), .only_unfinished = true,
                                   .limit = (int64_t)MIN_OF(picture->rows_left, JOBS_MAX)};
        total += (size_t)json_integer_value(json_object_iter_value(at));
        PASS(job_each(ledger, &filter, add_job, picture, err));
    }

    SCOPED(names) rows = {0};
    table_render(&picture->jobs, &rows);
    names_add(&picture->lines, "");
    for (size_t i = 0; i < rows.count; i++) {
        names_add(&picture->lines, rows.at[i]);
        if (i > 0 && picture->details.at[i - 1][0] != '\0') {
            names_add(&picture->lines, picture->details.at[i - 1]);
        }
    }
    add_more(picture, total, picture->details.count);
    return ST_OK;
}

static void draw_workers(frame *picture, const json_t *workers)
{
    static const char *const HEADINGS[] = {">BUSY", "SINCE", "WORKER", NULL};

    SCOPED(table) grid = {HEADINGS, {0}};
    const size_t shown = MIN_OF(json_array_size(workers), picture->size.rows / 4);
    for (size_t i = 0; i < shown; i++) {
        const json_t *worker = json_array_get(workers, i);
        table_add(&grid, "%" PRId64 "/%" PRId64, json_get_number(worker, "busy"),
                  json_get_number(worker, "threads"));
        table_add(&grid, "%s", json_get_text(worker, "started_at"));
        table_add(&grid, "%s", json_get_text(worker, "name"));
    }
    if (shown > 0) {
        names_add(&picture->lines, "");
        table_render(&grid, &picture->lines);
        add_more(picture, json_array_size(workers), shown);
    }
}

static void draw_headline(frame *picture, const json_t *workers, json_t *counts)
{
    SCOPED(buf) jobs = {0};
    for (void *at = json_object_iter(counts); at != NULL; at = json_object_iter_next(counts, at)) {
        const uint64_t count = (uint64_t)json_integer_value(json_object_iter_value(at));
        if (count > 0) {
            buf_format(&jobs, "%s%s %s", jobs.size > 0 ? ", " : "jobs: ", text_count(count).text,
                       json_object_iter_key(at));
        }
    }
    AUTO(char) line = string_format("%s  %zu worker%s; %s", clock_format(clock_now_us()).text,
                                    json_array_size(workers), text_plural(json_array_size(workers)),
                                    jobs.size > 0 ? buf_text(&jobs) : "no open jobs");
    names_add(&picture->lines, line);
}

static status draw(const workspace *space, frame *picture, error *err)
{
    AUTO(json_t) workers = NULL;
    AUTO(json_t) counts = NULL;
    PASS(workers_report(space->ledger, space->lease_us, &workers, err));
    PASS(figures_count_open_jobs(space->ledger, &counts, err));
    draw_headline(picture, workers, counts);
    draw_workers(picture, workers);
    return draw_jobs(picture, space->ledger, counts, err);
}

static status show_frame(const workspace *space, screen *display, paces *rates, error *err)
{
    static const char *const HEADINGS[] = {">ID", "KIND", "FOR", "STATE", ">FAILED", NULL};

    SCOPED(frame) picture = {screen_measure(), .before = rates, .jobs = {HEADINGS, {0}}};
    const status result = draw(space, &picture, err);
    if (result == ST_RETRY) {
        AUTO(char) line = string_format("%s  the ledger does not answer; trying again",
                                        clock_format(clock_now_us()).text);
        names_clear(&picture.lines);
        names_add(&picture.lines, line);
        names_add(&picture.lines, err->message);
    } else {
        PASS(result);
    }
    *rates = picture.now;
    return screen_show(display, &picture.lines, err);
}

status live_view_run(const workspace *space, error *err)
{
    screen display = {0};
    paces rates = {0};
    signals_catch();
    while (!signals_caught()) {
        PASS(show_frame(space, &display, &rates, err));
        const int64_t until_us = clock_steady_us() + FRAME_US;
        while (!signals_caught() && clock_steady_us() < until_us) {
            clock_sleep(POLL_US);
        }
    }
    return ST_OK;
}
