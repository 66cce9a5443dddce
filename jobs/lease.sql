-- name: worker_attach
-- Shared, because a connection that was cut may still hold it.
SELECT pg_advisory_lock_shared($1)

-- name: worker_seen
INSERT INTO workers (id, name, threads, resident) VALUES ($1, $2, $3, $4)
ON CONFLICT (id) DO UPDATE SET seen_at = now()

-- name: worker_started
SELECT started_at FROM workers WHERE id = $1

-- name: leases_renew
UPDATE shards s SET available_at = now() + $2, live_items = held.items, live_bytes = held.bytes
FROM unnest($3, $4, $5, $6) WITH ORDINALITY held (id, fence, items, bytes, place), jobs j
WHERE s.id = held.id AND s.fence = held.fence AND s.worker = $1 AND j.id = s.job_id
RETURNING held.place - 1, j.state = 'running' AND j.round = s.round AND NOT s.recalled,
          j.max_items, j.max_bytes

-- name: workers_reap
-- A worker is dead if its connection has gone and it has not come back. After a restart of the
-- server every connection has gone, so that says nothing until it has been seen again.
WITH dead AS (
    DELETE FROM workers WHERE id IN (
        SELECT id FROM workers
        WHERE id <> $1
          AND CASE WHEN seen_at < now() - $2 * 10 THEN true
                   WHEN seen_at < now() - interval '3 seconds'
                    AND seen_at > pg_postmaster_start_time() THEN pg_try_advisory_xact_lock(id)
              END
        FOR UPDATE SKIP LOCKED)
    RETURNING id
)
UPDATE shards SET available_at = now() WHERE id IN (
    SELECT id FROM shards WHERE worker IS NOT NULL AND worker IN (SELECT id FROM dead)
    FOR UPDATE SKIP LOCKED)

-- name: shards_drop_void
DELETE FROM shards WHERE id IN (
    SELECT s.id FROM shards s JOIN jobs j ON j.id = s.job_id
    WHERE s.worker IS NOT NULL AND s.available_at <= now()
      AND (j.ended_at IS NOT NULL OR j.round <> s.round)
    FOR UPDATE OF s SKIP LOCKED)

-- name: worker_detach
WITH gone AS (DELETE FROM workers WHERE id = $1)
UPDATE shards SET available_at = now() WHERE worker = $1

-- name: workers_list
SELECT name, threads, (SELECT count(*) FROM shards WHERE worker = w.id), started_at, seen_at
FROM workers w WHERE seen_at > now() - $1 AND threads > 0 ORDER BY started_at
