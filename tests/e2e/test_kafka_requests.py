"""Requests that come through Kafka: each becomes one job, or one notice in the rejected topic."""

import json
import signal

import pytest
from harness import sample_files, server, wait_until
from kafka_peer import await_log, await_request, original_of, request_ids, rotation

pytestmark = pytest.mark.services

FILES = sample_files(3)


@pytest.mark.sanitized
def test_a_request_is_carried_out_and_committed(kt, buses):
    bus = buses().attach(kt)
    kt.load("acme", FILES)
    bus.send(b"\xef\xbb\xbf" + json.dumps(rotation("ticket-1")).encode() + b"\r\n")
    kt.run("worker", "--drain")

    job = kt.job("ticket-1")
    assert (job["state"], job["counts"]["rewritten"]) == ("done", 3)
    assert job["actor"] == f"kafka, topic {bus.topics['topic']}, partition 0, offset 0"
    assert kt.export("acme") == FILES
    assert bus.committed() == 1
    assert bus.rejections() == []
    assert bus.event_types(job["id"]) == ["job.created", "job.running", "job.done"]


@pytest.mark.sanitized
def test_bad_messages_are_rejected_and_the_partition_moves_on(kt, buses):
    kt.load("acme", FILES)
    kt.load("gone", FILES)
    kt.run("shred", "gone", "--reason", "asked", "--now", "--yes", "--run", "--id", "taken")
    bus = buses().attach(kt, max_message_size="64KiB")
    bad = [
        (b"rotate acme", "not valid JSON"),
        (b'{"kind":"verify","tenant":"acme"} {}', "not valid JSON"),
        (b'{"kind":"verify","tenant":"acme","tenant":"other"}', "duplicate"),
        (b'{"kind":"verify","tenant":"acme"}\0', "NUL"),
        (b'{"kind":"verify","tenant":"acme\\u0000x"}', "NUL"),
        (b'{"kind":"verify","tenant":"\xff"}', "not UTF-8"),
        (b"[" * 5000, "not valid JSON"),
        (None, "no value"),
        (b"", "no value"),
        (b"null", "JSON object"),
        (rotation("a", tenant=None), '"tenant" must be a string'),
        (rotation("b", lazzy=True), 'unknown field "lazzy"'),
        (rotation("c", offline=True), "command line only"),
        (rotation("d", tenant="nobody"), "nobody"),
        (rotation("e", tenant="gone"), "shredded"),
        (rotation("f", tenant="../acme"), "tenant"),
        (rotation("taken"), "already stands for other work"),
        (rotation("i" * 40_000), "request id"),
        (rotation("g", kind="retire"), "retire is not allowed"),
        (rotation("h", kind="shred", reason="why"), "shred is not allowed"),
        ({"kind": "rotate-root", "root": "next"}, 'no root "next"'),
        (b"x" * 900_000, "900000 bytes"),
    ]
    values = [json.dumps(v).encode() if isinstance(v, dict) else v for v, _ in bad]
    bus.send(*values, rotation("good"))
    kt.run("worker", "--drain")

    assert request_ids(kt) == ["taken", "good"]
    assert bus.committed() == len(bad) + 1
    notices = bus.rejections()
    for offset, (notice, value, (_, reason)) in enumerate(zip(notices, values, bad, strict=True)):
        assert reason in notice["reason"]
        assert notice["origin"]["topic"] == bus.topics["topic"]
        assert (notice["origin"]["partition"], notice["origin"]["offset"]) == (0, offset)
        assert original_of(notice) == (value and value[:16384])
        assert notice["original"]["size"] == len(value or b"")
        assert notice["original"]["is_cut"] == (len(value or b"") > 16384)
    assert [n["status"] for n in notices if n["request_id"] == "taken"] == ["refused"]


def test_allow_names_the_only_kinds_that_are_taken(kt, buses):
    bus = buses().attach(kt, allow="shred, verify")
    kt.load("acme", FILES)
    bus.send(
        rotation("turn"),
        rotation("hasty", kind="shred", reason="asked", now=True),
        rotation("erase", kind="shred", reason="asked"),
    )
    kt.run("worker", "--drain")
    assert [notice["request_id"] for notice in bus.rejections()] == ["turn", "hasty"]
    assert kt.job("erase")["state"] == "done"
    kt.run("get", "acme", next(iter(FILES)), code=4)


def test_a_message_without_an_id_is_known_by_its_position(kt, buses):
    bus = buses().attach(kt)
    kt.load("acme", FILES)
    nameless = {"kind": "rotate-dek", "tenant": "acme"}
    bus.send(nameless, nameless, timestamp_ms=1_900_000_000)
    kt.run("worker", "--drain")
    first = request_ids(kt)
    assert len(set(first)) == 2

    # Another group is sent all of it again.
    kt.configure("kafka", group=f"{bus.group}-again", allow="verify")
    assert "is job 2" in kt.run("worker", "--drain").err
    assert request_ids(kt) == first
    assert len(kt.deks("acme")) == 3
    assert bus.rejections() == []


def test_two_workers_get_one_request_at_once(kt, buses):
    bus = buses(partitions=2).attach(kt)
    kt.load("acme", FILES)
    workers = [kt.worker(), kt.worker()]
    bus.await_members(2)

    # Both have looked for the id, and found nothing, before either can add it.
    with kt.connect() as gate:
        gate.execute("LOCK keyturn.requests IN SHARE MODE")
        bus.send(rotation("once"), partition=0)
        bus.send(rotation("once"), partition=1)
        waiting = (
            "SELECT 1 FROM pg_locks WHERE relation = 'keyturn.requests'::regclass AND NOT granted"
        )
        wait_until(lambda: len(kt.sql(waiting)) == 2, "both workers to insert")

    await_request(kt, "once")
    bus.await_committed(2)
    assert request_ids(kt) == ["once"]
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]
    assert all("is job 1 " in worker.log for worker in workers)


def test_drain_reads_every_partition_to_its_end(kt, buses):
    bus = buses(partitions=3).attach(kt)
    kt.load("acme", FILES)
    for partition in (0, 2):
        requests = [rotation(f"r{partition}-{i}", kind="verify") for i in range(15)]
        bus.send(*requests, partition=partition)
    kt.run("worker", "--drain")

    assert bus.committed() == 30
    assert kt.sql("SELECT state, count(*) FROM keyturn.jobs GROUP BY 1") == [("done", 30)]
    assert [i for i in request_ids(kt) if i.startswith("r2")] == [f"r2-{i}" for i in range(15)]
    assert sum(event["type"] == "job.done" for event in bus.events()) == 30


@pytest.mark.slow
def test_a_job_that_outlasts_the_poll_interval_runs_once(kt, buses):
    bus = buses(partitions=2).attach(kt, **{"rdkafka.max.poll.interval.ms": 3000})
    files = kt.load("acme", sample_files(14))
    workers = [kt.worker(), kt.worker()]
    bus.await_members(2)
    bus.send(rotation("long", max_items_per_second=2))

    bus.await_committed(1)
    job = await_request(kt, "long")
    assert kt.sql("SELECT ended_at - created_at > '3s' FROM keyturn.jobs") == [(True,)]
    assert job["counts"]["rewritten"] == len(files)
    assert len(kt.deks("acme")) == 2
    assert sum(worker.log.count("is job 1 ") for worker in workers) == 1


@pytest.mark.slow
def test_a_worker_that_was_put_out_of_the_group_comes_back(kt, buses):
    bus = buses().attach(kt, **{"rdkafka.max.poll.interval.ms": 3000})
    kt.load("acme", FILES)
    worker = kt.worker()
    bus.await_members(1)
    worker.signal(signal.SIGSTOP)
    bus.send(rotation("meanwhile"))
    bus.await_members(0)
    worker.signal(signal.SIGCONT)

    await_request(kt, "meanwhile")
    bus.await_committed(1)


@pytest.mark.slow
def test_a_fatal_client_error_is_survived(kt, buses):
    """A second member with the same static id makes the broker fence the first for good."""
    bus = buses().attach(kt, **{"rdkafka.group.instance.id": "twin"})
    kt.load("acme", FILES)
    first = kt.worker()
    bus.await_members(1)
    second = kt.worker()
    await_log(first, "fenced")
    second.kill()

    bus.send(rotation("after"))
    await_request(kt, "after")
    bus.await_committed(1)
    first.stop()


def secure(**changes):
    settings = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": server("KEYTURN_TEST_KAFKA_CA"),
        "sasl.mechanism": "PLAIN",
        "sasl.username": server("KEYTURN_TEST_KAFKA_USER"),
        "sasl.password": "${KEYTURN_TEST_KAFKA_PASSWORD}",
    } | {name.replace("_", "."): value for name, value in changes.items()}
    passed = {f"rdkafka.{name}": value for name, value in settings.items()}
    return passed | {"brokers": server("KEYTURN_TEST_KAFKA_SASL")}


def test_sasl_over_tls(kt, buses):
    bus = buses().attach(kt, **secure())
    kt.load("acme", FILES)
    bus.send(b"nonsense", rotation("secure"))
    log = kt.run("worker", "--drain").err
    assert bus.event_types(kt.job("secure")["id"])[-1] == "job.done"
    assert len(bus.rejections()) == 1
    assert server("KEYTURN_TEST_KAFKA_PASSWORD") not in log + kt.run("doctor").out


def test_a_refused_login_is_explained_without_the_password(kt, buses):
    bus = buses().attach(kt, **secure(sasl_password="not-the-password"))
    kt.configure("keyturn", patience="2s")
    said = kt.run("worker", "--drain", code=5).err + kt.run("doctor", code=2).out
    assert "check rdkafka.sasl.mechanism" in said
    assert "not-the-password" not in said

    bus.attach(kt, **secure(ssl_ca_location=None))
    assert "rdkafka.ssl.ca.location" in kt.run("doctor", code=2).out

    bus.attach(kt, **secure(sasl_mechanism="SCRAM-SHA-256"))
    result = kt.run("doctor", code=(0, 2))
    assert ("SCRAM fails against Kafka 4" in result.out) == (result.code == 2)
