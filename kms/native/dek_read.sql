-- name: deks_find
-- One statement, so that each key comes with the parents that wrapped it at that moment.
SELECT d.tenant, d.id, d.name, d.version, d.state,
       EXISTS (SELECT FROM bans b
               WHERE b.tenant = d.tenant AND (b.key_name IS NULL OR b.key_name = d.name)),
       d.created_at, d.superseded_at, d.retired_at, d.cutoff,
       n.purpose, n.max_age_seconds, d.copies,
       d.wrapped,
       k.state = 'active', k.tenant, k.version, k.wrapped, i.version, i.root, i.wrapped,
       k.transit, k.transit_mount_id, k.transit_key, k.transit_version
FROM (SELECT * FROM deks
      WHERE tenant = ANY ($1)
        AND ($2 IS NULL OR name = $2)
        AND ($3 IS NULL OR id = $3)
        AND ($9 IS NULL OR name = ANY ($9))
        AND (NOT $4 OR state = 'active')
        AND ($5 IS NULL OR (tenant, id) > ($5, $6))
      ORDER BY tenant, id
      LIMIT nullif($7, 0)) d
LEFT JOIN LATERAL (SELECT purpose, max_age_seconds FROM named_keys
                   WHERE tenant = d.tenant AND name = d.name
                     AND (purpose <> 'encrypt' OR max_age_seconds IS NOT NULL)
                   LIMIT 1) n ON true
LEFT JOIN keks k ON $8 AND k.tenant = d.tenant AND k.version = d.kek_version
LEFT JOIN intermediate_keys i ON i.version = k.intermediate_version
ORDER BY d.tenant, d.id

-- name: tenant_share
SELECT FROM tenants WHERE name = $1 FOR SHARE

-- name: dek_hand_out
-- $4 says that the receiver leaves copies outside every source.
UPDATE deks
SET cutoff = greatest(cutoff, clock_timestamp() + $3),
    state = CASE state WHEN 'retired' THEN 'superseded' ELSE state END,
    retired_at = NULL,
    copies = CASE WHEN $4 THEN 'outside' ELSE copies END,
    copies_cutoff = CASE WHEN $4 THEN greatest(cutoff, clock_timestamp() + $3) ELSE copies_cutoff END
WHERE tenant = $1 AND id = $2 AND state <> 'destroyed'
RETURNING state, cutoff

-- name: dek_note_copies
INSERT INTO key_events (actor, event, tenant, detail)
VALUES ($1, 'dek.copies-outside', $2, jsonb_build_object('key_id', $3, 'name', $4, 'version', $5))
