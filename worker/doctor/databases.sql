-- name: server_facts
-- Without pg_read_all_stats a replica's row is there, but not its sync_state.
SELECT current_setting('server_version'),
       pg_is_in_recovery() OR current_setting('transaction_read_only')::boolean,
       current_setting('fsync')::boolean,
       current_setting('synchronous_commit'),
       (SELECT count(*) FROM pg_catalog.pg_stat_replication
        WHERE application_name <> 'pg_basebackup'
          AND coalesce(sync_state = 'async', current_setting('synchronous_standby_names') = '')),
       has_database_privilege(current_database(), 'CREATE')

-- name: schema_present
SELECT to_regnamespace($1) IS NOT NULL
