-- name: jobs_read
SELECT j.id, request_id, kind, options::text, tenant_count, actor,
       state, step, steps_done::text, round, memo::text,
       seen, rewritten, current, skipped, conflicts, failed, bytes_seen, bytes_rewritten, notes::text,
       planned_items, planned_bytes, done_items + live.items, done_bytes + live.bytes,
       NOT EXISTS (SELECT FROM shards s WHERE s.job_id = j.id AND s.round = j.round AND s.role < 2),
       max_items, max_bytes, error_status, error, hint, stalled_at,
       created_at, started_at, due_at, ended_at, now()
FROM (SELECT * FROM jobs
      WHERE ($1 = 0 OR id = $1)
        AND ($2 IS NULL OR state = $2)
        AND ($3 IS NULL OR scope = 'all' OR id IN (SELECT job_id FROM job_tenants WHERE tenant = $3))
        AND (NOT $4 OR ended_at IS NULL)
      ORDER BY id DESC LIMIT $5) j,
LATERAL (SELECT coalesce(sum(live_items), 0)::bigint, coalesce(sum(live_bytes), 0)::bigint
         FROM shards s WHERE s.job_id = j.id AND s.worker IS NOT NULL AND s.round = j.round)
        live (items, bytes)
ORDER BY j.id DESC

-- name: job_resolve
SELECT coalesce((SELECT id FROM jobs WHERE id = $2),
                (SELECT job_id FROM requests WHERE job_id = $2 AND ended_at IS NOT NULL),
                (SELECT job_id FROM requests WHERE id = $1))
