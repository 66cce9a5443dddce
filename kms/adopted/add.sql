-- name: adopted_intents_record
INSERT INTO adopted_intents (request_id, tenant, line, replaces)
SELECT $4, tenant, sha256(convert_to(name, 'UTF8')), id FROM unnest($1, $2, $3) k (tenant, id, name)
ON CONFLICT DO NOTHING

-- name: adopted_intents_read
SELECT i.replaces = k.id AND NOT i.is_done AND NOT EXISTS (SELECT FROM bans WHERE tenant = k.tenant),
       i.token
FROM unnest($1, $2, $3) WITH ORDINALITY k (tenant, id, name, place)
LEFT JOIN LATERAL (SELECT * FROM adopted_intents
                   WHERE request_id = $4 AND tenant = k.tenant
                     AND line = sha256(convert_to(k.name, 'UTF8')) LIMIT 1) i ON true
ORDER BY k.place

-- name: adopted_intents_fulfil
-- Takes the keys that are current now. One that is not what the request found is the request's.
-- Each intent is looked up by itself: to the planner a new request has one, and it can have a million.
WITH made AS (
    SELECT k.tenant, k.id, nullif(k.name, '') AS name, k.version, nullif(k.alias, '') AS alias, k.birth,
           i.place
    FROM unnest($1, $2, $3, $4, $5, $6) k (tenant, id, name, version, alias, birth),
    LATERAL (SELECT ctid AS place, replaces, is_done FROM adopted_intents
             WHERE request_id = $7 AND tenant = k.tenant AND line = sha256(convert_to(k.name, 'UTF8'))
             LIMIT 1) i
    WHERE i.replaces <> k.id AND NOT i.is_done
), done AS (
    UPDATE adopted_intents SET is_done = true WHERE ctid = ANY (ARRAY(SELECT place FROM made))
), dated AS (
    INSERT INTO adopted_keys (tenant, id, name, version, alias, state, created_at)
    SELECT tenant, id, name, version, alias, 'active', clock_timestamp() FROM made WHERE birth = 0
    ON CONFLICT (tenant, id) DO UPDATE SET created_at = excluded.created_at
)
INSERT INTO key_events (event, tenant, detail)
SELECT CASE WHEN name IS NULL THEN 'kek.created' ELSE 'dek.created' END, tenant,
       jsonb_strip_nulls(jsonb_build_object('key_id', encode(id, 'hex'), 'name', name,
                                            'version', version, 'alias', alias))
FROM made
