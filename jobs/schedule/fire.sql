-- name: schedules_publish
UPDATE workers SET schedules = $2::jsonb WHERE id = $1 AND schedules <> $2::jsonb

-- name: schedule_adopt
-- A job that failed under the old definition must not hold up the new one.
WITH adopted AS (
    INSERT INTO schedules AS s (name, definition, occurs_at) VALUES ($1, $3, $4)
    ON CONFLICT (name) DO UPDATE
    SET definition = $3, occurs_at = $4, revision = s.revision + 1, portion_at = NULL,
        spread_until = NULL, look_at = now(), claimed_by = NULL, problem = NULL
    WHERE s.revision = $2
    RETURNING name
)
UPDATE schedule_jobs sj SET open = false
FROM adopted, jobs j
WHERE sj.schedule = adopted.name AND sj.open AND j.id = sj.job_id AND j.state = 'failed'

-- name: schedule_claim
UPDATE schedules s SET claimed_by = $3
WHERE name = $1 AND revision = $2
  AND NOT EXISTS (SELECT FROM workers w
                  WHERE w.id = s.claimed_by AND w.id <> $3 AND w.seen_at > now() - $4)

-- name: schedule_release
UPDATE schedules SET claimed_by = NULL WHERE name = $1 AND claimed_by = $2

-- name: schedule_settle
UPDATE schedules
SET revision = revision + 1, claimed_by = NULL, looked_at = $3, look_at = $4, occurs_at = $5,
    portion_at = $6, spread_until = $7, problem = $8
WHERE name = $1 AND revision = $2
