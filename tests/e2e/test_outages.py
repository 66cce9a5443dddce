"""Databases that are separate, restart, or lose a message."""

import contextlib

import pytest
from harness import new_database, sample_files, sql
from link_proxy import LinkProxy


def tables_in(conninfo):
    return {row[0] for row in sql(conninfo, "SELECT DISTINCT schemaname FROM pg_tables")}


@pytest.mark.sanitized
def test_keys_can_live_on_another_server(kt, own_server):
    keys = new_database(own_server("postgres").env["KEYTURN_TEST_DATABASE"])
    kt.configure("keyturn", key_database=keys)
    files = kt.load("acme", sample_files(50))
    for order in (["rotate", "dek", "acme"], ["rotate", "kek", "acme"], ["retire", "acme"]):
        kt.run(*order, "--run")
    assert kt.export("acme") == files
    assert tables_in(keys) & {"keyturn", "keyturn_keys"} == {"keyturn_keys"}
    assert tables_in(kt.database) & {"keyturn", "keyturn_keys"} == {"keyturn"}


def test_databases_that_do_not_belong_together_are_refused(kt, workspaces):
    files = kt.load("acme", sample_files(2))
    other = workspaces()
    other.load("acme", sample_files(2))

    empty = new_database()
    for wrong in (empty, other.database):
        kt.configure("keyturn", key_database=wrong)
        assert "not the one" in kt.run("put", "acme", "x", code=3).err
    assert "keyturn_keys" not in tables_in(empty)

    kt.configure("keyturn", database=empty, key_database=kt.database)
    assert "the ledger is new" in kt.run("retire", "acme", code=3).err
    kt.run("db", "migrate")
    assert kt.export("acme") == files


def test_a_newer_schema_is_refused_by_name(kt):
    kt.run("db", "migrate")
    kt.sql("INSERT INTO keyturn_keys.migrations (version) VALUES (999)")
    assert "keyturn_keys is at version 999" in kt.run("status", code=3).err


def test_many_processes_set_up_one_database(kt):
    rivals = [kt.start("datakey", "acme") for _ in range(6)]
    assert [rival.wait() for rival in rivals] == [0] * 6, [rival.log for rival in rivals]
    assert kt.dek_states("acme") == ["active"]


@pytest.mark.slow
@pytest.mark.sanitized
@pytest.mark.parametrize("victim", ["database", "key_database"])
def test_a_database_crash_is_ridden_out(kt, own_server, victim):
    server = own_server("postgres")
    kt.configure("keyturn", key_database=kt.database)
    kt.configure("keyturn", **{victim: new_database(server.env["KEYTURN_TEST_DATABASE"])})
    files = kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", "--max-items-per-second", 20)
    worker = kt.worker()
    follower = kt.start("jobs", "watch", job["id"])
    kt.await_job(job["id"], lambda job: job["counts"]["seen"] > 0)

    server.tell("crash")
    kt.run("get", "acme", "d0/f00000.bin", code=5)
    server.tell("resume")
    server.tell("restart")
    kt.run("jobs", "cap", job["id"], "--max-items-per-second", 0)

    assert follower.wait() == 0, follower.log
    assert kt.job(job["id"])["counts"]["seen"] == 400
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.export("acme") == files
    worker.stop()


@pytest.mark.parametrize("commit_arrives", [False, True])
@pytest.mark.parametrize(
    "statement",
    [b"INSERT INTO deks", b"INSERT INTO census", b"ended_at = clock_timestamp(), due_at"],
)
def test_a_link_cut_at_a_commit_loses_and_doubles_nothing(kt, statement, commit_arrives):
    files = kt.load("acme", sample_files(100))
    job = kt.json("rotate", "dek", "acme")
    with contextlib.closing(LinkProxy(kt.database, statement, commit_arrives)) as proxy:
        kt.configure("keyturn", database=proxy.conninfo)
        kt.run("worker", "--drain")
        assert proxy.has_cut.is_set()

    kt.configure("keyturn", database=kt.database)
    job = kt.job(job["id"])
    assert (job["state"], job["counts"]["seen"]) == ("done", 100)
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.export("acme") == files
