-- name: shard_delete
DELETE FROM shards WHERE id = $1 AND fence = $2 AND worker IS NOT NULL

-- name: shard_give_back
UPDATE shards
SET worker = NULL, from_tenant = $3, from_position = $4, faults = $5, available_at = now() + $6
WHERE id = $1 AND fence = $2 AND worker IS NOT NULL

-- name: step_finish
UPDATE jobs j SET steps_done = steps_done || jsonb_build_object(step, failed = 0),
                  memo = $2::jsonb
WHERE id = $1 AND NOT EXISTS (SELECT FROM shards s WHERE s.job_id = j.id AND s.round = j.round)
