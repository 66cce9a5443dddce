-- name: records_lock
SELECT pg_advisory_xact_lock(hashtext('keyturn'), hashtext('records'))

-- name: records_next
SELECT coalesce(max(sequence), 0) + 1 FROM records

-- name: record_insert
INSERT INTO records (name, sequence, type, tenant, request_id, state, document)
VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING

-- name: records_unknown
SELECT wanted FROM unnest($1) wanted WHERE NOT EXISTS (SELECT FROM records WHERE name = wanted)
ORDER BY wanted COLLATE "C"

-- name: records_find
SELECT document FROM records r
WHERE ($1 IS NULL OR type = $1) AND ($2 IS NULL OR tenant = $2) AND ($3 IS NULL OR request_id = $3)
  AND (NOT $4 OR NOT EXISTS (SELECT FROM records later
                             WHERE later.request_id = r.request_id AND later.type = r.type
                               AND later.name > r.name))
  AND ($5 IS NULL OR state = $5)
  AND NOT EXISTS (SELECT FROM unnest($6) excepted WHERE excepted = r.name)
  AND NOT EXISTS (SELECT FROM records answer
                  WHERE answer.request_id = r.request_id AND answer.type = ANY ($7))
ORDER BY name

-- name: hold_place
INSERT INTO holds (tenant, reason, placed_by, placed_at) VALUES ($1, $2, $3, $4::timestamptz)
ON CONFLICT (tenant) DO UPDATE
SET reason = excluded.reason, placed_by = excluded.placed_by, placed_at = excluded.placed_at

-- name: hold_lift
DELETE FROM holds WHERE tenant = $1

-- name: holds_find
SELECT tenant, reason, placed_by, placed_at FROM holds WHERE $1 IS NULL OR tenant = $1 ORDER BY tenant

-- name: root_read
SELECT probe, gone_at, attester,
       EXISTS (SELECT FROM intermediate_keys WHERE root = r.name AND state <> 'destroyed')
FROM roots r WHERE name = $1

-- name: roots_outside
SELECT name FROM roots WHERE is_outside ORDER BY name

-- name: root_set_gone
-- Under the lock that a rotation takes, so that the root cannot become needed meanwhile.
UPDATE roots r SET gone_at = clock_timestamp(), attester = $2
WHERE name = $1 AND gone_at IS NULL
  AND NOT EXISTS (SELECT FROM intermediate_keys WHERE root = r.name AND state <> 'destroyed')

-- name: events_oldest
SELECT count(*), json_agg(e)::text FROM (SELECT * FROM key_events ORDER BY place LIMIT $1) e

-- name: events_drop
DELETE FROM key_events k USING json_to_recordset($1::json) taken (place bigint, origin uuid)
WHERE k.place = taken.place AND k.origin = taken.origin
