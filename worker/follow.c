#include "worker/follow.h"

#include <inttypes.h>

#include "base/clock.h"
#include "jobs/lease.h"
#include "jobs/prune.h"
#include "jobs/queue.h"
#include "jobs/report.h"
#include "worker/job_view.h"
#include "worker/output.h"
#include "worker/progress.h"
#include "worker/signals.h"

const flag FLAG_WAIT = {"wait", NULL, "follow the job while a worker does it"};
const flag FLAG_RUN = {"run", NULL, "follow it, and do the work in this process"};
const flag FLAG_OFFLINE = {"offline", NULL, "with --run: state that all writers are stopped"};
const flag FLAG_THREADS = {"threads", "N", "how many threads do the work"};

#define FIRST_POLL_US (5 * MILLISECOND_US)
#define LONGEST_POLL_US (200 * MILLISECOND_US)
#define LONELY_AFTER_US (2 * SECOND_US)

/* Why following stopped before the job had settled. */
typedef struct {
    int64_t paused_ahead;
    int64_t stalled_job;
} interruption;

void follower_clear(follower *self)
{
    if (self->workers != NULL) {
        pool_free(TAKE(self->workers));
    }
}

status follower_check_flags(const invocation *call, error *err)
{
    const flag *const needs_run[] = {&FLAG_OFFLINE, &FLAG_THREADS};
    for (size_t i = 0; i < COUNT_OF(needs_run); i++) {
        if (flag_given(call, needs_run[i]) && !flag_given(call, &FLAG_RUN)) {
            return FAIL_HINT(err, ST_USAGE, "it holds for this process only, and is never stored",
                             "--%s needs --run", needs_run[i]->name);
        }
    }
    int64_t threads = 0;
    return flag_number(call, &FLAG_THREADS, 1, POOL_THREADS_MAX, &threads, err);
}

status follower_start(const invocation *call, follower *self, error *err)
{
    int64_t threads = (int64_t)pool_default_threads();
    PASS(flag_number(call, &FLAG_THREADS, 1, POOL_THREADS_MAX, &threads, err));
    self->waits = flag_given(call, &FLAG_WAIT) || flag_given(call, &FLAG_RUN);
    self->offline = flag_given(call, &FLAG_OFFLINE);
    if (!flag_given(call, &FLAG_RUN)) {
        return ST_OK;
    }
    return pool_start(&call->loaded->space, (size_t)threads, true, &self->workers, err);
}

int64_t follower_pin(const follower *self)
{
    return self->offline ? pool_worker_id(self->workers) : 0;
}

static bool has_settled(const job *record)
{
    return job_state_is_final(record->state) || record->state == JOB_PAUSED ||
           (record->state == JOB_WAITING && record->due_us > record->read_us);
}

static void draw(progress_bar *bar, const job *record, int64_t followed_id)
{
    AUTO(char) title = string_format("job %" PRId64 "%s: %s", record->id,
                                     record->id != followed_id ? " (ahead)" : "",
                                     record->state != JOB_RUNNING ? JOB_STATE_NAMES[record->state]
                                     : record->stalled_us != 0    ? "stalled"
                                                                  : record->step);
    progress_bar_draw(bar,
                      &(progress_state){title, record->done, record->planned, record->is_planned});
}

/* One look at the job, and at those ahead of it. *is_over says that there is no point in another.
 */
static status look(const invocation *call, follower *self, int64_t job_id, progress_bar *bar,
                   interruption *why, bool *is_over, error *err)
{
    pg *ledger = call->loaded->space.ledger;
    AUTO(job) record = NULL;
    PASS(job_load(ledger, job_id, &record, err));
    *is_over = has_settled(record);
    if (*is_over) {
        return ST_OK;
    }

    SCOPED(job_focus) line = {0};
    PASS(queue_line(ledger, record, &line, &why->paused_ahead, err));
    if (self->workers != NULL && why->paused_ahead == 0) {
        pool_focus(self->workers, &line, self->offline ? job_id : 0);
    }
    AUTO(job) first = NULL;
    if (line.count > 1) {
        PASS(job_load(ledger, line.ids[line.ids[0] == job_id], &first, err));
    }

    const job *shown = first != NULL ? first : record;
    if (shown->stalled_us != 0 &&
        shown->read_us - shown->stalled_us > call->loaded->conf->patience_us) {
        why->stalled_job = shown->id;
    }
    draw(bar, shown, job_id);
    *is_over = why->paused_ahead != 0 || why->stalled_job != 0;
    return ST_OK;
}

static void mention_missing_worker(const workspace *space, progress_bar *bar)
{
    AUTO(json_t) workers = NULL;
    error ignored = {0};
    if (workers_report(space->ledger, space->lease_us, &workers, &ignored) == ST_OK &&
        json_array_size(workers) == 0) {
        progress_bar_clear(bar);
        say_aside("no worker is running; the job waits for `keyturn worker`");
    }
}

static status follow(const invocation *call, follower *self, int64_t job_id, interruption *why,
                     error *err)
{
    SCOPED(progress_bar) bar = {0};
    const int64_t started_us = clock_steady_us();
    int64_t answered_us = started_us;
    bool may_be_lonely = self->workers == NULL;

    for (bool is_over = false; !is_over && !signals_caught();) {
        const status result = look(call, self, job_id, &bar, why, &is_over, err);
        const int64_t now_us = clock_steady_us();
        answered_us = result == ST_OK ? now_us : answered_us;
        if (result != ST_OK &&
            (result != ST_RETRY || now_us - answered_us > call->loaded->conf->patience_us)) {
            return result;
        }
        if (may_be_lonely && !is_over && now_us - started_us > LONELY_AFTER_US) {
            mention_missing_worker(&call->loaded->space, &bar);
            may_be_lonely = false;
        }
        if (!is_over) {
            clock_sleep(MIN_OF(FIRST_POLL_US + (now_us - started_us) / 30, LONGEST_POLL_US));
        }
    }
    return ST_OK;
}

static exit_code explain_unfinished(const job *record, const interruption *why)
{
    if (why->stalled_job != 0) {
        say_aside("keyturn: gave up on job %" PRId64 ", which is stalled; nothing is lost",
                  why->stalled_job);
    } else if (why->paused_ahead != 0) {
        say_aside("keyturn: job %" PRId64 " is paused, and comes first", why->paused_ahead);
        say_aside("hint: resume or cancel it with `keyturn jobs`");
        return EXIT_UNFINISHED;
    }
    say_aside("hint: %s`keyturn jobs resume %" PRId64 " --run`%s carries on",
              record->state == JOB_WAITING ? "once it is due, " : "", record->id,
              record->state == JOB_PAUSED ? "" : " or any worker");
    return why->stalled_job != 0 ? EXIT_UNREACHABLE : EXIT_UNFINISHED;
}

static exit_code exit_code_of_end(bool is_done, status error_status)
{
    if (is_done) {
        return EXIT_DONE;
    }
    return error_status != ST_OK ? exit_code_of(error_status) : EXIT_BAD_RESULT;
}

static exit_code exit_code_of_job(const job *record, const interruption *why)
{
    return job_state_is_final(record->state)
               ? exit_code_of_end(record->state == JOB_DONE, record->error_status)
               : explain_unfinished(record, why);
}

static void print_pruned(const json_t *summary)
{
    say("job %" PRId64 " (%s, request %s) was %s at %s, and has since been pruned",
        json_get_number(summary, "id"), json_get_text(summary, "kind"),
        json_get_text(summary, "request_id"), json_get_text(summary, "state"),
        json_get_text(summary, "ended_at"));
}

status follower_answer_pruned(invocation *call, const follower *self, int64_t job_id, error *err)
{
    json_t *summary = NULL;
    status error_status = ST_OK;
    PASS(prune_find(call->loaded->space.ledger, job_id, &summary, &error_status, err));
    if (summary == NULL) {
        return ST_NOT_FOUND;
    }
    if (self->waits) {
        const char *state = json_get_text(summary, "state");
        call->exit = exit_code_of_end(text_equal(state, JOB_STATE_NAMES[JOB_DONE]), error_status);
    }
    invocation_answer(call, summary, print_pruned);
    return ST_OK;
}

static status finish(invocation *call, follower *self, int64_t job_id, error *err)
{
    pg *ledger = call->loaded->space.ledger;
    interruption why = {0};
    if (self->waits) {
        signals_catch();
        TRY(follow(call, self, job_id, &why, err), err, "follow job %" PRId64, job_id);
    }
    follower_clear(self);

    AUTO(job) record = NULL;
    AUTO(json_t) report = NULL;
    TRY(job_load(ledger, job_id, &record, err), err, "read job %" PRId64, job_id);
    PASS(report_job(ledger, record, &report, err));
    invocation_answer(call, json_incref(report), job_view_print);
    if (self->waits) {
        job_view_print_trouble(report);
        call->exit = exit_code_of_job(record, &why);
    }
    return ST_OK;
}

status follower_finish(invocation *call, follower *self, int64_t job_id, error *err)
{
    const status result = finish(call, self, job_id, err);
    return result == ST_NOT_FOUND ? follower_answer_pruned(call, self, job_id, err) : result;
}
