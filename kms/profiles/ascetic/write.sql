-- Most of these take a batch of keys as arrays, and give the places of those that they wrote:
-- $1 tenants, $2 stream types, $3 stream ids, $4 versions, $5 bytes as listed, $6 new bytes.
-- For an insert, $4 and $5 are of the key that is superseded. $7 is the algorithm. Inserts
-- find their places by grouping, since a join would be planned for one row and take quadratic time.

-- name: ascetic_give_way
-- The application may be waiting for rows that this holds. This must give up before the server
-- looks for a deadlock, which could end the application's transaction instead.
SET LOCAL lock_timeout = '250ms'

-- name: ascetic_hold_keks
-- Keeps KEKs from being deleted. $3 has the bytes that each must have, or NULL for any.
SELECT n.place
FROM unnest($1, $2, $3) WITH ORDINALITY n (tenant, version, wrapped, place)
JOIN {table} k ON k.tenant_id = n.tenant::{tenant} AND k.key_version = n.version
WHERE n.wrapped IS NULL OR k.encrypted_key = n.wrapped
FOR KEY SHARE OF k

-- name: ascetic_insert_keks
-- The lock waits for a shred that the application has begun, which would miss the new row.
WITH n AS (
    SELECT n.*, k.tenant_id
    FROM unnest($1, $4, $5, $6) WITH ORDINALITY n (tenant, version, wrapped, fresh, place)
    JOIN {table} k ON k.tenant_id = n.tenant::{tenant} AND k.key_version = n.version
                  AND k.encrypted_key = n.wrapped
    WHERE NOT EXISTS (SELECT FROM {table} later
                      WHERE later.tenant_id = k.tenant_id AND later.key_version > k.key_version)
    FOR KEY SHARE OF k
), added AS (
    INSERT INTO {table} (tenant_id, key_version, encrypted_key, master_algorithm, key_algorithm,
                         created_at)
    SELECT tenant_id, version + 1, fresh, $7, $7, now() FROM n
    ON CONFLICT DO NOTHING
    RETURNING encrypted_key AS fresh
)
SELECT max(place)
FROM (SELECT fresh, place FROM n UNION ALL SELECT fresh, NULL FROM added) both_sides
GROUP BY fresh HAVING bool_or(place IS NULL)

-- name: ascetic_insert_deks
WITH n AS (
    SELECT n.version, n.fresh, n.place, d.tenant_id, d.stream_type, d.stream_id
    FROM unnest($1, $2, $3, $4, $5, $6)
        WITH ORDINALITY n (tenant, type, id, version, wrapped, fresh, place),
    LATERAL (SELECT tenant_id, stream_type, stream_id, version, encrypted_dek FROM {table}
             WHERE tenant_id = n.tenant::{tenant} AND stream_type = n.type
               AND stream_id = n.id::jsonb
             ORDER BY version DESC LIMIT 1 FOR KEY SHARE) d
    WHERE d.version = n.version AND d.encrypted_dek = n.wrapped
), added AS (
    INSERT INTO {table} (tenant_id, stream_type, stream_id, version, encrypted_dek, algorithm,
                         created_at)
    SELECT tenant_id, stream_type, stream_id, version + 1, fresh, $7, now() FROM n
    ON CONFLICT DO NOTHING
    RETURNING encrypted_dek AS fresh
)
SELECT max(place)
FROM (SELECT fresh, place FROM n UNION ALL SELECT fresh, NULL FROM added) both_sides
GROUP BY fresh HAVING bool_or(place IS NULL)

-- name: ascetic_lock_keks
LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE

-- name: ascetic_replace_keks
UPDATE {table} k SET encrypted_key = n.fresh
FROM unnest($1, $4, $5, $6) WITH ORDINALITY n (tenant, version, wrapped, fresh, place)
WHERE k.tenant_id = n.tenant::{tenant} AND k.key_version = n.version
  AND k.encrypted_key = n.wrapped
RETURNING CASE WHEN k.encrypted_key = n.fresh THEN n.place END

-- name: ascetic_replace_deks
UPDATE {table} d SET encrypted_dek = n.fresh
FROM unnest($1, $2, $3, $4, $5, $6)
    WITH ORDINALITY n (tenant, type, id, version, wrapped, fresh, place)
WHERE d.tenant_id = n.tenant::{tenant} AND d.stream_type = n.type AND d.stream_id = n.id::jsonb
  AND d.version = n.version AND d.encrypted_dek = n.wrapped
RETURNING CASE WHEN d.encrypted_dek = n.fresh THEN n.place END

-- name: ascetic_remove_keks
DELETE FROM {table} k
USING unnest($1, $4, $5) WITH ORDINALITY n (tenant, version, wrapped, place)
WHERE k.tenant_id = n.tenant::{tenant} AND k.key_version = n.version
  AND k.encrypted_key = n.wrapped
  AND EXISTS (SELECT FROM {table} later
              WHERE later.tenant_id = k.tenant_id AND later.key_version > k.key_version)
RETURNING n.place

-- name: ascetic_remove_deks
DELETE FROM {table} d
USING unnest($1, $2, $3, $4, $5) WITH ORDINALITY n (tenant, type, id, version, wrapped, place)
WHERE d.tenant_id = n.tenant::{tenant} AND d.stream_type = n.type AND d.stream_id = n.id::jsonb
  AND d.version = n.version AND d.encrypted_dek = n.wrapped
  AND EXISTS (SELECT FROM {table} later
              WHERE later.tenant_id = d.tenant_id AND later.stream_type = d.stream_type
                AND later.stream_id = d.stream_id AND later.version > d.version)
RETURNING n.place

-- name: ascetic_erase
DELETE FROM {table} WHERE tenant_id = $1::{tenant}

-- name: ascetic_has_rows
SELECT FROM {table} WHERE tenant_id = $1::{tenant} LIMIT 1
