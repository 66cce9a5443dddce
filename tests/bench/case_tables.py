"""Small values in a table, beside one UPDATE."""

import time

import psycopg
from harness import new_database, sql
from measure import Usage, peak_memory, ratio, side_by_side
from stage import TENANT, Dataset, rotation
from tink_peer import HEADER_SIZE


def tidy(database):
    """So that no contender pays for what the one before it left behind."""
    sql(database, "VACUUM ANALYZE")
    sql(database, "CHECKPOINT")


def one_update(database, table, column, count):
    """The server writes each value again as it is, with no trigger or foreign key to run."""
    statement = f"UPDATE {table} SET {column} = {column} || ''::bytea"

    def update():
        tidy(database)
        with psycopg.connect(database, autocommit=True) as session:
            session.execute("SET session_replication_role = replica")
            start = time.monotonic()
            assert session.execute(statement).rowcount == count
            return Usage(time.monotonic() - start)

    return update


class Rows:
    def __init__(self, stage, count):
        self.data = Dataset(count, 64)
        self.database = new_database(stage.postgres)
        self.kt = stage.workspace()
        self.kt.unconfigure("source files")
        columns = {"tenant_column": "tenant", "key_columns": "id", "value_columns": "value"}
        place = {"type": "table", "database": self.database, "table": "secrets"}
        self.kt.configure("source secrets", plaintext="allow", **place, **columns)

        self.sql(
            "CREATE TABLE secrets (tenant text, id bigint, value bytea, PRIMARY KEY (tenant, id))"
        )
        self.sql(
            "INSERT INTO secrets SELECT %s, i, int8send(i) || %s FROM generate_series(0, %s - 1) i",
            (TENANT, self.data.noise[8:], count),
        )
        self.kt.run("encrypt", TENANT, "--run", timeout=None)
        self.kt.configure("source secrets", plaintext=None)

    def sql(self, statement, values=None):
        return sql(self.database, statement, values)

    def heads(self):
        counted = f"SELECT substr(value, 1, {HEADER_SIZE}), count(*) FROM secrets GROUP BY 1"
        return [head for head, count in self.sql(counted) for _ in range(count)]

    def read(self, number):
        question = "SELECT value FROM secrets WHERE (tenant, id) = (%s, %s)"
        return self.sql(question, (TENANT, number))[0][0]

    def rotate(self):
        tidy(self.database)
        return rotation(self.kt, self.data, self.heads, self.read)()


def table(stage):
    tenth = Rows(stage, stage.count(100_000))
    rows = Rows(stage, 10 * tenth.data.count)
    rounds = side_by_side(
        stage.runs,
        keyturn=rows.rotate,
        UPDATE=one_update(rows.database, "secrets", "value", rows.data.count),
        tenth=tenth.rotate,
    )
    title = f"Table, {rows.data}"
    return [
        ratio(
            f"{title}: rate beside one UPDATE", rounds, "UPDATE", "keyturn", unit="%", at_least=0.5
        ),
        ratio(f"{title}: time beside a tenth", rounds, "keyturn", "tenth", at_most=11),
        peak_memory(title, [usages["keyturn"] for usages in rounds]),
    ]
