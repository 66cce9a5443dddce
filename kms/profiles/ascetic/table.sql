-- name: ascetic_kek_columns
VALUES ('key_version', 'a number'), ('encrypted_key', 'bytea'), ('master_algorithm', 'text'),
       ('key_algorithm', 'text'), ('created_at', 'a time')

-- name: ascetic_dek_columns
VALUES ('stream_type', 'text'), ('stream_id', 'jsonb'), ('version', 'a number'),
       ('encrypted_dek', 'bytea'), ('algorithm', 'text'), ('created_at', 'a time')

-- name: ascetic_event_columns
VALUES ('stream_type', 'text'), ('stream_id', 'jsonb'), ('stream_position', 'a number'),
       ('payload', 'bytea')

-- name: ascetic_check_columns
-- Follows one of the lists above, as `wanted`. $2 says whether keyturn inserts rows.
SELECT CASE WHEN found.name IS NULL THEN format('it has no column %I', name)
            WHEN wanted.name IS NULL THEN format('the column %I needs a value', name)
            ELSE format('the column %I is %s, not %s', name, found.kind, wanted.kind) END
FROM wanted
FULL JOIN (SELECT attname::text AS name,
                  CASE typcategory WHEN 'S' THEN 'text' WHEN 'N' THEN 'a number'
                                   WHEN 'D' THEN 'a time' ELSE format_type(t.oid, NULL) END AS kind,
                  attnotnull AND NOT atthasdef AND attidentity = '' AS needs_value
           FROM pg_attribute a
           JOIN pg_type t ON t.oid = a.atttypid
           WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped) found USING (name)
WHERE to_regclass($1) IS NOT NULL AND name <> 'tenant_id'
  AND CASE WHEN wanted.name IS NULL THEN $2 AND needs_value
           ELSE found.kind IS DISTINCT FROM wanted.kind END
ORDER BY name
LIMIT 1
