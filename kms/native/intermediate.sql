-- name: intermediate_active
SELECT version, root, wrapped FROM intermediate_keys WHERE state = 'active'

-- name: intermediate_hold_active
SELECT version, root, wrapped FROM intermediate_keys WHERE state = 'active' FOR SHARE

-- name: intermediates_lost
SELECT version, wrapped FROM intermediate_keys
WHERE lost_at IS NOT NULL AND wrapped IS NOT NULL AND $1 IN (0, version)

-- name: intermediate_serialise
SELECT pg_advisory_xact_lock(hashtext('keyturn'), hashtext('intermediate'))

-- name: intermediate_history
SELECT coalesce(max(version), 0),
       max(root) FILTER (WHERE state = 'active'),
       coalesce(bool_or(request_id = $1), false)
FROM intermediate_keys

-- name: intermediate_supersede
UPDATE intermediate_keys SET state = 'superseded' WHERE state = 'active'

-- name: intermediate_insert
INSERT INTO intermediate_keys (version, root, state, wrapped, request_id)
VALUES ($1, $2, 'active', $3, $4)

-- name: roots_list
SELECT name, probe, gone_at IS NOT NULL FROM roots ORDER BY name = $1 DESC

-- name: root_insert
-- The fresh probe says whether the provider's key has since become one that can be copied.
INSERT INTO roots (name, probe) VALUES ($1, $2)
ON CONFLICT (name) DO UPDATE SET probe = excluded.probe
