-- name: request_find
SELECT job_id, digest = $2 FROM requests WHERE id = $1

-- name: request_insert
INSERT INTO requests (id, digest, job_id)
VALUES ($1, $2, nextval(pg_get_serial_sequence('jobs', 'id')))
ON CONFLICT DO NOTHING
RETURNING job_id

-- name: job_insert
WITH added AS (
    INSERT INTO jobs (id, request_id, kind, options, actor, scope, tenant_count, urgent, step,
                      pinned_worker, max_items, max_bytes)
    VALUES ($1, $2, $3, $4::jsonb, $5, $6, cardinality($7), $8, '', nullif($9, 0), $10, $11)
    RETURNING id
)
INSERT INTO job_tenants (job_id, tenant) SELECT id, unnest($7) FROM added

-- name: queue_has_news
SELECT EXISTS (SELECT FROM jobs
               WHERE ended_at IS NULL AND ($1 IS NULL OR id = ANY ($1))
                 AND (state = 'queued' OR (state = 'waiting' AND due_at <= now())))

-- name: admission_lock
SELECT pg_try_advisory_xact_lock(hashtext('keyturn'), hashtext('admit'))

-- name: jobs_wake
UPDATE jobs SET state = 'queued', due_at = NULL
WHERE ended_at IS NULL AND state = 'waiting' AND due_at <= now() AND ($1 IS NULL OR id = ANY ($1))

-- name: jobs_start
-- Every claim weighs all running jobs, so only $2 run at once, apart from urgent and chosen ones.
-- The job ahead may have ended since this transaction began, so now() would be too early.
UPDATE jobs SET state = 'running', started_at = coalesce(started_at, clock_timestamp())
WHERE state = 'queued' AND id IN (
    SELECT id FROM jobs
    WHERE ended_at IS NULL AND state = 'queued' AND urgent AND ($1 IS NULL OR id = ANY ($1))
    UNION ALL
    (SELECT id
     FROM (SELECT id, round, scope FROM jobs
           WHERE ended_at IS NULL AND state = 'queued' AND ($1 IS NULL OR id = ANY ($1))
           ORDER BY id OFFSET 0) j
     WHERE NOT EXISTS (SELECT FROM blockers(j.id, j.round, j.scope) OFFSET 0)
     LIMIT (SELECT CASE WHEN $1 IS NULL THEN greatest($2 - count(*), 0) END
            FROM jobs WHERE ended_at IS NULL AND state = 'running')))

-- name: queue_line
WITH RECURSIVE line (id) AS (
    SELECT $1
    UNION
    SELECT b.id FROM line JOIN jobs j USING (id), blockers(j.id, j.round, j.scope) b
    WHERE j.state = 'queued' AND NOT j.urgent
)
SELECT id, id < $1 AND state = 'paused' AND due_at IS NULL FROM line JOIN jobs USING (id) ORDER BY id

-- name: queue_survey
SELECT EXISTS (
           SELECT FROM jobs j
           WHERE ended_at IS NULL
             AND ((state = 'running' AND coalesce(stalled_at > now() - $1, true))
                  OR (state = 'waiting' AND due_at <= now())
                  OR (state = 'queued'
                      AND (urgent OR NOT EXISTS (
                          SELECT FROM blockers(j.id, j.round, j.scope) b JOIN jobs ahead USING (id)
                          WHERE ahead.state = 'running'
                             OR (ahead.id < j.id AND ahead.state IN ('queued', 'paused'))))))),
       EXISTS (SELECT FROM jobs WHERE ended_at IS NULL AND state = 'running')
