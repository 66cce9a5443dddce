#include "jobs/root_check.h"

#include "base/clock.h"
#include "jobs/lease.h"
#include "jobs/root_check.sql.h"

#define PROBE_CONTEXT span_of_text("keyturn/1/probe")
#define POLL_US (50 * MILLISECOND_US)

/* Longer than a root's driver waits for its service, so that the worker can say what is wrong. */
#define ANSWER_WITHIN_US MINUTE_US

status root_history_read(keyring *ring, const char *root, root_history *history, error *err)
{
    SCOPED(parent_list) keys = {0};
    PASS(ring->parents(ring, LEVEL_INTERMEDIATE, NULL, &keys, err));
    *history = keys.count == 0 ? ROOT_IS_FIRST : ROOT_IS_NEW;
    for (size_t i = 0; i < keys.count && *history != ROOT_IS_ACTIVE; i++) {
        if (text_equal(keys.at[i].owner, root)) {
            *history = keys.at[i].state == KEY_ACTIVE ? ROOT_IS_ACTIVE : ROOT_IS_FORMER;
        }
    }
    return ST_OK;
}

static status make_probe(const workspace *space, const char *root, buf *probe, error *err)
{
    AUTO(secret) key = NULL;
    PASS(secret_generate(&key, err));
    return root_wrap(space->roots, root, PROBE_CONTEXT, key, probe, err);
}

static status count_answers(const workspace *space, int64_t check_id, const char *root,
                            root_consensus *found, error *obstacle, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECK_OBSTACLES, &rows, err, pg_int(check_id),
                  pg_interval(space->lease_us)));
    if (pg_count(rows) == 0) {
        *found = WORKERS_ABLE;
        return ST_OK;
    }
    const char *problem = pg_get_text(rows, 0, 1);
    *found = problem != NULL ? WORKERS_UNABLE : WORKERS_SILENT;
    error_set(obstacle, "the worker %s cannot use the root \"%s\": %s", pg_get_text(rows, 0, 0),
              root, problem != NULL ? problem : "it has not answered");
    error_hint(obstacle, "restart every worker with the same [root %s], or stop that one", root);
    return ST_OK;
}

static status await_answers(const workspace *space, const root_question *question, int64_t check_id,
                            error *err)
{
    const int64_t end_us = clock_steady_us() + ANSWER_WITHIN_US;
    for (;;) {
        root_consensus found = WORKERS_SILENT;
        PASS(workers_reap(space->ledger, &(worker_identity){0}, space->lease_us, err));
        PASS(count_answers(space, check_id, question->root, &found, err, err));
        if (found == WORKERS_ABLE) {
            return ST_OK;
        }
        if (found == WORKERS_UNABLE || clock_steady_us() > end_us) {
            return ST_REFUSED;
        }
        if (question->proceed != NULL) {
            PASS(question->proceed(question->self, err));
        }
        clock_sleep(POLL_US);
    }
}

status root_check_workers(const workspace *space, const root_question *question, error *err)
{
    /* Nobody has answered the check 0, so this only says whether there is anyone to ask. */
    root_consensus found = WORKERS_SILENT;
    root_history history = ROOT_IS_NEW;
    PASS(count_answers(space, 0, question->root, &found, &(error){0}, err));
    PASS(root_history_read(space->ring, question->root, &history, err));
    if (found == WORKERS_ABLE || history == ROOT_IS_ACTIVE) {
        return ST_OK;
    }

    /* If a worker that lacks the root has taken the job, its own answer will name it. */
    const bool makes_probe = question->takes_part && root_set_has(space->roots, question->root);
    SCOPED(buf) probe = {0};
    if (makes_probe) {
        PASS(make_probe(space, question->root, &probe, err));
    }
    AUTO(pg_rows) asked = NULL;
    PASS(pg_script(space->ledger, SQL_ROOT_CHECKS_EXPIRE, err));
    PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECK_ASK, &asked, err, pg_text(question->root),
                  pg_bytes(makes_probe ? buf_span(&probe) : NO_SPAN)));

    const int64_t check_id = pg_get_int(asked, 0, 0);
    const status result = await_answers(space, question, check_id, err);
    error ignored = {0};
    (void)PG_QUERY(space->ledger, SQL_ROOT_CHECK_DROP, NULL, &ignored, pg_int(check_id));
    return result;
}

status root_check_standing(const workspace *space, const char *root, root_consensus *found,
                           error *obstacle, error *err)
{
    AUTO(pg_rows) shared = NULL;
    PASS(pg_script(space->ledger, SQL_ROOT_CHECKS_EXPIRE, err));
    PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECK_SHARE, &shared, err, pg_text(root)));
    return count_answers(space, pg_get_int(shared, 0, 0), root, found, obstacle, err);
}

static status open_probe(const workspace *space, const char *root, span probe, error *err)
{
    AUTO(secret) key = NULL;
    const status result = root_unwrap(space->roots, root, PROBE_CONTEXT, probe, &key, err);
    if (result == ST_CORRUPT) {
        return FAIL(err, ST_REFUSED, "another process has another key under that name");
    }
    return result;
}

static status try_root(const workspace *space, int64_t check_id, const char *root, span probe,
                       error *err)
{
    if (!root_set_has(space->roots, root)) {
        return FAIL(err, ST_USAGE, "its config has no such root");
    }
    PASS(space->ring->check_root(space->ring, root, err));
    if (probe.data != NULL) {
        return open_probe(space, root, probe, err);
    }

    SCOPED(buf) own = {0};
    AUTO(pg_rows) chosen = NULL;
    PASS(make_probe(space, root, &own, err));
    PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECK_OFFER_PROBE, &chosen, err, pg_int(check_id),
                  pg_bytes(buf_span(&own)), pg_int(space->worker_id)));
    return pg_count(chosen) > 0 ? open_probe(space, root, pg_get_bytes(chosen, 0, 0), err) : ST_OK;
}

static bool is_reachable(const workspace *space, const char *root)
{
    SCOPED(buf) probe = {0};
    return make_probe(space, root, &probe, &(error){0}) == ST_OK;
}

status root_check_answer(const workspace *space, error *err)
{
    AUTO(pg_rows) rows = NULL;
    PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECKS_UNANSWERED, &rows, err, pg_int(space->worker_id)));
    for (size_t i = 0; i < pg_count(rows); i++) {
        const int64_t check_id = pg_get_int(rows, i, 0);
        const char *root = pg_get_text(rows, i, 1);
        error problem = {0};
        const status result = try_root(space, check_id, root, pg_get_bytes(rows, i, 2), &problem);
        if (result == ST_RETRY && is_reachable(space, root)) {
            /* The fault was a database's. That only delays a job, and a "no" would fail it. */
            *err = problem;
            return ST_RETRY;
        }
        AUTO(char) answer = result != ST_OK ? text_repair(problem.message) : NULL;
        PASS(PG_QUERY(space->ledger, SQL_ROOT_CHECK_ANSWER, NULL, err, pg_int(check_id),
                      pg_int(space->worker_id), pg_text(answer)));
    }
    return ST_OK;
}
