-- name: keyring_identify
SELECT id, EXISTS (SELECT FROM tenants) FROM keyring

-- name: keyring_profile
SELECT profile, EXISTS (SELECT FROM tenants) OR (SELECT count(*) FROM roots) > 1 FROM keyring

-- name: keyring_claim
UPDATE keyring SET profile = $1

-- name: keyring_prefer_indexes
-- Every change is to a batch of keys that an index finds. With the statistics of a table that has
-- just grown, the planner would read all of it for each batch, or sort all that is left to take the
-- first few. A plan that cannot do without one of these counts as very costly, and would be compiled.
SELECT set_config(name, 'off', true)
FROM unnest(ARRAY['enable_seqscan', 'enable_bitmapscan', 'enable_hashjoin', 'enable_mergejoin',
                  'enable_sort', 'jit']) name

-- name: keyring_now
SELECT clock_timestamp()

-- name: tenants_find
-- $5 leaves out tenants whose keys are destroyed, and $6 those for which that is scheduled.
SELECT name FROM tenants t
WHERE ($1 IS NULL OR name = ANY ($1)) AND ($2 IS NULL OR name >= $2) AND ($3 IS NULL OR name <= $3)
  AND NOT EXISTS (SELECT FROM bans b
                  WHERE b.tenant = t.name AND b.key_name IS NULL
                    AND CASE b.state WHEN 'destroyed' THEN $5 ELSE $6 END)
ORDER BY name
LIMIT nullif($4, 0)

-- name: keks_list
SELECT tenant, version, state, created_at,
       CASE WHEN state = 'destroyed' THEN 0
            ELSE (SELECT count(*) FROM deks d WHERE d.tenant = k.tenant AND d.kek_version = k.version)
       END,
       destroyed_at
FROM keks k WHERE tenant = ANY ($1) ORDER BY tenant, version

-- name: intermediates_list
SELECT root, version, state, created_at,
       adopted_count + (SELECT count(*) FROM keks WHERE intermediate_version = i.live_version),
       destroyed_at
FROM intermediate_keys i ORDER BY version

-- name: hand_out_note
INSERT INTO key_events (actor, event, tenant, detail)
VALUES ($1, 'dek.handed-out', $2, jsonb_build_object('key_id', $3, 'name', $4, 'version', $5, 'cutoff', $6))

-- name: keys_listen
LISTEN keyturn_keys

-- name: keys_notify
NOTIFY keyturn_keys
