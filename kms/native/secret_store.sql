-- name: secrets_find
-- Without a name, all of the tenant's, and not their bytes.
SELECT s.name, s.version, s.updated_at, length(s.sealed), CASE WHEN $2 IS NOT NULL THEN s.sealed END,
       key_id_of(s.sealed), d.name,
       EXISTS (SELECT FROM bans b
               WHERE b.tenant = s.tenant AND (b.key_name IS NULL OR b.key_name = d.name))
FROM named_secrets s LEFT JOIN deks d ON d.tenant = s.tenant AND d.id = key_id_of(s.sealed)
WHERE s.tenant = $1 AND ($2 IS NULL OR s.name = $2)
ORDER BY s.name

-- name: secret_lock
SELECT FROM named_secrets WHERE tenant = $1 AND name = $2 FOR UPDATE

-- name: secret_put
-- $4 is the version that was seen under the lock, or 0 if there was no row to lock.
WITH sealer AS (
    SELECT name FROM deks d
    WHERE tenant = $1 AND id = key_id_of($3) AND state = 'active'
      AND NOT EXISTS (SELECT FROM bans b
                      WHERE b.tenant = $1 AND (b.key_name IS NULL OR b.key_name = d.name))
), put AS (
    INSERT INTO named_secrets AS s (tenant, name, sealed, version) SELECT $1, $2, $3, 1 FROM sealer
    ON CONFLICT (tenant, name) DO UPDATE
    SET sealed = excluded.sealed, version = s.version + 1, updated_at = clock_timestamp()
    WHERE s.version = $4
    RETURNING version
)
INSERT INTO key_events (event, tenant, detail)
SELECT 'secret.put', $1, jsonb_build_object('name', $2, 'key', sealer.name, 'version', put.version)
FROM put, sealer

-- name: secret_delete
WITH deleted AS (DELETE FROM named_secrets WHERE tenant = $1 AND name = $2 RETURNING version)
INSERT INTO key_events (event, tenant, detail)
SELECT 'secret.deleted', $1, jsonb_build_object('name', $2, 'version', version) FROM deleted
