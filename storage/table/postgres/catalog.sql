-- The fixed statements of the table source. Those that name the application's table and columns are
-- put together in statement.c.

-- name: table_prepare
-- Everything is local to the transaction, so that it works through a pooler. The first settings fix
-- the text of keys. The idle timeout frees the rows of a worker that has frozen.
SELECT pg_is_in_recovery(),
       set_config('DateStyle', 'ISO, YMD', true),
       set_config('IntervalStyle', 'postgres', true),
       set_config('TimeZone', 'UTC', true),
       set_config('extra_float_digits', '3', true),
       set_config('bytea_output', 'hex', true),
       set_config('lc_monetary', 'C', true),
       set_config('row_security', 'off', true),
       set_config('jit', 'off', true),
       set_config('lock_timeout', '2s', true),
       set_config('idle_in_transaction_session_timeout', '30s', true),
       CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
            THEN set_config('synchronous_commit', 'on', true) END

-- name: table_grow_impatient
-- The application may be waiting for the rows that this transaction has locked so far.
SET LOCAL lock_timeout = '20ms'

-- name: table_prefer_index_order
-- With stale statistics the planner would sort the whole rest of the tenant for each page.
SET LOCAL enable_sort = off

-- name: table_run_deferred_triggers
SET CONSTRAINTS ALL IMMEDIATE

-- name: table_describe
WITH tree AS (
    SELECT to_regclass($1)::oid AS oid
    UNION
    SELECT relid FROM pg_partition_tree(to_regclass($1))
)
SELECT c.oid::int8,
       format('%I.%I', n.nspname, c.relname),
       c.relkind::text,
       c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
       EXISTS (SELECT FROM pg_trigger WHERE tgrelid IN (TABLE tree) AND NOT tgisinternal)
           OR EXISTS (SELECT FROM pg_rewrite WHERE ev_class IN (TABLE tree)),
       row_security_active(c.oid)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.oid = to_regclass($1)

-- name: table_columns
-- A type is given without its domains and length, since a cast to varchar(5) would cut a key short.
WITH RECURSIVE typed AS (
    SELECT attname, attnum, attcollation, atttypid AS type, attnotnull AS required
    FROM pg_attribute
    WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT attname, attnum, attcollation, t.typbasetype, required OR t.typnotnull
    FROM typed
    JOIN pg_type t ON t.oid = typed.type AND t.typtype = 'd'
)
SELECT attname::text,
       quote_ident(attname),
       attnum,
       t.oid::int8,
       format_type(t.oid, -1),
       required,
       t.typcategory = 'S',
       coalesce(c.collisdeterministic, true),
       has_column_privilege($1::oid, attnum, 'UPDATE')
FROM typed
JOIN pg_type t ON t.oid = typed.type AND t.typtype <> 'd'
LEFT JOIN pg_collation c ON c.oid = attcollation

-- name: table_indexes
-- Whether an index makes tenant and keys unique, and whether one has them in the order of a listing.
-- An index with a collation or operator class of its own may hold two keys that are equal to a query.
-- A page would then skip one of them, and an update would hit both. $3 has the base type of each $2.
WITH wanted AS (
    SELECT $2::int2[] AS columns
), equalities AS (
    SELECT c.oid AS class, c.opcintype AS type, c.opcdefault AS is_default, o.amopopr AS operator
    FROM pg_opclass c
    JOIN pg_am m ON m.oid = c.opcmethod AND m.amname = 'btree'
    JOIN pg_amop o ON o.amopfamily = c.opcfamily AND o.amopstrategy = 3
                  AND o.amoplefttype = c.opcintype AND o.amoprighttype = c.opcintype
), finer AS (
    SELECT indexrelid
    FROM pg_index
    CROSS JOIN unnest(indkey::int2[], indcollation::oid[], indclass::oid[]) AS k (number, sorting, class)
    JOIN unnest($2::int2[], $3::int8[]) AS w (number, type) USING (number)
    JOIN pg_attribute a ON a.attrelid = indrelid AND a.attnum = number
    JOIN equalities own ON own.class = k.class
    LEFT JOIN equalities usual ON usual.type = w.type::oid AND usual.is_default
    LEFT JOIN pg_collation c ON c.oid = a.attcollation
    WHERE indrelid = $1::oid
      AND (own.operator <> usual.operator OR (NOT c.collisdeterministic AND k.sorting <> c.oid))
), indexes AS (
    SELECT indisunique AND indexrelid NOT IN (TABLE finer) AS indisunique,
           ARRAY(SELECT number FROM unnest(indkey::int2[]) WITH ORDINALITY AS k (number, place)
                 WHERE place <= indnkeyatts ORDER BY place) AS columns
    FROM pg_index
    WHERE indrelid = $1::oid AND indisvalid AND indpred IS NULL
)
SELECT coalesce(bool_or(indisunique AND i.columns <@ w.columns), false),
       coalesce(bool_or(i.columns[1:cardinality(w.columns)] = w.columns), false)
FROM indexes i, wanted w

-- name: table_marker
-- None of the three changes with a restart, a physical failover or a rewrite of the table.
SELECT format('postgresql-%s-%s-%s', system_identifier, d.oid, $1),
       to_regclass($2)::oid = $1::oid
FROM pg_control_system(), pg_database d
WHERE d.datname = current_database()

-- name: table_can_see_sessions
SELECT pg_has_role('pg_read_all_stats', 'USAGE'),
       quote_ident(current_user),
       EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND state = 'disabled')

-- name: table_oldest_session
-- A transaction that has written nothing yet still can. Vacuums and parallel workers cannot.
SELECT ceil(extract(epoch FROM clock_timestamp() - xact_start) * 1e6)::int8,
       format('a transaction of %s (pid %s)', coalesce(usename::text, backend_type), pid)
FROM pg_stat_activity
WHERE datname = current_database()
  AND pid <> pg_backend_pid()
  AND xact_start IS NOT NULL
  AND backend_type NOT IN ('autovacuum worker', 'parallel worker')
  AND pid NOT IN (SELECT pid FROM pg_stat_progress_vacuum)
ORDER BY xact_start
LIMIT 1

-- name: table_oldest_prepared
-- The server forgets when a prepared transaction began, so it counts as being of any age. It can
-- write no more, so it matters only if it has the lock that writing to this table takes.
WITH locks AS MATERIALIZED (
    SELECT * FROM pg_locks WHERE pid IS NULL
)
SELECT ceil(extract(epoch FROM clock_timestamp()) * 1e6)::int8,
       format('the prepared transaction %L', p.gid)
FROM pg_prepared_xacts p
JOIN locks own ON own.transactionid = p.transaction
JOIN locks held ON held.virtualtransaction = own.virtualtransaction
WHERE p.database = current_database()
  AND held.mode NOT IN ('AccessShareLock', 'RowShareLock')
  AND (held.relation = $1::oid OR held.relation IN (SELECT relid FROM pg_partition_tree($1::oid)))
ORDER BY p.prepared
LIMIT 1
