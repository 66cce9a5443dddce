-- name: usage_drop
DELETE FROM usage WHERE tenant = ANY ($1) AND $2::jsonb ? source

-- name: usage_copy
-- The row with an empty key says that the source was counted, even if it held nothing.
INSERT INTO usage (tenant, source, key, items, bytes)
SELECT tenant, source, key, items, bytes FROM census WHERE job_id = $1 AND tenant = ANY ($2)
UNION ALL
SELECT tenant, source, '', 0, 0 FROM unnest($2) tenant, jsonb_object_keys($3::jsonb) source
ON CONFLICT DO NOTHING

-- name: usage_read
SELECT t.name, min(counted_at), sum(items)::bigint, sum(bytes)::bigint,
       (sum(items) FILTER (WHERE key = ANY ($2)))::bigint,
       (sum(bytes) FILTER (WHERE key = ANY ($2)))::bigint
FROM unnest($1) WITH ORDINALITY t (name, place) LEFT JOIN usage u ON u.tenant = t.name
GROUP BY t.place, t.name ORDER BY t.place
