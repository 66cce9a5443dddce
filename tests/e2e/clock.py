"""Letting time pass for a workspace, by moving every time that it has stored into the past."""

TIME_COLUMNS = """
SELECT table_schema || '.' || table_name, array_agg(column_name::text)
FROM information_schema.columns
WHERE table_schema || '.' || table_name = ANY (%s) AND data_type = 'timestamp with time zone'
GROUP BY 1
"""
TABLES = [
    "keyturn.jobs",
    "keyturn.schedules",
    "keyturn.candidates",
    "keyturn.root_checks",
    "keyturn_keys.intermediate_keys",
    "keyturn_keys.keks",
    "keyturn_keys.deks",
    "keyturn_keys.erasures",
    "keyturn_keys.adopted_keys",
]


def let_pass(kt, interval):
    """In one transaction, so that a running worker sees all of it or none."""
    updates = [
        f"UPDATE {table} SET " + ", ".join(f"{c} = {c} - interval '{interval}'" for c in columns)
        for table, columns in kt.sql(TIME_COLUMNS, [TABLES])
    ]
    kt.sql("; ".join(updates))


def ledger_now(kt):
    return kt.sql("SELECT now() AT TIME ZONE 'UTC'")[0][0]
