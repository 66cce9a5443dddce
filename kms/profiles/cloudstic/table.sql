-- A %s is the quoted name of a table.

-- name: cloudstic_describe
SELECT class.oid::regclass::text,
       row_security_active(class.oid),
       bool_or(attname = 'tenant_id' AND atttypid = 'uuid'::regtype),
       count(*) FILTER (
           WHERE attname = 'id'
              OR attname = 'tenant_id' AND atttypid::regtype::text IN ('uuid', 'text', 'character varying')
              OR attname IN ('slot_type', 'wrapped_key', 'label')
                 AND atttypid::regtype::text IN ('text', 'character varying')
              OR attname = 'kdf_params' AND atttypid::regtype::text IN ('json', 'jsonb')) = 6
FROM pg_class AS class
JOIN pg_attribute ON attrelid = class.oid AND NOT attisdropped
WHERE class.oid = to_regclass($1) AND relkind IN ('r', 'p')
GROUP BY class.oid

-- name: cloudstic_enter
SELECT set_config($1, $2, true),
       set_config('synchronous_commit',
                  replace(current_setting('synchronous_commit'), 'off', 'on'), true),
       CASE WHEN $3 THEN pg_advisory_xact_lock(hashtextextended('keyturn cloudstic ' || $2, 0))::text END

-- name: cloudstic_tenants_with_rows
SELECT DISTINCT tenant_id::text FROM %s

-- name: cloudstic_all_tenants
SELECT id::text FROM %s

-- name: cloudstic_read
SELECT id::text,
       json_strip_nulls(json_build_object('slot_type', slot_type, 'wrapped_key', wrapped_key,
                                          'label', label, 'kdf_params', kdf_params))::text
FROM %s
WHERE tenant_id = $1
ORDER BY slot_type, label

-- name: cloudstic_insert
INSERT INTO %s (tenant_id, slot_type, label, wrapped_key) VALUES ($1, $2, $3, $4)

-- name: cloudstic_update
UPDATE %s SET wrapped_key = $3, kdf_params = $4 WHERE tenant_id = $1 AND id::text = $2

-- name: cloudstic_delete
DELETE FROM %s WHERE tenant_id = $1 AND id::text = $2
