-- name: rollout_read
SELECT EXISTS (SELECT FROM jobs WHERE ended_at IS NULL AND kind = 'rotate-root'),
       r.job_id, j.state = 'failed', j.ended_at < now() - $2
FROM (VALUES ($1)) asked (id)
LEFT JOIN requests r USING (id)
LEFT JOIN jobs j ON j.id = r.job_id
