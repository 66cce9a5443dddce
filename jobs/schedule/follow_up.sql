-- name: schedule_job_close
UPDATE schedule_jobs SET open = false WHERE job_id = $1 AND open

-- name: schedule_job_count_retry
UPDATE schedule_jobs SET retries = retries + 1 WHERE job_id = $1

-- name: schedule_job_tenants
SELECT tenant FROM job_tenants WHERE job_id = $1 ORDER BY tenant
