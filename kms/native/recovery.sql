-- name: recovery_intermediates
SELECT version, root, wrapped, state = 'active',
       EXISTS (SELECT FROM keks WHERE tenant = $1 AND intermediate_version = i.version)
FROM intermediate_keys i WHERE wrapped IS NOT NULL ORDER BY version

-- name: recovery_root_is_former
SELECT FROM intermediate_keys WHERE root = $1 AND state <> 'active' LIMIT 1

-- name: recovery_was_last
SELECT FROM keks WHERE tenant = $1 AND state = 'active' AND request_id LIKE 'slot-recovery-%'

-- name: recovery_mark_lost
WITH lost AS (UPDATE intermediate_keys SET lost_at = clock_timestamp()
              WHERE version = ANY ($1) AND lost_at IS NULL RETURNING version, root)
INSERT INTO key_events (event, detail)
SELECT 'intermediate.lost', jsonb_build_object('version', version, 'root', root) FROM lost

-- name: recovery_note
INSERT INTO key_events (event, tenant, detail)
VALUES ('slot.recovered', $1,
        jsonb_build_object('name', $2, 'root', $3, 'keks', $4, 'deks', $5, 'left', $6))

-- name: recovery_lost_roots
SELECT DISTINCT root FROM intermediate_keys i
WHERE lost_at IS NOT NULL AND EXISTS (SELECT FROM keks WHERE intermediate_version = i.version)
ORDER BY root

-- name: recovery_stranded
SELECT DISTINCT tenant FROM keks
WHERE intermediate_version = ANY (ARRAY(SELECT version FROM intermediate_keys WHERE lost_at IS NOT NULL))
ORDER BY tenant
