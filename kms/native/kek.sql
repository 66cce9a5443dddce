-- name: tenants_create
INSERT INTO tenants (name) SELECT name FROM unnest($1) name ORDER BY name ON CONFLICT DO NOTHING

-- name: tenants_lock
SELECT count(*) FROM (SELECT FROM tenants WHERE name = ANY ($1) ORDER BY name FOR NO KEY UPDATE) held

-- name: keks_living
SELECT k.state = 'active', k.tenant, k.version, k.wrapped, i.version, i.root, i.wrapped,
       k.transit, k.transit_mount_id, k.transit_key, k.transit_version
FROM keks k LEFT JOIN intermediate_keys i ON i.version = k.intermediate_version
WHERE k.tenant = ANY ($1) AND k.wrapped IS NOT NULL
ORDER BY k.tenant, k.version

-- name: keks_wanted
-- A tenant that is only scheduled to be shredded is included: it may yet be needed whole.
-- After the version: the name for a new key in Transit, and where the active KEK is in Transit.
-- Last: whether that KEK is under a lost root, and whether the tenant has slots.
SELECT t.name, coalesce(max(k.version), 0) + 1,
       concat_ws('-', 'keyturn', (SELECT id FROM keyring),
                 encode(sha256(convert_to(t.name, 'UTF8')), 'hex'), coalesce(max(k.version), 0) + 1),
       max(k.transit) FILTER (WHERE k.state = 'active'),
       max(k.transit_mount_id) FILTER (WHERE k.state = 'active'),
       max(k.transit_key) FILTER (WHERE k.state = 'active'),
       max(k.transit_version) FILTER (WHERE k.state = 'active'),
       max(k.intermediate_version) FILTER (WHERE k.state = 'active')
           = ANY (ARRAY(SELECT version FROM intermediate_keys WHERE lost_at IS NOT NULL)),
       EXISTS (SELECT FROM slots s WHERE s.tenant = t.name)
FROM tenants t LEFT JOIN keks k ON k.tenant = t.name
WHERE t.name = ANY ($1)
  AND NOT EXISTS (SELECT FROM bans b
                  WHERE b.tenant = t.name AND b.key_name IS NULL AND b.state = 'destroyed')
GROUP BY t.name
HAVING count(k.version) FILTER (WHERE $2 IS NULL OR k.request_id = $2) = 0

-- name: keks_supersede
UPDATE keks SET state = 'superseded' WHERE tenant = ANY ($1) AND state = 'active'

-- name: keks_insert
INSERT INTO keks (tenant, version, wrapped, intermediate_version, state, request_id)
SELECT tenant, version, wrapped, $4, 'active', $5 FROM unnest($1, $2, $3) n (tenant, version, wrapped)

-- name: keks_rewrap
UPDATE keks k SET wrapped = n.wrapped, intermediate_version = $4
FROM unnest($1, $2, $3) n (tenant, version, wrapped)
WHERE k.tenant = n.tenant AND k.version = n.version AND k.wrapped IS NOT NULL
