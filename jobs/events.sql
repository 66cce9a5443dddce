-- name: events_enable
INSERT INTO publisher DEFAULT VALUES ON CONFLICT DO NOTHING

-- name: event_add
SELECT add_event($1, $2, nullif($3, 0), $4::jsonb)

-- name: events_survey
SELECT EXISTS (SELECT FROM publisher), coalesce((SELECT min(sequence) FROM outbox), 0)

-- name: events_claim
UPDATE publisher SET holder = $1, held_until = now() + $2 WHERE holder = $1 OR held_until < now()

-- name: events_release
UPDATE publisher SET holder = NULL, held_until = '-infinity' WHERE holder = $1

-- name: events_next
-- There is no cursor, so a row that commits late is simply found late.
SELECT sequence, key, body::text
FROM (SELECT DISTINCT ON (stream) * FROM (SELECT * FROM outbox ORDER BY sequence LIMIT $1) oldest
      ORDER BY stream, sequence) heads
ORDER BY sequence

-- name: events_delete
DELETE FROM outbox WHERE sequence = ANY ($1)
