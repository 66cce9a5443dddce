-- name: candidates_store
-- Each scan is a new round. A straggler from before it must not add a key that it did not look for.
INSERT INTO candidates (job_id, tenant, key, title, state, due_at)
SELECT $1, tenant, key, title, state, timestamptz 'epoch' + due * interval '1 microsecond'
FROM unnest($2, $3, $4, $5, $6) n (tenant, key, title, state, due)
WHERE EXISTS (SELECT FROM jobs WHERE id = $1 AND round = $7 FOR SHARE)
ON CONFLICT (job_id, tenant, key) DO UPDATE SET state = excluded.state, due_at = excluded.due_at

-- name: candidates_drop
DELETE FROM candidates WHERE job_id = (SELECT id FROM jobs WHERE id = $1 AND round = $2)

-- name: candidates_load
SELECT key FROM candidates WHERE job_id = $1 AND tenant = ANY ($2)

-- name: candidates_tenants
SELECT DISTINCT tenant FROM candidates
WHERE job_id = $1 AND state <> 'destroyed' AND tenant >= $2 AND ($3 IS NULL OR tenant <= $3)
ORDER BY tenant LIMIT nullif($4, 0)

-- name: candidates_summarise
-- Keys that one scan retired fall due moments apart, and one scan should destroy them all.
SELECT count(*) FILTER (WHERE state = 'superseded'),
       count(*) FILTER (WHERE state = 'retired'),
       count(*) FILTER (WHERE state = 'destroyed'),
       coalesce(max(due_at) FILTER (WHERE state = 'superseded'),
                max(due_at) FILTER (WHERE state = 'retired' AND due_at < interval '10 minutes' + (
                    SELECT min(due_at) FROM candidates WHERE job_id = $1 AND state = 'retired')))
FROM candidates WHERE job_id = $1

-- name: candidates_blocked
-- The first that is stuck, with what the scan found under it, or else what it could not read. It
-- sorts instead of joining: with a million keys to a tenant, one bad plan would never end.
WITH lines AS (
    SELECT tenant, key, title, state, due_at, NULL AS source, NULL::bigint AS items
    FROM candidates WHERE job_id = $1 AND state <> 'destroyed'
    UNION ALL
    SELECT tenant, key, NULL, NULL, NULL, source, items FROM census WHERE job_id = $1
), judged AS (
    SELECT tenant, key, title, state, due_at,
           first_value(source) OVER under_key AS own_source,
           first_value(items) OVER under_key AS own_items,
           first_value(CASE key WHEN 'unreadable' THEN source END) OVER unread AS unread_source,
           first_value(CASE key WHEN 'unreadable' THEN items END) OVER unread AS unread_items
    FROM lines
    WINDOW under_key AS (PARTITION BY tenant, key COLLATE "C" ORDER BY items DESC NULLS LAST),
           unread AS (PARTITION BY tenant ORDER BY key = 'unreadable' DESC, items DESC)
)
SELECT tenant, title, own_source IS NOT NULL, coalesce(own_source, unread_source),
       coalesce(own_items, unread_items), count(*) OVER (), state = 'retired', key
FROM judged
WHERE state = 'superseded'
   OR (state = 'retired' AND (coalesce(own_source, unread_source) IS NOT NULL OR due_at < $2))
ORDER BY tenant, own_source IS NULL, title
LIMIT 1

-- name: last_rotation
SELECT max(id) FROM jobs
WHERE kind = 'rotate-dek' AND ended_at IS NOT NULL AND NOT options ? 'lazy' AND NOT options ? 'key'
  AND NOT options ? 'only_due'
  AND (scope = 'all' OR id IN (SELECT job_id FROM job_tenants WHERE tenant = $1))
