"""keyturn doctor: it finds what is wrong, says how to fix it, and changes nothing."""

import socket
import uuid

import psycopg
import pytest
from harness import new_database, read_tree, sample_files, server, sql, wait_until
from stores import Bucket, Table

FILES = sample_files(2)


def examine(kt, code=0):
    """The findings by subject and check."""
    report = kt.json("doctor", code=code)
    assert report["ok"] == (code == 0)
    assert all(check["hint"] for check in report["checks"] if check["result"] != "ok")
    return {(check["subject"], check["check"]): check for check in report["checks"]}


def failed(findings):
    return {name for name, check in findings.items() if check["result"] == "failed"}


@pytest.fixture
def dead_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield unused.getsockname()[1]


def test_a_new_workspace_passes_and_stays_untouched(kt):
    before = read_tree(kt.folder)
    lines = kt.run("doctor").out.splitlines()
    findings = examine(kt)
    assert len(lines) == len(findings)
    assert "none yet" in findings["ledger", "schema"]["message"]
    assert findings["key database", "durability"]["result"] == "warning"
    assert kt.sql("SELECT 1 FROM pg_namespace WHERE nspname LIKE 'keyturn%'") == []
    assert read_tree(kt.folder) == before


def test_the_embedded_database_passes_without_a_warning(workspaces):
    kt = workspaces("embedded")
    kt.load("acme", FILES)
    assert {check["result"] for check in examine(kt).values()} == {"ok"}


@pytest.mark.sanitized
def test_it_goes_on_after_a_failure_and_exits_with_the_worst(kt, dead_port):
    kt.load("acme", FILES)
    table = Table(new_database())
    table.attach(kt, database=f"host=127.0.0.1 port={dead_port} password=hunter2")
    assert failed(examine(kt, code=5)) == {("source secrets", "connection")}

    (kt.folder / "root.key").unlink()
    assert ("root main", "key") in failed(examine(kt, code=2))

    kt.run("keygen", "root.key")
    kt.objects.rename(kt.folder / "away")
    kt.objects.mkdir()
    assert failed(examine(kt, code=3)) == {
        ("root main", "key"),
        ("source files", "marker"),
        ("source secrets", "connection"),
    }
    assert "hunter2" not in kt.run("doctor", code=3).out


def test_a_bad_config_is_a_finding(kt):
    kt.configure("kafka", brokers="127.0.0.1:1", topic="jobs")
    assert "needs rejected" in examine(kt, code=2)["config", "settings"]["message"]
    assert "needs rejected" in kt.run("status", code=2).err


def test_databases(kt, dead_port):
    kt.load("acme", FILES)
    kt.configure("keyturn", key_database=f"host=127.0.0.1 port={dead_port}")
    findings = examine(kt, code=5)
    assert failed(findings) == {("key database", "connection")}
    assert findings["source files", "listing"]["result"] == "ok"

    kt.configure("keyturn", key_database=new_database())
    assert failed(examine(kt, code=3)) == {("key database", "pairing")}

    kt.configure("keyturn", database=new_database(), key_database=kt.database)
    assert "ledger is new" in examine(kt, code=3)["key database", "pairing"]["message"]

    read_only = f"{kt.database} options=-cdefault_transaction_read_only=on"
    kt.configure("keyturn", database=read_only, key_database=None)
    assert ("ledger", "primary") in failed(examine(kt, code=2))


def test_schemas(kt):
    role = f"r{uuid.uuid4().hex}"
    kt.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'pw'")
    kt.configure("keyturn", database=f"{kt.database} user={role} password=pw")
    assert "may not create" in examine(kt, code=2)["ledger", "schema"]["message"]

    kt.configure("keyturn", database=kt.database)
    kt.run("status")
    kt.sql("DELETE FROM keyturn.migrations WHERE version > 1")
    assert "db migrate" in examine(kt, code=2)["ledger", "schema"]["hint"]

    kt.sql("INSERT INTO keyturn.migrations VALUES (1000)")
    assert failed(examine(kt, code=3)) == {("ledger", "schema")}


def test_an_asynchronous_replica_of_the_keys_is_a_warning(workspaces, own_server):
    conninfo = own_server("postgres").env["KEYTURN_TEST_DATABASE"]
    kt = workspaces(new_database(conninfo))
    assert ("key database", "replicas") not in examine(kt)

    with psycopg.connect(kt.database, replication="database", autocommit=True):
        wait_until(lambda: sql(conninfo, "SELECT 1 FROM pg_stat_replication"), "the replica")
        assert examine(kt)["key database", "replicas"]["result"] == "warning"


def test_a_root_matters_only_while_keys_are_under_it(kt):
    kt.load("acme", FILES)
    kt.run("keygen", "next.key")
    (kt.folder / "next.key").chmod(0o644)
    kt.configure("root next", type="file", path="next.key")
    kt.configure("keyturn", root="next")
    main = kt.unconfigure("root main")
    findings = examine(kt, code=2)
    assert failed(findings) == {("root main", "key")}
    assert "chmod 600" in findings["root next", "permissions"]["hint"]

    kt.configure("root main", **main)
    kt.run("rotate", "root", "next", "--run")
    (kt.folder / "root.key").unlink()
    assert examine(kt)["root main", "key"]["result"] == "warning"


def test_a_recorded_source_that_is_astray(kt):
    kt.load("acme", FILES)
    (kt.folder / "elsewhere").mkdir()
    kt.configure("source files", path="elsewhere")
    assert "now points to" in examine(kt, code=3)["source files", "record"]["message"]

    kt.unconfigure("source files")
    assert "source forget files" in examine(kt, code=3)["source files", "record"]["hint"]


def test_a_table_with_too_few_privileges(kt):
    role = f"r{uuid.uuid4().hex}"
    table = Table(new_database())
    table.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'pw'; GRANT SELECT ON secrets TO {role}")
    table.attach(kt, database=f"{table.database} user={role} password=pw")
    with psycopg.connect(table.database) as application:
        application.execute("INSERT INTO secrets VALUES ('acme', '1', NULL)")
        report = kt.json("doctor", code=(1, 2, 3))
    lacking = {check["check"] for check in report["checks"] if check["result"] == "failed"}
    assert lacking == {"replacing", "open writes"}

    table.sql(f"GRANT UPDATE ON secrets TO {role}; GRANT pg_read_all_stats TO {role}")
    examine(kt)


@pytest.mark.services
def test_buckets(kt):
    bucket = Bucket(server("KEYTURN_TEST_RGW")).attach(kt)
    assert examine(kt)["source uploads", "replacing"]["result"] == "ok"
    assert bucket.keys() == []

    bucket.attach(kt, bucket=f"{bucket.name}-not")
    assert bucket.name in kt.run("doctor", code=(1, 2)).out

    Bucket(server("KEYTURN_TEST_RGW"), versioned=True).attach(kt)
    assert failed(examine(kt, code=3)) == {("source uploads", "replacing")}


@pytest.mark.services
@pytest.mark.sanitized
def test_brokers_and_topics(kt, buses, dead_port):
    bus = buses(partitions=2, missing=["events"]).attach(kt)
    findings = examine(kt, code=2)
    assert failed(findings) == {(f"topic {bus.topics['events']}", "metadata")}
    assert findings[f"topic {bus.topics['topic']}", "metadata"]["message"] == "2 partitions"

    bus.create("events")
    assert examine(kt)[f"group {bus.group}", "offsets"]["result"] == "ok"

    kt.configure("keyturn", patience="1s")
    bus.attach(kt, brokers=f"127.0.0.1:{dead_port}")
    assert failed(examine(kt, code=5)) == {("kafka", "connection")}
