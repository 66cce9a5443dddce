-- name: job_lock
-- It also says, for the audit log, who makes the changes that follow.
SELECT array_position($2, state) - 1, round, set_config('keyturn.actor', $3, true)
FROM jobs WHERE id = $1 FOR NO KEY UPDATE

-- name: job_enter
WITH moved AS (
    UPDATE jobs
    SET step = $2, planned_items = 0, planned_bytes = 0, done_items = 0, done_bytes = 0,
        due_at = CASE WHEN $3 > '0' THEN clock_timestamp() + $3 END,
        state = CASE WHEN $3 > '0' AND state <> 'paused' THEN 'waiting' ELSE state END
    WHERE id = $1
    RETURNING id, round
)
INSERT INTO shards (job_id, round) SELECT id, round FROM moved

-- name: job_start_over
WITH no_failures AS (DELETE FROM failures WHERE job_id = $1),
     no_mentions AS (DELETE FROM mentions WHERE job_id = $1),
     no_census AS (DELETE FROM census WHERE job_id = $1)
UPDATE jobs
SET round = round + 1, seen = 0, rewritten = 0, current = 0, skipped = 0, conflicts = 0, failed = 0,
    bytes_seen = 0, bytes_rewritten = 0, notes = '[]',
    error_status = NULL, error = NULL, hint = NULL, stalled_at = NULL
WHERE id = $1

-- name: shards_drop_idle
-- Held shards stay until they are given back or expire, and keep the tenant's next job out.
DELETE FROM shards WHERE job_id = $1 AND worker IS NULL

-- name: job_end
UPDATE jobs
SET state = CASE WHEN $2 = 'done' AND failed > 0 THEN 'incomplete' ELSE $2 END,
    ended_at = clock_timestamp(), due_at = NULL, pinned_worker = NULL,
    error_status = $3, error = $4, hint = $5, stalled_at = NULL
WHERE id = $1

-- name: job_stall
UPDATE jobs
SET error_status = $2, error = $3, hint = $4,
    stalled_at = CASE WHEN $2 IS NOT NULL THEN coalesce(stalled_at, now()) END
WHERE id = $1 AND ($2 IS NOT NULL OR stalled_at IS NOT NULL)
