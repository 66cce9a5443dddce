"""The embedded default through the binary, and its dumps."""

import json
import shutil
import subprocess
import uuid

import pytest
from harness import new_database, sample_files, server, sql


@pytest.mark.parametrize("account", ["root", "ordinary"], indirect=True)
def test_works_in_a_long_path_under_a_private_home(account):
    folder = account.home.joinpath(*["it's a löng name " * 5] * 6)
    account.run("init", folder)
    assert not (folder / ".keyturn").exists()

    def run(*args, **options):
        return account.run(*args, cwd=folder, **options).out

    run("put", "acme", "a", stdin=b"kept")
    run("rotate", "dek", "acme", "--run")
    assert (folder / ".keyturn").stat().st_mode & 0o777 == 0o700
    assert json.loads(run("--json", "db", "stop")) == {"was_running": True}
    assert json.loads(run("--json", "db", "stop")) == {"was_running": False}
    assert account.run("-c", folder / "keyturn.ini", "get", "acme", "a").out == "kept"
    assert "acme" in run("db", "dump")


@pytest.fixture
def backed_up(workspaces):
    """A workspace with some history, its files, and its dump."""
    kt = workspaces("embedded")
    files = kt.load("acme", sample_files(20))
    kt.load("gone", {"a": b"1"})
    kt.run("rotate", "dek", "acme", "--run", "--id", "before")
    kt.run("shred", "gone", "--reason", "asked", "--yes", "--run")
    return kt, files, kt.run("db", "dump").bytes


def check_restored(kt, files):
    assert kt.export("acme") == files
    assert kt.job("before")["state"] == "done"
    assert "shredded" in kt.run("get", "gone", "a", code=4).err
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "destroyed", "active"]
    assert kt.export("acme") == files


@pytest.mark.slow
def test_dump_is_restored_into_a_new_workspace(backed_up):
    kt, files, dump = backed_up
    kt.run("db", "stop")
    shutil.rmtree(kt.folder / ".keyturn")

    assert kt.run("db", "shell", stdin=dump).err == ""
    check_restored(kt, files)


@pytest.mark.slow
def test_dump_over_live_keys_fails_and_changes_nothing(backed_up):
    kt, files, dump = backed_up
    assert "already exists" in kt.run("db", "shell", stdin=dump, code=1).err
    check_restored(kt, files)


@pytest.mark.slow
def test_dump_is_restored_into_an_external_server(backed_up):
    kt, files, dump = backed_up
    database = new_database()
    role = f"e2e_{uuid.uuid4().hex}"
    sql(database, f"CREATE ROLE {role} LOGIN PASSWORD 'test'")
    sql(database, f"ALTER DATABASE {database.split('dbname=')[-1]} OWNER TO {role}")
    database += f" user={role} password=test"

    psql = [f"{server('KEYTURN_TEST_PG_BIN')}/psql", "-Xq", "-v", "ON_ERROR_STOP=1"]
    subprocess.run([*psql, "--single-transaction", "-f", "-", database], input=dump, check=True)
    kt.run("db", "stop")
    kt.configure("keyturn", database=database)

    check_restored(kt, files)
    assert "pg_dump" in kt.run("db", "dump", code=2).err
