"""The audit log."""

import hashlib
import re

import psycopg
import pytest
from harness import new_database


def entries(kt, *flags):
    return kt.json("audit", "list", "--limit", 10000, *flags)


@pytest.fixture
def lived(kt):
    kt.load("acme", {"a": b"first"})
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("shred", "acme", "--reason", "x", "--yes", "--run")
    kt.run("datakey", "globex")
    return kt


def tamper(kt, *statements):
    with psycopg.connect(kt.database) as connection:
        connection.execute("SET session_replication_role = replica")
        for statement in statements:
            connection.execute(*statement if isinstance(statement, tuple) else [statement])


@pytest.mark.sanitized
def test_every_key_event_hold_hand_out_and_job_is_there_with_its_actor(kt):
    kt.configure("keyturn", key_database=new_database())
    key_id = kt.json("datakey", "acme")["key_id"]
    rotation = kt.json("rotate", "dek", "acme", "--run")
    kt.run("rotate", "kek", "acme", "--run")
    kt.run("rotate", "intermediate", "--run")
    kt.run("retire", "acme", "--run")
    kt.run("hold", "add", "acme", "--reason", "case 117")
    kt.run("hold", "remove", "acme", "--reason", "closed")
    kt.run("jobs", "cancel", kt.json("verify", "acme")["id"])
    kt.run("shred", "acme", "--reason", "ticket 1", "--yes", "--run")
    kt.run("source", "forget", "files")

    log = entries(kt)
    assert [entry["sequence"] for entry in log] == list(range(1, len(log) + 1))
    assert {entry["event"] for entry in log} == {
        *(f"dek.{e}" for e in "created handed-out superseded rewrapped retired destroyed".split()),
        *(f"kek.{e}" for e in "created superseded rewrapped destroyed".split()),
        *(f"intermediate.{e}" for e in "created superseded destroyed".split()),
        *(f"job.{e}" for e in "queued running done cancelled".split()),
        *"root.added hold.placed hold.removed erasure.scheduled erasure.destroyed".split(),
        *"record.written source.forgotten".split(),
    }

    operator = rotation["actor"]
    assert all(operator in e["actor"] for e in log if e["event"] != "job.running")
    story = [(e["event"], e["actor"]) for e in log if e["detail"].get("key_id") == key_id]
    assert story == [
        ("dek.created", operator),
        ("dek.handed-out", operator),
        ("dek.superseded", f"job 1 for {operator}"),
        ("dek.retired", f"job 4 for {operator}"),
        ("dek.destroyed", f"job 4 for {operator}"),
    ]
    assert entries(kt, "--tenant", "acme") == [e for e in log if e["tenant"] == "acme"]
    assert entries(kt, "--after", 5) == log[5:]
    assert kt.json("audit", "verify")["head"] == {"sequence": len(log), "hash": log[-1]["hash"]}


def test_a_fleets_events_share_entries_and_each_tenant_keeps_its_own_story(kt):
    fleet = [f"t{number:03}" for number in range(300)]
    kt.configure("source files", plaintext="allow")
    kt.run("encrypt", *fleet, "--run")
    kt.run("rotate", "kek", "t007", "--run")
    start = entries(kt)[-1]["sequence"]
    kt.run("rotate", "kek", "--all", "--run")
    kt.run("rotate", "intermediate", "--run")

    log = entries(kt, "--after", start)
    events = ["kek.superseded", "kek.created", "dek.rewrapped", "kek.destroyed", "kek.rewrapped"]
    for event in events:
        alike = [entry for entry in log if entry["event"] == event]
        named = [name for e in alike for name in e["detail"].get("tenants", [e["tenant"]])]
        assert (sorted(named), len(alike)) == (fleet, 3), event

    for tenant, version in (("t007", 3), ("t299", 2)):
        story = entries(kt, "--tenant", tenant, "--after", start)
        assert [(e["event"], e["tenant"]) for e in story] == [(e, tenant) for e in events]
        assert story[1]["detail"] == {"version": version, "intermediate_version": 1}
    assert "kek.created for 249 tenants by" in kt.run("audit", "list").out
    kt.run("audit", "verify")


def test_a_put_is_one_hand_out(kt):
    kt.run("put", "acme", "a", stdin=b"content")
    assert [entry["event"] for entry in entries(kt)].count("dek.handed-out") == 1


def test_an_event_is_chained_once_even_if_its_removal_is_lost(kt):
    kt.run("datakey", "acme")
    kt.sql("INSERT INTO keyturn_keys.key_events (event, detail) VALUES ('probe', '{}')")
    kt.sql("CREATE TABLE kept AS TABLE keyturn_keys.key_events")
    before = entries(kt)
    kt.sql("INSERT INTO keyturn_keys.key_events OVERRIDING SYSTEM VALUE TABLE kept")
    assert entries(kt) == before and before[-1]["event"] == "probe"


def test_it_is_append_only(lived):
    for statement in ("UPDATE {} SET entry = ''", "DELETE FROM {}", "TRUNCATE {}"):
        with pytest.raises(psycopg.errors.RaiseException, match="append-only"):
            lived.sql(statement.format("keyturn.audit"))


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("UPDATE keyturn.audit SET entry = entry || ' ' WHERE sequence = 4", "entry 4 .* edited"),
        ("DELETE FROM keyturn.audit WHERE sequence = 1", "entry 1 .* removed"),
        ("DELETE FROM keyturn.audit WHERE sequence = 7", "entry 7 .* removed"),
        ("DELETE FROM keyturn.audit a USING keyturn.audit_head h WHERE a.hash = h.hash", "removed"),
    ],
)
def test_an_edited_or_removed_entry_is_found(lived, statement, words):
    lived.run("audit", "verify")
    tamper(lived, statement)
    assert re.search(words, lived.run("audit", "verify", code=1).err)


def test_a_receipt_catches_a_chain_that_was_rewritten_whole(lived):
    def rechain(edit):
        link = bytes(32)
        for sequence, entry in lived.sql("SELECT sequence, entry FROM keyturn.audit ORDER BY 1"):
            link = hashlib.sha256(link + edit(entry).encode()).digest()
            change = "UPDATE keyturn.audit SET entry = %s, hash = %s WHERE sequence = %s"
            tamper(lived, (change, [edit(entry), link, sequence]))
        tamper(lived, ("UPDATE keyturn.audit_head SET hash = %s", [link]))

    rechain(lambda entry: entry)
    assert lived.json("audit", "verify")["pins"] == 1
    rechain(lambda entry: entry.replace("dek.handed-out", "nothing"))
    assert "the receipt" in lived.run("audit", "verify", code=1).err
