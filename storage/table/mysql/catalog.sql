-- The fixed statements of the MySQL engine. Those that name the application's table and columns are
-- put together in select.c and change.c.

-- name: maria_setup
-- Nothing is left to the server's defaults: they could cut values short, print keys otherwise, cap a
-- result, or sort by only the start of a key. wait_timeout frees the rows of a worker that has frozen.
-- A stored key such as 2020-02-31 must be able to bound a page.
SET NAMES utf8mb4,
    SESSION sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES',
    time_zone = '+00:00',
    autocommit = 1,
    sql_auto_is_null = 0,
    sql_safe_updates = 0,
    sql_big_selects = 1,
    sql_select_limit = 18446744073709551615,
    max_sort_length = 32768,
    sort_buffer_size = GREATEST(@@sort_buffer_size, 2097152),
    innodb_lock_wait_timeout = 1,
    lock_wait_timeout = 2,
    wait_timeout = 30,
    net_write_timeout = 30

-- name: maria_isolate
-- At this level no gap between rows is locked, so the application's inserts never wait.
SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED

-- name: maria_greet
SELECT @@read_only NOT IN ('0', 'OFF'), @@max_allowed_packet

-- name: maria_begin
START TRANSACTION

-- name: maria_commit
COMMIT AND NO CHAIN NO RELEASE

-- name: maria_rollback
ROLLBACK AND NO CHAIN NO RELEASE

-- name: maria_describe
SELECT table_type, engine, DATE_FORMAT(create_time, '%Y%m%dT%H%i%s')
FROM information_schema.tables
WHERE table_schema = ? AND table_name = ?

-- name: maria_table_id
-- MariaDB's create_time is the time at which a file's status last changed, so even a chown moves it.
-- A partitioned table has only its partitions' ids.
SELECT MIN(table_id)
FROM information_schema.innodb_sys_tables
WHERE CAST(SUBSTRING_INDEX(name, '#', 1) AS BINARY) =
      CONCAT(CAST(CONVERT(? USING filename) AS BINARY), '/',
             CAST(CONVERT(? USING filename) AS BINARY))

-- name: maria_columns
SELECT column_name, data_type, column_type LIKE '%unsigned%', is_nullable = 'NO',
       character_set_name, collation_name, character_octet_length, numeric_scale,
       LOWER(extra) LIKE '%on update%'
FROM information_schema.columns
WHERE table_schema = ? AND table_name = ?

-- name: maria_unique_indexes
SELECT index_name, column_name
FROM information_schema.statistics
WHERE table_schema = ? AND table_name = ? AND non_unique = 0 AND index_type = 'BTREE'
ORDER BY index_name <> 'PRIMARY', index_name

-- name: maria_prepare_to_watch
SET TRANSACTION ISOLATION LEVEL REPEATABLE READ

-- name: maria_begin_to_watch
-- This one is listed among InnoDB's transactions at once.
START TRANSACTION WITH CONSISTENT SNAPSHOT

-- name: maria_transactions
-- Start times are in the server's own zone, in whole seconds. Those of no session are InnoDB's own,
-- or prepared.
SELECT trx_mysql_thread_id,
       TIMESTAMPDIFF(SECOND, '2000-01-01', CONVERT_TZ(trx_started, 'SYSTEM', '+00:00')),
       IF(trx_mysql_thread_id = CONNECTION_ID(), trx_query, NULL)
FROM information_schema.innodb_trx
WHERE trx_mysql_thread_id <> 0

-- name: maria_oldest_statement
-- A write that waits for a table's lock is no transaction of InnoDB's yet.
SELECT id, time
FROM information_schema.processlist
WHERE id <> CONNECTION_ID() AND command IN ('Query', 'Execute', 'Bulk_execute')
  AND info IS NOT NULL
ORDER BY time DESC
LIMIT 1

-- name: maria_prepared_transactions
XA RECOVER
