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
