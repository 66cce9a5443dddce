-- name: schedule_read
-- A failed job is run again after 5 minutes, then 10, and so on up to 320.
SELECT now(), s.revision, s.definition = $2,
       EXISTS (SELECT FROM workers w
               WHERE w.seen_at > now() - $3 AND w.schedules ->> s.name = s.definition),
       s.created_at, s.occurs_at, s.portion_at, s.spread_until, s.look_at, s.looked_at, s.problem,
       last.id, last.state, last.open, last.created_at, last.ended_at, ended.job_id, ended.stage
FROM (VALUES ($1)) asked (name)
LEFT JOIN schedules s USING (name)
LEFT JOIN LATERAL (
    SELECT j.id, j.state, sj.open, j.created_at, j.ended_at
    FROM schedule_jobs sj JOIN jobs j ON j.id = sj.job_id
    WHERE sj.schedule = s.name AND sj.stage = 0
    ORDER BY sj.job_id DESC LIMIT 1) last ON true
LEFT JOIN LATERAL (
    SELECT sj.job_id, sj.stage
    FROM schedule_jobs sj JOIN jobs j ON j.id = sj.job_id
    WHERE sj.schedule = s.name AND sj.open AND j.ended_at IS NOT NULL
      AND (j.state <> 'failed'
           OR j.ended_at + interval '5 minutes' * 2 ^ least(sj.retries, 6) <= now())
    ORDER BY sj.job_id LIMIT 1) ended ON true

-- name: schedule_job_add
INSERT INTO schedule_jobs (job_id, schedule, stage) VALUES ($1, $2, $3)

-- name: schedule_notice_ages
-- The new revision voids a look that is under way, which may have missed the change.
UPDATE schedules SET look_at = now(), revision = revision + 1, claimed_by = NULL
WHERE definition::jsonb ? 'own_ages'
