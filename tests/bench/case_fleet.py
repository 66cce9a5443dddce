"""Several workers on one tenant, and what they ask of the ledger."""

import functools
import os
import re
import time
from pathlib import Path

from case_buckets import FarObjects
from harness import sql, wait_until
from measure import Figure, Usage, ratio, side_by_side
from stage import KIB, TENANT, Dataset

IDLE_SECONDS = 20
THREADS = 16
CLAIMS = 200
SHARD_SQL = Path(__file__).parents[2] / "jobs" / "shard.sql"


def stop_all(kt, fleet):
    for worker in fleet:
        worker.stop()
    others = (
        "SELECT 1 FROM pg_stat_activity"
        " WHERE datname = current_database() AND backend_type = 'client backend'"
    )
    wait_until(lambda: len(kt.sql(others)) == 1, "the workers' connections to end")


def rotate_and_wait(objects):
    start = time.monotonic()
    job = objects.kt.json("rotate", "dek", TENANT, "--wait", timeout=None)
    assert job["counts"]["rewritten"] == objects.data.count, job
    return Usage(time.monotonic() - start)


def workers(stage):
    """With few transfers each, so that eight workers wait for the store and not for a core."""
    data = Dataset(stage.count(24_000), KIB)
    objects = FarObjects(stage, stage.slow_store(), data, transfers=16)

    def rotate_with(count):
        fleet = [objects.kt.worker() for _ in range(count)]
        rotate_and_wait(objects)  # a worker probes a bucket once in its life
        usage = objects.with_delay(0.02, lambda: rotate_and_wait(objects))
        stop_all(objects.kt, fleet)
        return usage

    contenders = {f"{n} up": functools.partial(rotate_with, n) for n in (1, 2, 4, 8)}
    rounds = side_by_side(stage.runs, **contenders)
    figures = []
    for count in (2, 4, 8):
        speed = ratio("", rounds, "1 up", f"{count} up")
        what = f"{count} workers on one tenant, {data}: share of linear"
        shares = [value / count for value in speed.values]
        figures.append(Figure(what, shares, "%", at_least=0.85, basis=speed.basis))
    return figures


def ledger_totals(stage, kt):
    """Transactions, bytes of log, and the CPU milliseconds of the connections that have ended."""
    ((transactions, log_bytes, pid_file),) = sql(
        stage.postgres,
        "SELECT xact_commit + xact_rollback, pg_current_wal_lsn() - '0/0',"
        " pg_read_file('postmaster.pid') FROM pg_stat_database WHERE datname = %s",
        (kt.database.rpartition("=")[2],),
    )
    fields = Path(f"/proc/{pid_file.split()[0]}/stat").read_text().rpartition(")")[2].split()
    return (
        transactions,
        int(log_bytes),
        sum(map(int, fields[13:15])) * 1000 / os.sysconf("SC_CLK_TCK"),
    )


def ledger(stage):
    data = Dataset(stage.count(100_000), 64)
    objects = FarObjects(stage, stage.slow_store(), data)
    kt = objects.kt

    def load_of(what, action, units):
        loads = []
        for _ in range(stage.runs):
            before = ledger_totals(stage, kt)
            action()
            after = ledger_totals(stage, kt)
            loads.append([(b - a) / units for a, b in zip(before, after, strict=True)])
        names = [("transactions", ""), ("log", " B"), ("CPU", " ms")]
        return [
            Figure(f"Ledger, {what}: {name}", list(values), unit)
            for (name, unit), values in zip(names, zip(*loads, strict=True), strict=True)
        ]

    def rotate():
        fleet = [kt.worker()]
        objects.with_delay(0, lambda: rotate_and_wait(objects))
        stop_all(kt, fleet)

    def idle():
        fleet = [kt.worker()]
        time.sleep(IDLE_SECONDS * stage.scale)
        stop_all(kt, fleet)

    return load_of("each 1,000 objects", rotate, data.count / 1000) + load_of(
        "each second of an idle worker", idle, IDLE_SECONDS * stage.scale
    )


def crowded_ledger(stage, worker_count, shard_count):
    """A running job, with a shard in the hands of each thread of workers that are only rows."""
    kt = stage.workspace()
    Dataset(1, 64).load(kt)
    job = kt.json("rotate", "dek", TENANT)["id"]
    kt.sql("UPDATE keyturn.jobs SET state = 'running'")
    kt.sql("DELETE FROM keyturn.shards")
    kt.sql(
        "INSERT INTO keyturn.workers (id, name, threads)"
        " SELECT n, 'worker', %s FROM generate_series(1, %s::int) n",
        (THREADS, worker_count),
    )
    kt.sql(
        "INSERT INTO keyturn.shards (job_id, round, role, source, from_tenant, from_position,"
        "                            to_tenant, to_position, worker, available_at)"
        " SELECT %(job)s, 1, 2, 'objects', %(tenant)s, name, %(tenant)s, name,"
        "        CASE WHEN is_held THEN 1 END, now() + is_held::int * interval '1 hour'"
        " FROM generate_series(1, %(held)s::int + %(free)s) n,"
        "      LATERAL (SELECT md5(n::text)::bytea, n <= %(held)s) made (name, is_held)",
        {"job": job, "tenant": TENANT, "held": worker_count * THREADS, "free": shard_count},
    )
    kt.sql("VACUUM ANALYZE")
    return kt


def claim_seconds(kt):
    """The product's own statement. The oldest shard ends with each claim, so as many stay held."""
    claim = re.search(r"-- name: shard_claim\n(.*?)\n-- name:", SHARD_SQL.read_text(), re.S)[1]
    seconds = 0
    with kt.connect() as link:
        link.autocommit = True
        link.execute("SET search_path = keyturn; SET jit = off; SET synchronous_commit = off")
        link.execute(f"PREPARE claim (bigint, bigint[], interval) AS {claim}")
        for _ in range(CLAIMS):
            start = time.monotonic()
            assert link.execute("EXECUTE claim (1, NULL, '1 hour')").fetchall()
            seconds += time.monotonic() - start
            link.execute("DELETE FROM shards WHERE id = (SELECT min(id) FROM shards)")
    return seconds / CLAIMS


def claims(stage):
    """What it costs the ledger to hand out a shard, as the fleet grows."""
    shard_count = stage.count(1_000_000, least=CLAIMS * stage.runs)
    figures = []
    for count in (1, 50, 500):
        kt = crowded_ledger(stage, count, shard_count)
        ((size,),) = kt.sql("SELECT pg_total_relation_size('keyturn.shards')")
        times = [1000 * claim_seconds(kt) for _ in range(stage.runs)]
        what = f"Ledger, a claim among {count * THREADS:,} held and {shard_count:,} free shards"
        figures.append(Figure(what, times, " ms"))
    return [*figures, Figure("Ledger, a shard", [size / (shard_count + count * THREADS)], " B")]
