"""Three workers, Kafka, Ceph and a table, with the application live and two workers in trouble."""

import contextlib
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS, new_database, server, wait_until
from kafka_peer import await_request, request_ids, rotation
from stores import Bucket, Table, numbered
from tink_peer import Reader, data_key

pytestmark = [pytest.mark.services, pytest.mark.slow]


@contextlib.contextmanager
def live_application(kt, bucket, table, model):
    """Runs the writer, and leaves in model what it says the stores must hold."""
    plan = {
        "tenant": "acme",
        "binary": kt.binary,
        "key": kt.json("datakey", "acme"),
        "bucket": [bucket.endpoint, bucket.name],
        "database": table.database,
        "model": model,
    }
    command = [sys.executable, Path(__file__).with_name("fleet_writer.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=kt.folder, env=kt.env, **pipes) as writer:
        print(json.dumps(plan), file=writer.stdin, flush=True)
        assert writer.stdout.readline() == "writing\n"
        yield
        output, _ = writer.communicate(timeout=PATIENCE_SECONDS)
        assert writer.returncode == 0, "the application found an item that it had not written"
        model.update(json.loads(output))


def rewritten_by(worker):
    return sum(map(int, re.findall(r"(\d+) rewritten", worker.log)))


def freeze_at_work(kt, worker):
    """Stops the worker at a moment when it holds shards, and returns them with their fences."""

    def catch():
        worker.signal(signal.SIGSTOP)
        held = kt.sql(
            "SELECT s.id, s.fence FROM keyturn.shards s JOIN keyturn.workers w ON w.id = s.worker"
            " WHERE w.name LIKE %s AND s.role = 2",
            (f"%:{worker.pid}",),
        )
        if not held:
            worker.signal(signal.SIGCONT)
        return held

    return set(wait_until(catch, "the worker to hold a shard"))


def assert_as_modelled(kt, stores, model):
    reader = Reader(kt, "acme")
    for place, store in stores.items():
        wanted = {name: text.encode() for name, text in model[place].items() if text is not None}
        assert store.opened(reader) == wanted


def test_a_fleet_rotates_a_live_tenant(kt, buses):
    kt.unconfigure("source files")
    bus = buses(partitions=3).attach(kt)
    bucket = Bucket(server("KEYTURN_TEST_RGW")).attach(kt)
    table = Table(new_database()).attach(kt)
    stores = {"bucket": bucket, "table": table}
    old = data_key(kt, "acme")
    model = {
        place: {
            name: content.decode() for name, content in store.fill(old, numbered(count)).items()
        }
        for place, store, count in [("bucket", bucket, 500), ("table", table, 1500)]
    }
    killed, frozen, steady = workers = [kt.worker("--threads", 2) for _ in range(3)]

    with live_application(kt, bucket, table, model):
        bus.send(rotation("fleet", max_items_per_second=40))
        wait_until(lambda: all(map(rewritten_by, workers)), "all three to have rewritten items")

        lost = freeze_at_work(kt, killed)
        killed.kill()
        lost |= freeze_at_work(kt, frozen)
        kt.run("jobs", "cap", "fleet", "--max-items-per-second", 150)
        fences = "SELECT id, fence FROM keyturn.shards"
        wait_until(lambda: not lost & set(kt.sql(fences)), "the lost shards to be taken over")
        frozen.signal(signal.SIGCONT)

        job = await_request(kt, "fleet")
        frozen.stop()

    assert job["counts"]["failed"] == 0
    for items in model.values():
        assert None in items.values()
        assert any(text and text.startswith("change") for text in items.values())
    assert_as_modelled(kt, stores, model)
    assert (request_ids(kt), bus.rejections()) == (["fleet"], [])
    wait_until(lambda: "job.done" in bus.event_types(job["id"]), "the job's last event")
    bus.await_committed(1)

    # What the application wrote behind the sweep, with its cached key, takes a second pass.
    kt.run("jobs", "retry", "fleet")
    kt.run("jobs", "cap", "fleet", "--max-items-per-second", 0)
    await_request(kt, "fleet")
    steady.stop()
    assert_as_modelled(kt, stores, model)
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]
    assert bucket.key_ids("acme") == table.key_ids("acme") == {kt.active_key_id("acme")}
