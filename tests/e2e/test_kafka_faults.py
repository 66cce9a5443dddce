"""Outages of the broker, of a topic and of the ledger delay, and lose nothing."""

import pytest
from harness import new_database, sample_files, wait_until
from kafka_peer import await_log, await_request, request_ids, rotation

pytestmark = [pytest.mark.services, pytest.mark.slow]

FILES = sample_files(3)
HELD_UP = "taking requests from Kafka is held up"


@pytest.mark.sanitized
def test_a_rejection_is_delivered_before_its_offset_is_committed(kt, buses):
    bus = buses(missing=["rejected"]).attach(kt, **{"rdkafka.message.timeout.ms": 1500})
    kt.load("acme", FILES)
    bus.send(rotation("before"), b"nonsense", rotation("behind"))
    kt.configure("keyturn", patience="1s")
    assert bus.topics["rejected"] in kt.run("worker", "--drain", code=5).err
    assert (bus.committed(), request_ids(kt)) == (1, ["before"])

    worker = kt.worker()
    await_log(worker, HELD_UP)
    bus.create("rejected")
    await_request(kt, "behind")
    bus.await_committed(3)
    assert {notice["origin"]["offset"] for notice in bus.rejections()} == {1}
    worker.stop()


def test_events_wait_for_their_topic(kt, buses):
    bus = buses(missing=["events"]).attach(kt, **{"rdkafka.message.timeout.ms": 1500})
    kt.load("acme", FILES)
    bus.send(rotation("first"))
    kt.configure("keyturn", patience="1s")
    assert "gave up publishing events" in kt.run("worker", "--drain", code=5).err
    assert kt.job("first")["state"] == "done"

    kt.configure("keyturn", patience=None)
    bus.create("events")
    kt.run("worker", "--drain")
    assert bus.event_types(1) == ["job.created", "job.running", "job.done"]


def test_a_worker_waits_for_its_topic(kt, buses):
    bus = buses(missing=["topic"]).attach(kt)
    kt.load("acme", FILES)
    kt.configure("keyturn", patience="1s")
    assert "create the topic" in kt.run("worker", "--drain", code=5).err
    await_log(kt.worker(), "create the topic")
    bus.create("topic")
    bus.send(rotation("first"))
    await_request(kt, "first")


def test_a_ledger_outage_rejects_nothing_and_commits_nothing(workspaces, own_server, buses):
    postgres = own_server("postgres")
    kt = workspaces(new_database(postgres.env["KEYTURN_TEST_DATABASE"]))
    bus = buses(partitions=2).attach(kt)
    kt.load("acme", FILES)
    workers = [kt.worker(), kt.worker()]
    bus.await_members(2)

    postgres.tell("crash")
    wanted = [f"r{partition}-{i}" for partition in (0, 1) for i in range(3)]
    for name in wanted:
        bus.send(rotation(name, kind="verify"), partition=int(name[1]))
    for worker in workers:
        await_log(worker, HELD_UP)

    # Only a consumer that still polls can take part in the rebalance.
    workers[0].kill()
    bus.await_members(1)
    assert bus.committed() == 0

    postgres.tell("resume")
    bus.await_committed(6)
    assert sorted(request_ids(kt)) == wanted
    assert bus.rejections() == []
    assert workers[1].log.count(HELD_UP) <= 2


def test_a_broker_crash_delays_and_loses_nothing(kt, own_server, buses):
    broker = own_server("kafka")
    bus = buses(address=broker.env["KEYTURN_TEST_KAFKA"]).attach(kt)
    kt.load("acme", FILES)
    staying, leaving = kt.worker(), kt.worker()
    bus.await_members(2)
    bus.send(rotation("before"))
    await_request(kt, "before")
    bus.close()

    broker.tell("crash")
    assert kt.json("rotate", "dek", "acme", "--id", "during", "--wait")["state"] == "done"
    await_log(staying, HELD_UP)
    leaving.stop()
    kt.configure("keyturn", patience="1s")
    assert "gave up" in kt.run("worker", "--drain", code=5).err
    assert kt.sql("SELECT 1 FROM keyturn.outbox")

    broker.tell("resume")
    bus.connect()
    bus.send(rotation("after"))
    await_request(kt, "after")
    bus.await_committed(2)
    wait_until(lambda: not kt.sql("SELECT 1 FROM keyturn.outbox"), "an empty outbox")
    assert request_ids(kt) == ["before", "during", "after"]
    assert len(kt.deks("acme")) == 4
    for job_id in (1, 2, 3):
        assert bus.event_types(job_id) == ["job.created", "job.running", "job.done"]
    await_log(staying, "taking requests from Kafka works again")
    assert staying.log.count("is held up") <= 6
    staying.stop()
