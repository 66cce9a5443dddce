-- name: open_jobs_count
SELECT s.state, count(j.id)
FROM unnest(ARRAY['running', 'paused', 'queued', 'waiting']) WITH ORDINALITY s (state, place)
LEFT JOIN jobs j ON j.state = s.state AND j.ended_at IS NULL
GROUP BY s.state, s.place ORDER BY s.place

-- name: recent_jobs_count
-- In two parts, because shreds have an index of their own.
SELECT s.state, count(j.state)
FROM unnest(ARRAY['done', 'incomplete', 'failed', 'cancelled']) s (state)
LEFT JOIN (SELECT state FROM jobs WHERE ended_at > now() - $1 AND kind <> 'shred'
           UNION ALL
           SELECT state FROM jobs WHERE ended_at > now() - $1 AND kind = 'shred') j USING (state)
GROUP BY s.state

-- name: backlog_measure
SELECT unnest(ARRAY['stalled_jobs', 'backlog_shards', 'backlog_items', 'backlog_bytes', 'workers']),
       unnest(ARRAY[
           count(stalled_at),
           sum((SELECT count(*) FROM shards s WHERE s.job_id = j.id AND s.round = j.round))
               FILTER (WHERE stalled_at IS NULL),
           sum(greatest(planned_items - done_items, 0)),
           sum(greatest(planned_bytes - done_bytes, 0)),
           (SELECT count(*) FROM workers WHERE seen_at > now() - $1 AND threads > 0)]::bigint[])
FROM jobs j WHERE ended_at IS NULL AND state = 'running'
