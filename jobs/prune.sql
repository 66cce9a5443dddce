-- name: prune_choose
-- Locks the oldest jobs that nothing relies on, and gives those that fit in $3 rows, or the first.
-- A shred is looked up by its order in the journal, and a failed rotate-root by the config's root.
-- A schedule goes by its open jobs and by its latest of each stage.
SELECT id FROM (
    SELECT id, sum(weight) OVER (ORDER BY ended_at, id) - weight AS before
    FROM (SELECT id, ended_at, tenant_count + failed AS weight FROM jobs j
          WHERE ended_at < now() - $1 AND kind <> 'shred'
            AND NOT (kind = 'rotate-root' AND state = 'failed')
            AND NOT EXISTS (SELECT FROM shards WHERE job_id = j.id AND worker IS NOT NULL)
            AND NOT EXISTS (
                SELECT FROM schedule_jobs own
                WHERE own.job_id = j.id
                  AND (own.open OR NOT EXISTS (
                      SELECT FROM schedule_jobs later
                      WHERE later.schedule = own.schedule AND later.stage = own.stage
                        AND later.job_id > own.job_id)))
          ORDER BY ended_at LIMIT $2 FOR UPDATE SKIP LOCKED) old) weighed
WHERE before < $3

-- name: prune_details
-- One job can have millions of these. A retry would drop them too.
WITH counts AS (
    DELETE FROM census
    WHERE ctid = ANY (ARRAY(SELECT ctid FROM census WHERE job_id = ANY ($1) LIMIT $2))
    RETURNING 1
), keys AS (
    DELETE FROM candidates
    WHERE ctid = ANY (ARRAY(SELECT ctid FROM candidates WHERE job_id = ANY ($1) LIMIT $2))
    RETURNING 1
)
SELECT greatest((SELECT count(*) FROM counts), (SELECT count(*) FROM keys))

-- name: prune_jobs
WITH gone AS (DELETE FROM jobs WHERE id = ANY ($1) RETURNING *)
UPDATE requests r
SET kind = gone.kind, state = gone.state, error_status = gone.error_status, ended_at = gone.ended_at
FROM gone WHERE r.id = gone.request_id

-- name: pruned_read
SELECT id, kind, state, error_status, ended_at FROM requests
WHERE job_id = $1 AND ended_at IS NOT NULL
