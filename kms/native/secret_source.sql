-- name: secrets_are_possible
SELECT EXISTS (SELECT FROM named_keys WHERE purpose = 'secret')

-- name: secrets_page
SELECT name, length(sealed) FROM named_secrets
WHERE tenant = $1 AND name > $2 AND ($3 IS NULL OR name <= $3)
ORDER BY name LIMIT $4

-- name: secrets_fetch
SELECT (SELECT sealed FROM named_secrets s WHERE s.tenant = asked.tenant AND s.name = asked.name)
FROM unnest($1, $2) WITH ORDINALITY asked (tenant, name, place)
ORDER BY place

-- name: secrets_share_tenants
SELECT count(*) FROM (SELECT FROM tenants WHERE name = ANY ($1) ORDER BY name FOR SHARE) held

-- name: secrets_swap
-- Gives the places of the changes that were made. An empty replacement deletes.
WITH changes AS (
    SELECT * FROM unnest($1, $2, $3, $4) WITH ORDINALITY c (tenant, name, before, after, place)
), replaced AS (
    UPDATE named_secrets s SET sealed = c.after
    FROM changes c
    WHERE s.tenant = c.tenant AND s.name = c.name AND s.sealed = c.before AND c.after <> ''
      AND (SELECT state FROM deks WHERE tenant = c.tenant AND id = key_id_of(c.after)) = 'active'
    RETURNING c.place
), deleted AS (
    DELETE FROM named_secrets s USING changes c
    WHERE s.tenant = c.tenant AND s.name = c.name AND s.sealed = c.before AND c.after = ''
    RETURNING c.place
)
SELECT place, true FROM replaced UNION ALL SELECT place, false FROM deleted
