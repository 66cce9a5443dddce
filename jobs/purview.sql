-- name: jobs_within
-- A job that is being pruned may have lost its tenants already.
SELECT id FROM jobs j
WHERE ($1 = 0 OR id = $1)
  AND ($2 = 0 OR id < $2)
  AND ($3 IS NULL OR state = $3)
  AND ($4 IS NULL OR scope = 'all' OR id IN (SELECT job_id FROM job_tenants WHERE tenant = $4))
  AND ($6 IS NULL OR kind = ANY ($6))
  AND ($7 OR (EXISTS (SELECT FROM job_tenants t WHERE t.job_id = j.id)
              AND NOT EXISTS (
                  SELECT FROM job_tenants t
                  WHERE t.job_id = j.id AND t.tenant <> ALL ($8)
                    AND coalesce(t.tenant || '/' || (j.options ->> 'key'), '') <> ALL ($9))))
ORDER BY id DESC LIMIT $5

-- name: job_of_request
SELECT job_id FROM requests WHERE id = $1
