-- name: session_setup
-- Keys must be on disk before data depends on them, whatever the server's default is.
SET search_path = keyturn, keyturn_keys;
SET default_transaction_isolation = 'read committed';
SET jit = off;
SELECT set_config('synchronous_commit', 'on', false)
WHERE current_setting('synchronous_commit') IN ('off', 'local');
