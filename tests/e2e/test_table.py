"""Jobs on database columns, with psycopg and Tink as the application."""

import base64
import uuid

import psycopg
import pytest
from harness import key_id_of, new_database, wait_until
from stores import Table, numbered
from tink_peer import Reader, data_key


@pytest.fixture
def table(kt):
    kt.unconfigure("source files")
    return Table(new_database()).attach(kt)


def said(result):
    return result.out + result.err


@pytest.mark.sanitized
def test_empty_plaintext_rotates_and_null_is_left(kt, table):
    files = table.fill(data_key(kt, "acme"), numbered(300) | {"empty": b""})
    table.fill(data_key(kt, "acme2"), numbered(2))
    table.put("acme", "null", None)
    others = table.stored("acme2")

    counts = kt.json("rotate", "dek", "acme", "--run")["counts"]
    assert (counts["seen"], counts["rewritten"], counts["skipped"]) == (302, 301, 1)
    assert table.opened(Reader(kt, "acme")) == files
    assert table.key_ids("acme") == {kt.active_key_id("acme")}
    assert table.stored("acme")["null"] is None
    assert table.stored("acme2") == others


def test_retire_refuses_when_one_of_two_tables_has_left_the_config(kt, table):
    archive = Table(table.database, "archive").attach(kt)
    old = data_key(kt, "acme")
    table.fill(old, numbered(2))
    files = archive.fill(old, numbered(2))
    kt.run("verify", "acme", "--run")

    kt.unconfigure("source archive")
    job = kt.json("rotate", "dek", "acme", "--run")
    assert '"archive"' in said(kt.run("retire", "acme", "--run", code=3))
    assert archive.key_ids("acme") == {old.id}
    assert archive.opened(Reader(kt, "acme")) == files

    archive.attach(kt)
    kt.run("jobs", "retry", job["id"], "--run")
    kt.run("retire", "acme", "--run")
    assert sorted(kt.dek_states("acme")) == ["active", "destroyed"]
    assert archive.opened(Reader(kt, "acme")) == files


def test_the_applications_write_and_delete_win(kt, table):
    old = data_key(kt, "acme")
    table.fill(old, {"changed": b"stale", "deleted": b"stale", "calm": b"calm"})
    with psycopg.connect(table.database) as application:
        application.execute(
            "UPDATE secrets SET value = %s WHERE id = 'changed'", (old.seal(b"fresh"),)
        )
        application.execute("DELETE FROM secrets WHERE id = 'deleted'")
        run = kt.start("rotate", "dek", "acme", "--id", "turn", "--run")
        wait_until(lambda: key_id_of(table.get("acme", "calm")) != old.id, "the first rewrite")

    # The rows may have been locked for longer than the job keeps trying.
    assert run.wait() in (0, 1), run.log
    assert kt.job("turn")["counts"]["conflicts"] > 0
    kt.run("jobs", "retry", "turn", "--run")
    assert table.opened(Reader(kt, "acme")) == {"changed": b"fresh", "calm": b"calm"}
    assert table.key_ids("acme") == {kt.active_key_id("acme")}


@pytest.mark.slow
def test_an_open_transaction_blocks_retire(kt, table):
    old = data_key(kt, "acme")
    table.fill(old, numbered(2))
    with psycopg.connect(table.database) as application:
        application.execute("INSERT INTO secrets VALUES ('acme', 'late', %s)", (old.seal(b"late"),))
        job = kt.json("rotate", "dek", "acme", "--run")
        assert "has been open" in said(kt.run("retire", "acme", "--run", code=3))

    assert "late" in said(kt.run("retire", "acme", "--run", code=3))
    kt.run("jobs", "retry", job["id"], "--run")
    kt.run("retire", "acme", "--run")
    assert table.opened(Reader(kt, "acme"))["late"] == b"late"
    assert sorted(kt.dek_states("acme")) == ["active", "destroyed"]


def test_row_level_security_cannot_fake_a_clean_scan(kt, table):
    role = f"r{uuid.uuid4().hex}"
    table.sql(
        f"CREATE ROLE {role} LOGIN PASSWORD 'pw' IN ROLE pg_read_all_stats;"
        f"GRANT SELECT, UPDATE ON secrets TO {role}"
    )
    table.attach(kt, database=f"{table.database} user={role} password=pw")
    files = table.fill(data_key(kt, "acme"), numbered(2))
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    kt.run("verify", "acme", "--run")

    table.sql("ALTER TABLE secrets ENABLE ROW LEVEL SECURITY")
    assert "row-level security" in said(kt.run("retire", "acme", "--run", code=(1, 2, 3)))
    assert "row-level security" in kt.run("doctor", code=(1, 2, 3)).out
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]

    table.sql(f"ALTER ROLE {role} BYPASSRLS")
    assert "still in use" in said(kt.run("retire", "acme", "--run", code=3))
    assert table.opened(Reader(kt, "acme")) == files


def test_encrypt_turns_a_plaintext_column_into_ciphertext(kt):
    table = Table(new_database(), value_type="text").attach(kt, plaintext="allow")
    texts = {"1": "password", "2": "é ' \\ \n", "3": "aGVsbG8="}
    for name, text in texts.items():
        table.put("acme", name, text)
    table.put("other", "1", "stays")

    assert kt.json("encrypt", "acme", "--run")["counts"]["rewritten"] == 3
    stored = table.stored("acme")
    reader = Reader(kt, "acme")
    assert {n: reader.open(base64.b64decode(v)).decode() for n, v in stored.items()} == texts
    assert table.stored("other") == {"1": "stays"}

    assert kt.json("encrypt", "acme", "--run")["counts"]["rewritten"] == 0
    assert table.stored("acme") == stored
