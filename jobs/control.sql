-- name: job_pause
UPDATE jobs SET state = 'paused' WHERE id = $1

-- name: job_resume
UPDATE jobs SET state = CASE WHEN due_at IS NULL THEN 'queued' ELSE 'waiting' END, stalled_at = NULL,
                error_status = NULL, error = NULL, hint = NULL
WHERE id = $1 AND state = 'paused'

-- name: job_reopen
UPDATE jobs SET state = 'queued', started_at = NULL, ended_at = NULL WHERE id = $1

-- name: job_cap
UPDATE jobs
SET max_items = CASE WHEN $2 < 0 THEN max_items ELSE $2 END,
    max_bytes = CASE WHEN $3 < 0 THEN max_bytes ELSE $3 END,
    items_spent_until = NULL, bytes_spent_until = NULL
WHERE id = $1

-- name: job_pin
UPDATE jobs SET pinned_worker = $2 WHERE id = $1

-- name: jobs_of_erased
SELECT id FROM jobs j JOIN job_tenants t ON t.job_id = j.id
WHERE t.tenant = $1 AND j.tenant_count = 1 AND j.ended_at IS NULL AND NOT j.urgent
  AND ($2 IS NULL OR j.options ->> 'key' = $2)
ORDER BY id FOR NO KEY UPDATE OF j

-- name: shards_recall
UPDATE shards SET recalled = true
WHERE worker IS NOT NULL AND role = 2 AND source IS NOT NULL
  AND job_id <> $2 AND from_tenant COLLATE "C" <= $1
  AND (to_tenant IS NULL OR to_tenant COLLATE "C" >= $1)
