-- name: pace
-- Each cap is a clock that spending moves forward. Idle time earns only a moment of credit.
UPDATE jobs
SET items_spent_until = CASE WHEN $2 = 0 OR max_items = 0 THEN items_spent_until
        ELSE greatest(items_spent_until, now() - $4) + make_interval(secs => $2::float8 / max_items)
        END,
    bytes_spent_until = CASE WHEN $3 = 0 OR max_bytes = 0 THEN bytes_spent_until
        ELSE greatest(bytes_spent_until, now() - $4) + make_interval(secs => $3::float8 / max_bytes)
        END
WHERE id = $1
RETURNING now(), greatest(now(), CASE WHEN $2 > 0 THEN items_spent_until END,
                          CASE WHEN $3 > 0 THEN bytes_spent_until END),
          max_items, max_bytes

-- name: job_tenants
SELECT tenant FROM job_tenants
WHERE job_id = $1 AND tenant >= $2 AND ($3 IS NULL OR tenant <= $3)
ORDER BY tenant LIMIT nullif($4, 0)
