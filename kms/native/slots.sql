-- name: slots_tenants
SELECT DISTINCT tenant FROM slots ORDER BY tenant

-- name: slots_with_boxes
-- A row for each slot and each KEK that exists, or with $2 the active KEK alone. One statement, so
-- that a rotation cannot come between them.
SELECT s.tenant, s.name, s.kind, s.id, s.public_key, s.passes, s.memory_kib, s.lanes,
       b.box, b.voucher,
       k.state = 'active', k.tenant, k.version, k.wrapped, i.version, i.root, i.wrapped,
       k.transit, k.transit_mount_id, k.transit_key, k.transit_version
FROM slots s
JOIN keks k ON k.tenant = s.tenant AND k.wrapped IS NOT NULL AND (NOT $2 OR k.state = 'active')
LEFT JOIN intermediate_keys i ON i.version = k.intermediate_version
LEFT JOIN slot_boxes b ON b.tenant = s.tenant AND b.slot = s.id AND b.kek_version = k.version
WHERE s.tenant = ANY ($1)
ORDER BY s.tenant, s.name, k.version

-- name: slots_passed_over
SELECT tenant, name FROM slots s
WHERE tenant = ANY ($1)
  AND NOT EXISTS (SELECT FROM slot_boxes b JOIN keks k ON k.tenant = b.tenant AND k.version = b.kek_version
                  WHERE b.tenant = s.tenant AND b.slot = s.id AND k.state = 'active')
ORDER BY tenant, name

-- name: slots_room
SELECT count(*), coalesce(bool_or(name = $2), false) FROM slots WHERE tenant = $1

-- name: slot_insert
INSERT INTO slots (tenant, name, kind, id, public_key, passes, memory_kib, lanes)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8)

-- name: slot_boxes_insert
INSERT INTO slot_boxes (tenant, slot, kek_version, box, voucher)
SELECT * FROM unnest($1, $2, $3, $4, $5)

-- name: slot_delete
DELETE FROM slots WHERE tenant = $1 AND encode(id, 'hex') = $2

-- name: slot_untrusted_note
INSERT INTO key_events (event, tenant, detail)
VALUES ('slot.untrusted', $1, jsonb_build_object('name', $2))
