-- name: reading_load
SELECT figures::text, taken_at, now(), due_at <= now() FROM readings WHERE name = $1

-- name: reading_claim
INSERT INTO readings (name, due_at) VALUES ($1, now() + $2)
ON CONFLICT (name) DO UPDATE SET due_at = excluded.due_at WHERE readings.due_at <= now()

-- name: reading_store
-- With no figures, the last ones stay.
UPDATE readings
SET figures = coalesce($2::jsonb, figures), taken_at = CASE WHEN $2 IS NULL THEN taken_at ELSE now() END,
    due_at = now() + $3
WHERE name = $1
