"""Events on their way from the ledger's outbox to Kafka."""

import json
import re
import signal

import pytest
from harness import sample_files, wait_until

pytestmark = pytest.mark.services

FILES = sample_files(3)
KNOWN_ERASURES = ("erasure.scheduled", "erasure.cancelled", "erasure.destroyed")


def waiting_events(kt):
    return kt.sql("SELECT count(*) FROM keyturn.outbox")[0][0]


def events_only(kt, bus):
    return bus.attach(kt, topic=None, rejected=None)


def test_nothing_is_recorded_until_events_are_configured(kt, buses):
    kt.load("acme", FILES)
    kt.run("rotate", "dek", "acme", "--run")
    assert waiting_events(kt) == 0

    bus = events_only(kt, buses())
    kt.run("status")
    section = kt.unconfigure("kafka")
    job = kt.json("verify", "acme", "--run")
    assert "events are waiting" in kt.run("doctor").out

    kt.configure("kafka", **section)
    kt.run("worker", "--drain")
    assert {event["job_id"] for event in bus.events()} == {job["id"]}
    assert waiting_events(kt) == 0


@pytest.mark.sanitized
def test_job_events_follow_the_schema(kt, buses):
    bus = events_only(kt, buses(partitions=3))
    tenant = 'ac"mé'
    kt.load(tenant, FILES)
    job = kt.json("rotate", "dek", tenant, "--id", "ticket")
    kt.run("jobs", "pause", "ticket")
    kt.run("jobs", "resume", "ticket", "--run")
    kt.run("rotate", "intermediate", "--run")
    kt.objects.rename(kt.folder / "away")
    kt.objects.mkdir()
    failed = kt.json("verify", tenant, "--run", code=(1, 3))
    kt.run("worker", "--drain")

    steps = ["created", "paused", "queued", "running", "done"]
    assert bus.event_types(job["id"]) == [f"job.{step}" for step in steps]
    last = {event["job_id"]: event for event in bus.events()}
    done = last[job["id"]]
    assert set(done) == {"schema", "id", "type", "time", "tenant", "job_id", "job"}
    assert (done["schema"], done["tenant"], done["job"]["request_id"]) == (1, tenant, "ticket")
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z", done["time"])
    assert done["job"]["counts"].items() <= kt.job("ticket")["counts"].items()
    assert (done["job"]["counts"]["rewritten"], done["job"]["error"]) == (3, None)
    assert last[failed["id"]]["type"] == "job.failed"
    assert "lost its marker" in last[failed["id"]]["job"]["error"]

    keys = {(json.loads(r.value)["tenant"], r.key.decode()) for r in bus.records("events")}
    assert keys == {(tenant, tenant), (None, "job/2")}


def test_erasure_events(kt, buses):
    bus = events_only(kt, buses())
    kt.load("acme", FILES)
    kt.configure("keyturn", shred_after="1h")
    regretted = kt.json("shred", "acme", "--reason", "slip", "--yes", "--run", code=6)
    kt.run("jobs", "cancel", regretted["id"])
    meant = kt.json("shred", "acme", "--reason", "asked", "--yes", "--now", "--run")
    kt.run("jobs", "retry", meant["id"], "--run")
    kt.run("worker", "--drain")

    erasures = [e for e in bus.events() if e["type"] in KNOWN_ERASURES]
    erasures.sort(key=lambda event: event["job_id"])
    assert [(e["type"], e["erasure"]["reason"]) for e in erasures] == [
        ("erasure.scheduled", "slip"),
        ("erasure.cancelled", "slip"),
        ("erasure.scheduled", "asked"),
        ("erasure.destroyed", "asked"),
    ]
    assert {event["tenant"] for event in erasures} == {"acme"}
    assert erasures[0]["erasure"]["due_at"] > erasures[3]["erasure"]["destroyed_at"]


def test_an_event_that_commits_late_is_not_skipped(kt, buses):
    bus = events_only(kt, buses())
    kt.worker()
    with kt.connect() as slow, kt.connect() as undone:
        slow.execute("SELECT keyturn.add_event('test.slow', 'acme', NULL, NULL)")
        undone.execute("SELECT keyturn.add_event('test.undone', 'acme', NULL, NULL)")
        undone.rollback()
        kt.sql("""SELECT keyturn.add_event('test.quick', 'other', NULL, '{"n": 1}')""")
        assert wait_until(bus.events, "the quick event")[0]["n"] == 1
    wait_until(lambda: waiting_events(kt) == 0, "an empty outbox")
    assert [event["type"] for event in bus.events()] == ["test.quick", "test.slow"]


@pytest.mark.slow
def test_order_is_kept_when_the_publisher_freezes(kt, buses):
    bus = events_only(kt, buses(partitions=2))
    first = kt.worker()
    kt.sql(
        "SELECT keyturn.add_event('test.count', 't' || n % 2, NULL, jsonb_build_object('n', n))"
        " FROM generate_series(1, 1000) n"
    )
    wait_until(lambda: waiting_events(kt) < 1000, "the first events")
    first.signal(signal.SIGSTOP)
    kt.worker()
    kt.worker()
    left = waiting_events(kt)
    wait_until(lambda: waiting_events(kt) <= max(left - 50, 0), "another publisher")
    first.signal(signal.SIGCONT)
    wait_until(lambda: waiting_events(kt) == 0, "an empty outbox")

    events = bus.events()
    assert [e["n"] for e in events if e["tenant"] == "t1"] == list(range(1, 1001, 2))
    assert [e["n"] for e in events if e["tenant"] == "t0"] == list(range(2, 1001, 2))
