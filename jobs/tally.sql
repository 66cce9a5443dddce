-- name: tally_add
UPDATE jobs
SET seen = seen + $2, rewritten = rewritten + $3, current = current + $4, skipped = skipped + $5,
    conflicts = conflicts + $6, failed = failed + $7,
    bytes_seen = bytes_seen + $8, bytes_rewritten = bytes_rewritten + $9,
    planned_items = planned_items + $10, planned_bytes = planned_bytes + $11,
    done_items = done_items + $12, done_bytes = done_bytes + $13,
    notes = notes || to_jsonb(ARRAY(SELECT note FROM unnest($14) note WHERE NOT notes ? note
                                    LIMIT greatest($15 - jsonb_array_length(notes), 0))),
    served_at = now()
WHERE id = $1

-- name: failures_add
INSERT INTO failures (job_id, source, tenant, name, error)
SELECT $1, * FROM json_to_recordset($2::json) f (source text, tenant text, name text, error text)
LIMIT greatest($3 - (SELECT failed FROM jobs WHERE id = $1), 0)

-- name: census_add
INSERT INTO census AS c (job_id, tenant, source, key, key_name, key_version, items, bytes)
SELECT $1, tenant, source, key, key_name, key_version, sum(items), sum(bytes)
FROM unnest($2, $3, $4, $5, $6, $7, $8) n (tenant, source, key, key_name, key_version, items, bytes)
GROUP BY tenant, source, key, key_name, key_version
ON CONFLICT (job_id, tenant, source, key)
DO UPDATE SET items = c.items + excluded.items, bytes = c.bytes + excluded.bytes

-- name: failures_read
SELECT source, tenant, name, error FROM failures WHERE job_id = $1
ORDER BY tenant, source, name COLLATE "C" LIMIT $2

-- name: census_read
SELECT tenant, source, key, key_name, key_version, items, bytes FROM census
WHERE job_id = $1 AND (cardinality($2) = 0 OR tenant = ANY ($2))
ORDER BY tenant, source, key_name, key_version, key LIMIT nullif($3, 0)

-- name: mentions_add
INSERT INTO mentions (job_id, source, name)
SELECT $1, * FROM json_to_recordset($2::json) m (source text, name text)
LIMIT greatest($3 - (SELECT count(*) FROM mentions WHERE job_id = $1), 0)

-- name: mentions_read
SELECT coalesce(json_agg(m), '[]')::text
FROM (SELECT source, name FROM mentions WHERE job_id = $1 ORDER BY source, name COLLATE "C") m
