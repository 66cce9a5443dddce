-- name: root_checks_expire
-- A probe whose maker has gone may stand for bytes that nobody has any more.
DELETE FROM root_checks WHERE id IN (
    SELECT id FROM root_checks c
    WHERE asked_at < now() - interval '1 hour'
       OR (standing AND (asked_at < now() - interval '1 minute'
                         OR (wrapped_by IS NOT NULL
                             AND NOT EXISTS (SELECT FROM workers w WHERE w.id = c.wrapped_by))))
    FOR UPDATE SKIP LOCKED)

-- name: root_check_ask
INSERT INTO root_checks (root, standing, probe) VALUES ($1, false, $2) RETURNING id

-- name: root_check_share
WITH known AS (SELECT id FROM root_checks WHERE root = $1 AND standing),
     added AS (INSERT INTO root_checks (root, standing)
               SELECT $1, true WHERE NOT EXISTS (SELECT FROM known)
               ON CONFLICT DO NOTHING RETURNING id)
SELECT coalesce((SELECT id FROM known), (SELECT id FROM added), 0)

-- name: root_check_drop
DELETE FROM root_checks WHERE id = $1

-- name: root_check_obstacles
-- The live workers that have not said yes; those that have said no come first.
SELECT w.name, a.problem
FROM workers w LEFT JOIN root_answers a ON a.worker = w.id AND a.check_id = $1
WHERE w.resident AND w.seen_at > now() - $2 AND (a.worker IS NULL OR a.problem IS NOT NULL)
ORDER BY a.problem IS NULL, w.started_at

-- name: root_checks_unanswered
SELECT id, root, probe FROM root_checks c
WHERE asked_at > now() - CASE WHEN standing THEN interval '1 minute' ELSE interval '1 hour' END
  AND NOT EXISTS (SELECT FROM root_answers WHERE check_id = c.id AND worker = $1)
ORDER BY id

-- name: root_check_offer_probe
UPDATE root_checks
SET probe = coalesce(probe, $2), wrapped_by = CASE WHEN probe IS NULL THEN $3 ELSE wrapped_by END
WHERE id = $1
RETURNING probe

-- name: root_check_answer
INSERT INTO root_answers (check_id, worker, problem)
SELECT id, $2, $3 FROM root_checks WHERE id = $1 FOR KEY SHARE
ON CONFLICT DO NOTHING
