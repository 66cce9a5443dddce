-- name: transit_keks_insert
INSERT INTO keks (tenant, version, transit_key, transit_version, transit, transit_mount_id,
                  wrapped, state, request_id)
SELECT *, $5, $6, '', 'active', $7 FROM unnest($1, $2, $3, $4)

-- name: transit_keys_to_trim
-- The version is the first that still lives, or NULL if none does.
SELECT transit, (array_agg(transit_mount_id ORDER BY version DESC))[1], transit_key,
       min(transit_version) FILTER (WHERE state <> 'destroyed')
FROM keks
WHERE tenant = ANY ($1) AND transit IS NOT NULL
GROUP BY transit, transit_key
HAVING bool_or(state = 'destroyed' AND transit_gone_at IS NULL)

-- name: transit_keks_gone
UPDATE keks k SET transit_gone_at = clock_timestamp()
FROM unnest($2, $3) trimmed (key, first_kept)
WHERE k.tenant = ANY ($1) AND k.transit_key = trimmed.key AND k.state = 'destroyed'
  AND k.transit_gone_at IS NULL AND (first_kept = 0 OR k.transit_version < first_kept)

-- name: transit_keks_all_gone
SELECT coalesce(bool_and(transit_gone_at IS NOT NULL), false), bool_or(transit_copyable)
FROM keks WHERE tenant = $1

-- name: transit_key_copyable
UPDATE keks SET transit_copyable = true WHERE tenant = ANY ($1) AND transit_key = $2
