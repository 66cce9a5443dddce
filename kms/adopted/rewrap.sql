-- name: adopted_roots_count
-- $1 has a root's name for each of the counts in $2. What is under no root that is on record may be
-- under the one that was active last.
WITH living AS (SELECT version, root, state FROM intermediate_keys WHERE state <> 'destroyed'),
placed AS (
    SELECT coalesce((SELECT max(version) FROM living WHERE root = c.root),
                    (SELECT max(version) FROM living WHERE state = 'superseded')) AS version, keys
    FROM unnest($1, $2) c (root, keys)
)
UPDATE intermediate_keys i
SET adopted_count = coalesce((SELECT sum(keys) FROM placed WHERE version = i.version), 0)
WHERE state <> 'destroyed'

-- name: adopted_erasures_expose
UPDATE adopted_erasures SET rewrapped_at = clock_timestamp()
WHERE deleted_at IS NOT NULL
  AND request_id IN (SELECT request_id FROM erasures WHERE tenant = ANY ($1))
