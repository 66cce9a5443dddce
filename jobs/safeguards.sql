-- name: safeguards_store
UPDATE jobs SET memo = memo || $2::jsonb WHERE id = $1
