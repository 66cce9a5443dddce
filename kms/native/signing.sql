-- name: signing_key_read
SELECT public_key, is_marked, s.wrapped, i.version, i.root, i.wrapped
FROM signing_key s JOIN intermediate_keys i ON i.version = s.intermediate_version

-- name: signing_key_insert
INSERT INTO signing_key (public_key, intermediate_version, wrapped) VALUES ($1, $2, $3)
ON CONFLICT DO NOTHING

-- name: signing_key_rewrap
UPDATE signing_key SET intermediate_version = $1, wrapped = $2

-- name: signing_key_mark
UPDATE signing_key SET is_marked = true

-- name: signing_keys_list
SELECT public_key, is_marked, 'infinity'::timestamptz AS noted_at FROM signing_key
UNION ALL
SELECT public_key, false, noted_at FROM former_signing_keys
ORDER BY noted_at DESC, public_key

-- name: signing_key_succeed
WITH former AS (INSERT INTO former_signing_keys (public_key) SELECT public_key FROM signing_key
                ON CONFLICT DO NOTHING),
     noted AS (INSERT INTO key_events (event, detail)
               VALUES ('signing-key.replaced', jsonb_build_object('public_key', encode($1, 'hex'))))
UPDATE signing_key SET public_key = $1, intermediate_version = $2, wrapped = $3

-- name: signing_keys_trust
WITH added AS (INSERT INTO former_signing_keys (public_key)
               SELECT unnest($1) EXCEPT SELECT public_key FROM signing_key
               ON CONFLICT DO NOTHING RETURNING public_key)
INSERT INTO key_events (event, detail)
SELECT 'signing-key.trusted', jsonb_build_object('public_key', encode(public_key, 'hex')) FROM added
