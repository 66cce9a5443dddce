-- name: keyring_paired
SELECT keyring_id FROM installation

-- name: keyring_pair
INSERT INTO installation (keyring_id) VALUES ($1) ON CONFLICT DO NOTHING

-- name: listen
LISTEN keyturn

-- name: notify
NOTIFY keyturn
