-- name: schema_find
SELECT to_regnamespace($1) IS NOT NULL,
       EXISTS (SELECT FROM pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = 'migrations'),
       current_setting('server_encoding')

-- name: schema_lock
SELECT pg_advisory_xact_lock(hashtext('keyturn'), hashtext('migrate'))
