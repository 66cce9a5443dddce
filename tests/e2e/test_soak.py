"""One worker does hundreds of jobs of every kind, and ends up holding what it held at the start."""

import struct
import subprocess
import sys
from pathlib import Path

import pytest
from harness import server, wait_until, write_tree
from stores import Bucket, Table

sys.path.append(str(Path(__file__).parents[1] / "servers"))
from fault_proxy import FaultProxy

pytestmark = [pytest.mark.slow, pytest.mark.services]

WARM_UP_ROUNDS = 2
ROUNDS = 8
ROUNDS_PER_ROOT = 4
ATTEMPTS = 10

# Pools keep as many connections as were ever needed at once. A leak of one descriptor, thread or
# connection in each round is beyond this; and so is one block, or a kilobyte, in each job.
SLACK = {"descriptors": 4, "threads": 0, "connections": 3, "blocks": 60, "bytes": 80_000}

OF_THE_WORKER = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = %s"


class Soak:
    def __init__(self, kt, proxy, bucket):
        self.kt = kt
        self.proxy = proxy
        self.stores = [
            bucket.attach(kt, endpoint=proxy.url, plaintext="allow", transfers=1),
            Table(kt.database).attach(kt, plaintext="allow"),
        ]
        self.rounds = 0
        kt.configure("source files", plaintext="allow")
        kt.configure("keyturn", lease="10s", after_new_key='"test ! -e fail-$KEYTURN_JOB"')
        for number in range(0, WARM_UP_ROUNDS + ROUNDS, ROUNDS_PER_ROOT):
            kt.run("keygen", f"{number}.key")
            kt.configure(f"root r{number}", type="file", path=f"{number}.key")

        self.fill("acme")
        self.fill("damaged")
        kt.run("encrypt", "acme", "damaged", "--run")
        sealed = kt.stored("damaged")["a"][:-1]
        write_tree(kt.objects / "damaged", {"a": sealed})
        for store in self.stores:
            store.put("damaged", "a", sealed)

    def fill(self, tenant):
        write_tree(self.kt.objects / tenant, {"a": b"content"})
        for store in self.stores:
            store.put(tenant, "a", b"content")

    def start_worker(self, **variables):
        usual = self.kt.env
        self.kt.env = usual | variables | {"PGAPPNAME": "soaked"}
        # With more threads, how far the pools for S3 have grown would be a matter of chance.
        self.worker = self.kt.worker("--threads", 1)
        self.kt.env = usual

    def cut_connections(self):
        self.kt.sql(f"SELECT pg_terminate_backend(pid, 60000) {OF_THE_WORKER}", ("soaked",))

    def await_jobs(self):
        open_jobs = "SELECT id FROM keyturn.jobs WHERE ended_at IS NULL"
        wait_until(lambda: not self.kt.sql(open_jobs), "the jobs to end")

    def run_round(self):
        kt, tenant = self.kt, f"tenant{self.rounds}"
        if self.rounds % ROUNDS_PER_ROOT == 0:
            kt.run("rotate", "root", f"r{self.rounds}")
        self.fill(tenant)
        kt.run("datakey", tenant)
        kt.run("encrypt", tenant)
        kt.run("rotate", "dek", "acme", "damaged")
        kt.run("retire", "acme")
        kt.run("verify", "damaged")
        for _ in range(4):
            kt.run("rotate", "intermediate")
            kt.run("rotate", "kek", "--all")
            kt.run("rotate", "dek", tenant, "--lazy")
        if self.rounds % 3 == 0:
            self.proxy.set_rules([{"times": 1, "hang_up": True}, {"times": 1, "status": 503}])
            self.cut_connections()

        # These wait behind a job that would never end.
        endless = kt.json("verify", "acme", "--max-bytes-per-second", 1)["id"]
        doomed = kt.json("rotate", "kek", "acme")["id"]
        (kt.folder / f"fail-{doomed}").touch()
        kt.run("rotate", "kek", "acme")
        kt.run("jobs", "cancel", endless)
        self.await_jobs()

        kt.run("shred", tenant, "--reason", "soak", "--purge", "--yes")
        self.await_jobs()
        self.rounds += 1

    def outcomes(self):
        jobs = self.kt.json("jobs", "list", "--limit", 1000)
        return len(jobs), {job["kind"] for job in jobs}, {job["state"] for job in jobs}


@pytest.fixture
def soak(kt):
    endpoint = server("KEYTURN_TEST_MOTO")
    with FaultProxy(endpoint) as proxy:
        yield Soak(kt, proxy, Bucket(endpoint))


def measure(soak, gauge):
    blocks, size = struct.unpack("qq", gauge.read_bytes())
    process = Path(f"/proc/{soak.worker.pid}")
    return {
        "descriptors": len(list((process / "fd").iterdir())),
        "threads": len(list((process / "task").iterdir())),
        "connections": len(soak.kt.sql(f"SELECT pid {OF_THE_WORKER}", ("soaked",))),
        "blocks": blocks,
        "bytes": size,
    }


def measure_at_rest(soak, gauge):
    """With its pools refilled from empty. A leaked connection outlives that as a descriptor."""
    soak.cut_connections()
    soak.kt.run("verify", "acme")
    soak.await_jobs()
    return measure(soak, gauge)


def test_a_worker_leaks_nothing(kt, soak, tmp_path):
    library, gauge = tmp_path / "heap_gauge.so", tmp_path / "gauge"
    source = Path(__file__).with_name("heap_gauge.c")
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", "-o", library, source], check=True)
    gauge.write_bytes(bytes(16))
    soak.start_worker(LD_PRELOAD=str(library), HEAP_GAUGE=str(gauge))

    for _ in range(WARM_UP_ROUNDS):
        soak.run_round()
    samples = [measure_at_rest(soak, gauge) for _ in range(2)]
    warm = {name: max(sample[name] for sample in samples) for name in SLACK}
    assert all(count > 0 for count in warm.values()), warm
    for _ in range(ROUNDS):
        soak.run_round()

    # What is in use for a moment is gone at some attempt. A leak is there at all of them.
    least = measure_at_rest(soak, gauge)
    for _ in range(ATTEMPTS):
        grown = {name for name in SLACK if least[name] > warm[name] + SLACK[name]}
        if grown:
            now = measure_at_rest(soak, gauge)
            least = {name: min(least[name], now[name]) for name in SLACK}
    assert not grown, f"from {warm} to {least}"

    count, kinds, states = soak.outcomes()
    assert count > 200
    assert len(kinds) == 8
    assert states == {"done", "incomplete", "failed", "cancelled"}
    soak.worker.stop()
    assert kt.export("acme") == {"a": b"content"}


@pytest.mark.sanitized
def test_a_worker_frees_all_when_it_stops(soak):
    """LeakSanitizer sees even one lost block, and then the exit code is not 0."""
    soak.start_worker()
    soak.run_round()
    soak.worker.stop()
    assert len(soak.outcomes()[1]) == 8
