-- name: ascetic_tenants_among
SELECT tenant FROM unnest($1) wanted (tenant),
LATERAL (SELECT FROM {table} WHERE tenant_id = wanted.tenant::{tenant} LIMIT 1) one
WHERE ($2 IS NULL OR tenant COLLATE "C" >= $2) AND ($3 IS NULL OR tenant COLLATE "C" <= $3)
ORDER BY tenant COLLATE "C"
LIMIT nullif($4, 0)

-- name: ascetic_tenants_with_keks
-- The application's index is not in the order of bytes. Unless $5, the names pass tenant_check.
SELECT DISTINCT tenant FROM (SELECT tenant_id::text COLLATE "C" AS tenant FROM {table}) named
WHERE ($2 IS NULL OR tenant >= $2) AND ($3 IS NULL OR tenant <= $3)
  AND ($5 OR octet_length(convert_to(tenant, 'UTF8')) BETWEEN 1 AND 128
             AND tenant NOT IN ('.', '..') AND tenant !~ '[/\x01-\x1f\x7f-\x9f]')
ORDER BY tenant
LIMIT nullif($4, 0)

-- name: ascetic_tenants_with_deks
-- Hops along the index from tenant to tenant, since each can have a million rows. Transit takes
-- only names that keyturn does too.
WITH RECURSIVE hops (id) AS (
    (SELECT tenant_id FROM {table} ORDER BY tenant_id LIMIT 1)
    UNION ALL
    SELECT tenant_id FROM hops,
    LATERAL (SELECT tenant_id FROM {table} WHERE tenant_id > hops.id ORDER BY tenant_id LIMIT 1) next
)
SELECT tenant FROM (SELECT id::text COLLATE "C" AS tenant FROM hops) named
WHERE ($2 IS NULL OR tenant >= $2) AND ($3 IS NULL OR tenant <= $3)
  AND ($5 OR tenant ~ '^\w([\w.-]*\w)?$' AND octet_length(tenant) <= 128)
ORDER BY tenant
LIMIT nullif($4, 0)

-- name: ascetic_list_keks
-- The listings give the same columns: tenant, version, bytes, algorithm, time, whether it is the
-- current one, and for a DEK its stream.
SELECT tenant, key_version::int8, encrypted_key,
       (CASE WHEN master_algorithm = $2 THEN key_algorithm ELSE master_algorithm END)::text,
       created_at::timestamptz, is_current
FROM unnest($1) WITH ORDINALITY wanted (tenant, place),
LATERAL (SELECT key_version, encrypted_key, master_algorithm, key_algorithm, created_at,
                key_version = max(key_version) OVER () AS is_current
         FROM {table} WHERE tenant_id = wanted.tenant::{tenant}) k
ORDER BY place, key_version

-- name: ascetic_list_deks
-- $2: whether only current keys are wanted. $3: the limit. $4 to $6: the key to go on after, if any.
SELECT tenant, version::int8, encrypted_dek, algorithm::text, created_at::timestamptz, is_current,
       stream_type::text, stream_id::text
FROM unnest($1) WITH ORDINALITY wanted (tenant, place),
LATERAL (SELECT * FROM (
             SELECT stream_type, stream_id, version, encrypted_dek, algorithm, created_at,
                    (lead(stream_type) OVER in_order, lead(stream_id) OVER in_order)
                        IS DISTINCT FROM (stream_type, stream_id) AS is_current
             FROM {table}
             WHERE tenant_id = wanted.tenant::{tenant}
               AND ($4 IS NULL OR (stream_type, stream_id, version) > ($4, $5::jsonb, $6))
             WINDOW in_order AS (ORDER BY stream_type, stream_id, version)) every_version
         WHERE is_current OR NOT $2
         ORDER BY stream_type, stream_id, version
         LIMIT nullif($3, 0)) d
ORDER BY place, d.stream_type, d.stream_id, d.version
LIMIT nullif($3, 0)

-- name: ascetic_list_named_deks
-- As above, for the streams in $7 and $8. To jsonb 1.0 is 1, but a key has only one name.
SELECT tenant, version::int8, encrypted_dek, algorithm::text, created_at::timestamptz, is_current,
       stream_type::text, stream_id::text
FROM unnest($1) WITH ORDINALITY wanted (tenant, place), unnest($7, $8) stream (type, id),
LATERAL (SELECT stream_type, stream_id, version, encrypted_dek, algorithm, created_at,
                version = max(version) OVER () AS is_current
         FROM {table}
         WHERE tenant_id = wanted.tenant::{tenant} AND stream_type = stream.type
           AND stream_id = stream.id::jsonb) d
WHERE (is_current OR NOT $2) AND stream_id::text = stream.id
  AND ($4 IS NULL OR (stream_type, stream_id, version) > ($4, $5::jsonb, $6))
ORDER BY place, d.stream_type, d.stream_id, d.version
LIMIT nullif($3, 0)

-- name: ascetic_count_children
-- Groups DEKs by the start that names their KEK: four bytes, or vault:vN: for Transit.
SELECT tenant, start, count
FROM unnest($1) WITH ORDINALITY wanted (tenant, place),
LATERAL (SELECT substr(encrypted_dek, 1, CASE WHEN $2
                                              THEN 7 + position(':' IN substr(encrypted_dek, 8))
                                              ELSE 4 END) AS start, count(*)
         FROM {table} WHERE tenant_id = wanted.tenant::{tenant} GROUP BY 1) starts
ORDER BY place
