-- Lenzeye's tables, found by the connection's search_path. Users are reached by their address
-- or their keys, so the type of their id does not matter.

-- name: lenzeye_prepare
-- With row_security off, a policy that would hide keys is an error instead.
SELECT pg_is_in_recovery(),
       set_config('TimeZone', 'UTC', true),
       set_config('row_security', 'off', true),
       set_config('lock_timeout', '10s', true),
       set_config('idle_in_transaction_session_timeout', '30s', true),
       CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
            THEN set_config('synchronous_commit', 'on', true) END

-- name: lenzeye_missing_column
SELECT wanted.relation, wanted.name, wanted.noun
FROM (VALUES ('user_encryption_key', 'user_id', NULL, 'column'),
             ('user_encryption_key', 'key_value', 'S', 'text column'),
             ('user_encryption_key', 'key_version', 'S', 'text column'),
             ('user_encryption_key', 'is_active', 'B', 'boolean column'),
             ('user', 'id', NULL, 'column'),
             ('user', 'email', 'S', 'text column')) AS wanted (relation, name, category, noun)
WHERE NOT EXISTS (
    SELECT FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = to_regclass(quote_ident(wanted.relation)) AND a.attname = wanted.name
      AND coalesce(t.typcategory::text = wanted.category, true))
LIMIT 1

-- name: lenzeye_other_columns
-- Whether rows are dated, and a column that an insert would have to fill and cannot.
SELECT coalesce(bool_or(is_date), false), min(name) FILTER (WHERE is_required AND NOT is_date)
FROM (SELECT attname::text AS name,
             attname = 'created_at'
                 AND atttypid IN ('timestamp'::regtype, 'timestamptz'::regtype) AS is_date,
             attnotnull AND NOT atthasdef AND attidentity = '' AS is_required
      FROM pg_attribute
      WHERE attrelid = 'user_encryption_key'::regclass AND attnum > 0 AND NOT attisdropped
        AND attname NOT IN ('user_id', 'key_value', 'key_version', 'is_active')) AS others

-- name: lenzeye_users
-- $1: any user, or only those of $2; $3: from; $4: until; $5: limit, or 0. Addresses that
-- tenant_check would refuse are left out.
SELECT DISTINCT u.email::text COLLATE "C" AS email
FROM "user" u
WHERE ($1 OR u.email::text = ANY ($2))
  AND ($3::text IS NULL OR u.email::text COLLATE "C" >= $3)
  AND ($4::text IS NULL OR u.email::text COLLATE "C" <= $4)
  AND octet_length(u.email::text) BETWEEN 1 AND 128
  AND u.email::text COLLATE "C" !~ '[/\u0001-\u001f\u007f-\u009f]|^\.\.?$'
  AND EXISTS (SELECT FROM user_encryption_key k WHERE k.user_id = u.id)
ORDER BY 1
LIMIT nullif($5::bigint, 0)

-- name: lenzeye_keys
-- $1: addresses; $2: whether rows are dated.
SELECT u.email::text, u.id::text, k.key_version::text, k.key_value::text,
       coalesce(k.is_active, false),
       CASE WHEN $2 THEN (to_jsonb(k) ->> 'created_at')::timestamptz END AS created
FROM "user" u JOIN user_encryption_key k ON k.user_id = u.id
WHERE u.email::text = ANY ($1)
ORDER BY u.email::text COLLATE "C", created NULLS FIRST, 5, k.key_version::text COLLATE "C"

-- name: lenzeye_stray_key
-- A key that belongs to none of the addresses $1.
SELECT k.user_id::text
FROM user_encryption_key k
WHERE NOT EXISTS (SELECT FROM "user" u JOIN unnest($1::text[]) AS known (email)
                                         ON known.email = u.email::text
                  WHERE u.id = k.user_id)
LIMIT 1

-- name: lenzeye_deactivate
-- $1: addresses; $2: for each, the key that must still be active. Lenzeye takes no lock, so a user
-- can have a second active row, which goes with it.
WITH matched AS (
    UPDATE user_encryption_key k SET is_active = false
    FROM "user" u, unnest($1::text[], $2::text[]) WITH ORDINALITY AS n (email, version, place)
    WHERE u.email::text = n.email AND k.user_id = u.id AND k.key_version::text = n.version
      AND k.is_active
    RETURNING k.user_id, k.key_version, n.place
), others AS (
    UPDATE user_encryption_key k SET is_active = false
    WHERE k.is_active AND k.user_id IN (SELECT user_id FROM matched)
      AND (k.user_id, k.key_version) NOT IN (SELECT user_id, key_version FROM matched)
)
SELECT min(place) FROM matched GROUP BY user_id

-- name: lenzeye_insert
INSERT INTO user_encryption_key (user_id, key_version, key_value, is_active)
SELECT u.id, n.version, n.value, true
FROM "user" u JOIN unnest($1::text[], $2::text[], $3::text[]) AS n (email, version, value)
                ON u.email::text = n.email

-- name: lenzeye_insert_dated
INSERT INTO user_encryption_key (user_id, key_version, key_value, is_active, created_at)
SELECT u.id, n.version, n.value, true, now()
FROM "user" u JOIN unnest($1::text[], $2::text[], $3::text[]) AS n (email, version, value)
                ON u.email::text = n.email

-- name: lenzeye_lock
LOCK TABLE user_encryption_key IN SHARE ROW EXCLUSIVE MODE

-- name: lenzeye_replace
UPDATE user_encryption_key k SET key_value = n.fresh
FROM "user" u, unnest($1::text[], $2::text[], $3::text[], $4::text[])
               WITH ORDINALITY AS n (email, version, value, fresh, place)
WHERE u.email::text = n.email AND k.user_id = u.id AND k.key_version::text = n.version
  AND k.key_value::text = n.value
RETURNING n.place

-- name: lenzeye_remove
DELETE FROM user_encryption_key k
USING "user" u, unnest($1::text[], $2::text[], $3::text[])
                WITH ORDINALITY AS n (email, version, value, place)
WHERE u.email::text = n.email AND k.user_id = u.id AND k.key_version::text = n.version
  AND k.key_value::text = n.value AND k.is_active IS NOT TRUE
RETURNING n.place

-- name: lenzeye_holders
SELECT DISTINCT coalesce(u.email::text, '')
FROM user_encryption_key k LEFT JOIN "user" u ON u.id = k.user_id
WHERE k.key_version::text = ANY ($1)

-- name: lenzeye_erase
DELETE FROM user_encryption_key
WHERE user_id IN (SELECT user_id FROM user_encryption_key WHERE key_version::text = ANY ($1))

-- name: lenzeye_stray_folder
-- One of $1 that looks like an address, and is no user's.
SELECT folder FROM unnest($1::text[]) AS f (folder)
WHERE strpos(folder, '@') > 0 AND NOT EXISTS (SELECT FROM "user" u WHERE u.email::text = folder)
LIMIT 1
