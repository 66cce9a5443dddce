-- name: schedule_bad_jobs
-- A failed job counts for as long as it is being retried; an incomplete one until there is a later.
SELECT j.id, j.kind, j.state, j.ended_at, j.error
FROM schedule_jobs sj JOIN jobs j ON j.id = sj.job_id
WHERE sj.schedule = $1
  AND ((sj.open AND j.state = 'failed')
       OR (j.state = 'incomplete'
           AND NOT EXISTS (SELECT FROM schedule_jobs later
                           WHERE later.schedule = $1 AND later.stage = sj.stage
                             AND later.job_id > sj.job_id)))
ORDER BY j.id

-- name: shreds_overdue
SELECT j.id, j.options ->> 'tenant', j.state, coalesce(j.ended_at, due.at), j.error,
       j.ended_at IS NOT NULL
FROM jobs j,
LATERAL (SELECT coalesce(j.due_at, (j.memo #>> '{erasure,due_at}')::timestamptz, j.created_at))
        due (at)
WHERE j.kind = 'shred'
  AND j.state IN ('queued', 'running', 'waiting', 'paused', 'incomplete', 'failed')
  AND CASE WHEN j.ended_at IS NOT NULL
           THEN NOT EXISTS (
               SELECT FROM job_tenants t JOIN jobs later ON later.id = t.job_id
               WHERE t.tenant = j.options ->> 'tenant' AND later.id > j.id
                 AND later.kind = 'shred' AND later.state = 'done'
                 AND coalesce(later.options -> 'key' = j.options -> 'key',
                              NOT later.options ? 'key'))
           ELSE due.at < now() - $1 AND j.memo #>> '{erasure,state}' IS DISTINCT FROM 'destroyed'
      END
ORDER BY j.id
