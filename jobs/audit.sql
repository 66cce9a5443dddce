-- name: audit_note
INSERT INTO audit_pending (actor, event, tenant, detail) VALUES ($1, $2, $3, $4::jsonb)

-- name: audit_head
SELECT sequence, hash, EXISTS (SELECT FROM audit_pending) FROM audit_head

-- name: audit_head_lock
SELECT sequence, hash FROM audit_head FOR UPDATE

-- name: audit_take
-- $1 holds events of the key database, some of which may have been chained before a crash.
WITH own AS (
    DELETE FROM audit_pending WHERE place IN (SELECT place FROM audit_pending ORDER BY place LIMIT $2)
    RETURNING *
)
SELECT origin::text, to_char(at AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"'), actor, event,
       tenant, detail::text
FROM (SELECT * FROM own
      UNION ALL
      SELECT * FROM json_populate_recordset(NULL::audit_pending, $1::json) theirs
      WHERE NOT EXISTS (SELECT FROM audit WHERE origin = theirs.origin OFFSET 0)) waiting
ORDER BY at, place

-- name: audit_append
WITH added AS (
    INSERT INTO audit (sequence, origin, entry, hash)
    SELECT $1 + place, origin::uuid, entry, hash
    FROM unnest($2, $3, $4) WITH ORDINALITY n (origin, entry, hash, place)
)
UPDATE audit_head SET sequence = $5, hash = $6

-- name: audit_latest
SELECT * FROM (SELECT sequence, entry, hash FROM audit
               WHERE $1 IS NULL OR entry::jsonb ->> 'tenant' = $1
                  OR entry::jsonb #> '{detail,tenants}' ? $1
               ORDER BY sequence DESC LIMIT $2) latest
ORDER BY sequence

-- name: audit_page
SELECT sequence, entry, hash FROM audit
WHERE sequence > $3
  AND ($1 IS NULL OR entry::jsonb ->> 'tenant' = $1 OR entry::jsonb #> '{detail,tenants}' ? $1)
ORDER BY sequence LIMIT $2
