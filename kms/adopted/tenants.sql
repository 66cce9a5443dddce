-- name: adopted_bans_find
SELECT DISTINCT tenant FROM bans WHERE tenant = ANY ($1) AND ($2 OR state = 'destroyed')
ORDER BY tenant

-- name: adopted_tenants_on_record
-- Those that need have no key to be on file; with $5, only the shredded ones.
SELECT tenant
FROM (SELECT tenant FROM bans WHERE NOT $5 OR state = 'destroyed'
      UNION SELECT tenant FROM holds WHERE NOT $5) known
WHERE ($1 IS NULL OR tenant = ANY ($1))
  AND ($2 IS NULL OR tenant >= $2) AND ($3 IS NULL OR tenant <= $3)
ORDER BY tenant LIMIT nullif($4, 0)

-- name: adopted_hold_patiently
-- The transaction idles while the application's store is written to.
SELECT set_config('idle_in_transaction_session_timeout', greatest(setting::int, 120000)::text, true)
FROM pg_settings WHERE name = 'idle_in_transaction_session_timeout'
