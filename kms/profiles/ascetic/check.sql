-- Each finds a key of all tenants ($1) or of some ($2) whose algorithm is not $3, or that is not
-- wrapped as the config has it: by Transit ($4), or in $5 bytes by a key from a table.

-- name: ascetic_odd_kek
SELECT tenant_id::text, NULL::text, key_version::int8, encrypted_key,
       (CASE WHEN key_algorithm = $3 THEN master_algorithm ELSE key_algorithm END)::text
FROM {table}
WHERE ($1 OR tenant_id = ANY ($2::{tenant}[]))
  AND (key_algorithm::text, master_algorithm::text) IS DISTINCT FROM ($3, $3)
LIMIT 1

-- name: ascetic_odd_dek
SELECT tenant_id::text, stream_type || '/' || stream_id::text, version::int8, encrypted_dek,
       algorithm::text
FROM {table}
WHERE ($1 OR tenant_id = ANY ($2::{tenant}[]))
  AND (algorithm IS DISTINCT FROM $3
       OR CASE WHEN substr(encrypted_dek, 1, 7) = 'vault:v' THEN NOT $4
               ELSE $4 AND octet_length(encrypted_dek) = $5 END)
ORDER BY algorithm IS DISTINCT FROM $3 DESC
LIMIT 1
