-- name: shard_claim
-- One tenant runs one job at a time, so sharing between jobs is sharing between tenants.
WITH chosen AS (
    SELECT s.id, s.worker IS NOT NULL AS abandoned
    FROM (SELECT id, round FROM jobs j
          WHERE state = 'running' AND ended_at IS NULL AND ($2 IS NULL OR id = ANY ($2))
            AND NOT EXISTS (SELECT FROM workers w
                            WHERE w.id = j.pinned_worker AND w.id <> $1 AND w.seen_at > now() - $3)
          ORDER BY urgent DESC,
                   (SELECT count(*) FROM shards
                    WHERE job_id = j.id AND worker IS NOT NULL AND available_at > now()),
                   served_at NULLS FIRST, id
          OFFSET 0) j,
    LATERAL (SELECT id, worker FROM shards
             WHERE job_id = j.id AND round = j.round AND available_at <= now()
             ORDER BY role, id LIMIT 1 FOR UPDATE SKIP LOCKED) s
    LIMIT 1
)
UPDATE shards s
SET worker = $1, fence = fence + 1, available_at = now() + $3, recalled = false,
    live_items = 0, live_bytes = 0
FROM chosen WHERE s.id = chosen.id
RETURNING s.id, job_id, round, role, source, from_tenant, from_position, to_tenant, to_position,
          fence, faults, abandoned, (SELECT sum(threads)::bigint FROM workers)

-- name: shards_insert
INSERT INTO shards (job_id, round, role, source, from_tenant, from_position, to_tenant, to_position)
SELECT $1, $2, $3, * FROM unnest($4, $5, $6, $7, $8)

-- name: shard_abandon
UPDATE shards SET available_at = now() WHERE id = $1 AND fence = $2 AND worker IS NOT NULL
