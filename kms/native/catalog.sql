-- name: named_key_create
WITH made AS (
    INSERT INTO named_keys (tenant, name, purpose, max_age_seconds)
    SELECT $1, $2, $3, nullif($4, 0)
    WHERE NOT EXISTS (SELECT FROM named_keys WHERE tenant = $1 AND name = $2)
      AND NOT EXISTS (SELECT FROM bans WHERE tenant = $1 AND (key_name IS NULL OR key_name = $2))
    RETURNING *
)
INSERT INTO key_events (event, tenant, detail)
SELECT 'key.created', tenant,
       jsonb_build_object('name', name, 'id', id, 'purpose', purpose,
                          'max_age_seconds', max_age_seconds)
FROM made

-- name: named_key_set_age
WITH changed AS (
    UPDATE named_keys SET max_age_seconds = nullif($3, 0)
    WHERE tenant = $1 AND name = $2 AND max_age_seconds IS DISTINCT FROM nullif($3, 0)
    RETURNING *
)
INSERT INTO key_events (event, tenant, detail)
SELECT 'key.changed', tenant,
       jsonb_build_object('name', name, 'id', id, 'max_age_seconds', max_age_seconds)
FROM changed

-- name: named_keys_list
SELECT n.name, n.id, n.purpose, n.max_age_seconds,
       CASE ban.state WHEN 'destroyed' THEN 'shredded' ELSE coalesce(ban.state, 'active') END,
       encode(d.id, 'hex'), d.version, n.created_at,
       CASE WHEN ban.state IS NULL THEN d.created_at + n.max_age_seconds * interval '1 second' END
FROM named_keys n
LEFT JOIN deks d ON d.tenant = n.tenant AND d.name = n.name AND d.state = 'active'
CROSS JOIN LATERAL (SELECT min(state) FROM bans b
                    WHERE b.tenant = n.tenant AND (b.key_name IS NULL OR b.key_name = n.name))
           ban (state)
WHERE n.tenant = $1 AND ($2 IS NULL OR n.name = $2)
ORDER BY n.name

-- name: named_key_not_for_data
SELECT tenant, purpose FROM named_keys
WHERE purpose <> 'encrypt' AND name = $2 AND ($1 IS NULL OR tenant = ANY ($1))
LIMIT 1

-- name: keys_apart
SELECT EXISTS (SELECT FROM named_keys WHERE purpose = 'secret')
    OR EXISTS (SELECT FROM deks WHERE copies IS NOT NULL)

-- name: own_ages
-- The first row sums up, and the others are the keys that are due.
WITH aged AS MATERIALIZED (
    SELECT n.tenant, n.name, n.max_age_seconds,
           (extract(epoch FROM d.created_at - now()) * 1e6)::bigint + n.max_age_seconds * 1000000
               AS due_in
    FROM named_keys n JOIN deks d ON d.tenant = n.tenant AND d.name = n.name AND d.state = 'active'
    WHERE n.max_age_seconds IS NOT NULL
      AND NOT EXISTS (SELECT FROM bans b
                      WHERE b.tenant = n.tenant AND (b.key_name IS NULL OR b.key_name = n.name))
)
SELECT NULL AS tenant, NULL, min(max_age_seconds), min(due_in) FILTER (WHERE due_in > 0) FROM aged
UNION ALL
SELECT * FROM aged WHERE due_in <= 0
ORDER BY tenant NULLS FIRST

-- name: copies_rewritten
-- The tenants are locked, so no grant is under way. $5 is true in a dry run.
WITH judged AS MATERIALIZED (
    SELECT tenant, id, name, version, copies, copies_cutoff,
           CASE WHEN state = 'active' THEN 'active'
                WHEN copies = 'outside' AND copies_cutoff >= clock_timestamp() THEN 'cached'
                ELSE 'rewritten' END AS outcome
    FROM deks
    WHERE tenant = ANY ($1) AND copies IS NOT NULL AND state <> 'destroyed'
      AND ($2 IS NULL OR name = $2) AND ($3 = 0 OR version <= $3)
), changed AS (
    UPDATE deks d SET copies = 'rewritten'
    FROM judged j
    WHERE NOT $5 AND j.outcome = 'rewritten' AND j.copies = 'outside'
      AND d.tenant = j.tenant AND d.id = j.id
    RETURNING d.tenant, d.id, d.name, d.version
), noted AS (
    INSERT INTO key_events (event, tenant, detail)
    SELECT 'dek.copies-rewritten', tenant,
           jsonb_build_object('key_id', encode(id, 'hex'), 'name', name, 'version', version,
                              'reason', $4)
    FROM changed
)
SELECT tenant, name, version, encode(id, 'hex'), outcome,
       CASE outcome WHEN 'cached' THEN copies_cutoff + interval '1 second' END
FROM judged ORDER BY tenant, name, version
