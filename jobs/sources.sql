-- name: source_marker
SELECT marker FROM sources WHERE name = $1 AND location = $2

-- name: source_record
INSERT INTO sources AS s (name, location, type, marker) VALUES ($1, $2, $3, $4)
ON CONFLICT (name, location) DO UPDATE SET marker = excluded.marker
WHERE s.marker IS NULL AND excluded.marker IS NOT NULL

-- name: sources_list
SELECT name, location, type, recorded_at FROM sources ORDER BY name, recorded_at

-- name: source_forget
WITH uncounted AS (DELETE FROM usage WHERE source = $1)
DELETE FROM sources WHERE name = $1
