-- $1 to $6 are KEY_COLUMNS, where a statement takes them. An empty name or alias stands for none.

-- name: adopted_notes_read
SELECT n.state, n.cutoff, n.created_at, n.superseded_at, n.retired_at,
       EXISTS (SELECT FROM bans WHERE tenant = k.tenant), now()
FROM unnest($1, $2) WITH ORDINALITY k (tenant, id, place)
LEFT JOIN LATERAL (SELECT * FROM adopted_keys WHERE tenant = k.tenant AND id = k.id LIMIT 1) n ON true
ORDER BY k.place

-- name: adopted_destroyed_find
SELECT tenant, id, name, version, alias, cutoff, created_at, superseded_at, retired_at,
       EXISTS (SELECT FROM bans WHERE tenant = n.tenant)
FROM adopted_keys n
WHERE state = 'destroyed' AND tenant = ANY ($1) AND (name IS NULL) = $2
  AND ($3 IS NULL OR name = ANY ($3))
  AND ($3 IS NULL OR cardinality($1) > 1
       OR tenant || '/' || name = ANY (ARRAY(SELECT ($1)[1] || '/' || unnest($3))))
  AND ($4 IS NULL OR id = $4) AND ($5 IS NULL OR alias = $5)
  AND ($6 IS NULL OR (tenant, id) > ($6, $7))
ORDER BY tenant, id LIMIT nullif($8, 0)

-- name: adopted_notes_activate
UPDATE adopted_keys n SET state = 'active', superseded_at = NULL, retired_at = NULL, destroyed_at = NULL
WHERE ctid = ANY (ARRAY(SELECT (SELECT ctid FROM adopted_keys WHERE tenant = k.tenant AND id = k.id)
                        FROM unnest($1, $2) k (tenant, id)))
  AND n.state <> 'active'
  AND NOT EXISTS (SELECT FROM bans WHERE tenant = n.tenant AND state = 'destroyed')

-- name: adopted_notes_supersede
-- The application may have read the key until just now, and may keep it for $7. A key that is on
-- record as destroyed has come back, or was never deleted, and starts its way out afresh.
INSERT INTO adopted_keys AS n (tenant, id, name, version, alias, created_at, state, cutoff, superseded_at)
SELECT tenant, id, nullif(name, ''), version, nullif(alias, ''),
       timestamptz 'epoch' + nullif(birth, 0) * interval '1 microsecond', 'superseded',
       clock_timestamp() + $7, CASE WHEN $8 THEN clock_timestamp() END
FROM unnest($1, $2, $3, $4, $5, $6) k (tenant, id, name, version, alias, birth)
ON CONFLICT (tenant, id) DO UPDATE
SET state = 'superseded', cutoff = greatest(n.cutoff, excluded.cutoff),
    superseded_at = excluded.superseded_at, retired_at = NULL, destroyed_at = NULL
WHERE n.state = 'active'
   OR (n.state = 'destroyed'
       AND NOT EXISTS (SELECT FROM bans WHERE tenant = n.tenant AND state = 'destroyed'))

-- name: adopted_note_revive
-- Moving the cutoff voids any scan that is under way. A key that is on record as destroyed, and is
-- seen again, counts as retired.
UPDATE adopted_keys n
SET state = 'superseded', retired_at = NULL, destroyed_at = NULL,
    cutoff = greatest(cutoff, clock_timestamp())
WHERE tenant = $1 AND id = $2 AND retired_at IS NOT NULL
  AND NOT EXISTS (SELECT FROM bans WHERE tenant = n.tenant AND state = 'destroyed')

-- name: adopted_notes_rewrapped
INSERT INTO key_events (event, tenant, detail)
SELECT CASE name WHEN '' THEN 'kek.rewrapped' ELSE 'dek.rewrapped' END, tenant,
       jsonb_build_object('keys', count(*))
FROM unnest($1, $2) k (tenant, name) GROUP BY 1, 2
