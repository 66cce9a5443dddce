-- name: adopted_doomed_are_known
SELECT EXISTS (SELECT FROM adopted_doomed_keys WHERE request_id = $1)
       OR EXISTS (SELECT FROM adopted_erasures WHERE request_id = $1 AND deleted_at IS NOT NULL)

-- name: adopted_doomed_record
INSERT INTO adopted_doomed_keys (request_id, ids, aliases) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING

-- name: adopted_doomed_read
-- Their ids, or with $2 their aliases. Once they have been deleted, any that come back are another
-- erasure's business.
SELECT unnest(CASE WHEN $2 THEN aliases ELSE ids END)
FROM adopted_doomed_keys
WHERE request_id = $1
  AND NOT EXISTS (SELECT FROM adopted_erasures WHERE request_id = $1 AND deleted_at IS NOT NULL)
