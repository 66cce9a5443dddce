-- name: deks_missing
-- OFFSET keeps it a look-up for each tenant: without statistics, a join would read every DEK.
SELECT t.name, $2, 1::bigint
FROM tenants t
WHERE t.name = ANY ($1)
  AND NOT EXISTS (SELECT FROM deks d WHERE d.tenant = t.name AND d.name = $2 OFFSET 0)
  AND NOT EXISTS (SELECT FROM bans b WHERE b.tenant = t.name AND b.key_name IS NULL)

-- name: deks_wanted
SELECT a.tenant, a.name, a.version + 1
FROM deks a
WHERE a.tenant = ANY ($1) AND a.state = 'active' AND ($2 IS NULL OR a.name = $2)
  AND NOT EXISTS (SELECT FROM deks d
                  WHERE d.tenant = a.tenant AND d.name = a.name AND d.request_id = $3)
  AND NOT EXISTS (SELECT FROM bans b
                  WHERE b.tenant = a.tenant AND (b.key_name IS NULL OR b.key_name = a.name))
LIMIT $4

-- name: deks_supersede
-- The tenants are named twice, since without statistics all active DEKs seem to be few.
UPDATE deks d
SET state = 'superseded', superseded_at = clock_timestamp(),
    cutoff = greatest(cutoff, clock_timestamp())
FROM unnest($1, $2) n (tenant, name)
WHERE d.tenant = n.tenant AND d.name = n.name AND d.state = 'active' AND d.tenant = ANY ($1)

-- name: deks_insert
INSERT INTO deks (tenant, id, kek_version, wrapped, name, version, state, request_id)
SELECT *, 'active', $7 FROM unnest($1, $2, $3, $4, $5, $6)

-- name: deks_under_old_keks
-- Tenant by tenant, so that a batch starts at the cursor and not at the first of the keys.
SELECT old.tenant, d.id, d.kek_version, d.wrapped
FROM (SELECT tenant, array_agg(version) AS versions FROM keks
      WHERE tenant = ANY ($1) AND tenant >= $2 AND state = 'superseded'
      GROUP BY tenant ORDER BY tenant) old,
LATERAL (SELECT id, kek_version, wrapped FROM deks
         WHERE tenant = old.tenant AND id > CASE old.tenant WHEN $2 THEN $3 ELSE '' END
           AND kek_version = ANY (old.versions)
         ORDER BY id LIMIT $4) d
ORDER BY old.tenant, d.id
LIMIT $4

-- name: deks_rewrap
UPDATE deks d SET kek_version = n.kek_version, wrapped = n.wrapped
FROM unnest($1, $2, $3, $4) n (tenant, id, kek_version, wrapped)
WHERE d.tenant = n.tenant AND d.id = n.id AND d.wrapped IS NOT NULL
