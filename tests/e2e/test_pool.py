"""The ledger and the pool: request ids, order, fairness, leases, caps and steering."""

import json
import signal
import time

import pytest
from harness import sample_files, wait_until

SLOW = ("--max-items-per-second", 20)


def has_begun(job):
    return job["counts"]["seen"] > 0


def uncap(kt, job):
    kt.run("jobs", "cap", job["id"], "--max-items-per-second", 0, "--max-bytes-per-second", 0)


def held_shards(kt):
    return kt.sql("SELECT count(*) FROM keyturn.shards WHERE worker IS NOT NULL")[0][0]


def test_one_request_id_makes_one_job_and_one_key(kt):
    kt.load("acme", sample_files(20))
    command = ("--json", "rotate", "dek", "acme", "--id", "ticket-4711", "--run")
    rivals = [kt.start(*command) for _ in range(6)]
    assert [rival.wait() for rival in rivals] == [0] * 6
    assert len({json.loads(rival.log)["id"] for rival in rivals}) == 1

    kt.run(*command)
    kt.run("jobs", "retry", "ticket-4711", "--run")
    assert len(kt.json("jobs", "list")) == 1
    assert kt.dek_states("acme") == ["superseded", "active"]


def test_a_known_id_with_other_content_is_refused(kt):
    kt.load("acme", sample_files(1))
    kt.load("globex", sample_files(1))
    job = kt.json("rotate", "dek", "acme", "globex", "--id", "x")
    assert kt.json("rotate", "dek", "globex", "acme", "acme", "--id", "x")["id"] == job["id"]
    for other in (["dek", "acme"], ["kek", "acme", "globex"], ["dek", "acme", "globex", "--lazy"]):
        assert "other work" in kt.run("rotate", *other, "--id", "x", code=3).err


def test_a_tenants_jobs_run_in_order(kt):
    files = kt.load("acme", sample_files(100))
    kt.load("globex", sample_files(5))
    orders = [["rotate", "dek", "acme"], ["rotate", "dek", "--all"], ["verify", "acme", "globex"]]
    for order in orders * 2:
        kt.run(*order)
    workers = [kt.start("worker", "--drain") for _ in range(2)]
    assert [worker.wait() for worker in workers] == [0, 0]

    spans = kt.sql("SELECT started_at, ended_at, state FROM keyturn.jobs ORDER BY id")
    assert {state for _, _, state in spans} == {"done"}
    assert all(earlier[1] <= later[0] for earlier, later in zip(spans, spans[1:], strict=False))
    assert len(kt.deks("acme")) == 5
    assert kt.export("acme") == files


def test_a_job_that_ends_during_an_admission_ends_before_the_next_starts(kt):
    kt.load("acme", sample_files(1))
    first, second = (kt.json("verify", "acme")["id"] for _ in range(2))
    with kt.connect() as holder:
        holder.execute("LOCK TABLE keyturn.jobs IN SHARE MODE")
        kt.worker()
        wait_until(lambda: "jobs_wake" in "\n".join(kt.lock_waiters()), "the admission to begin")
        (ended_at,) = holder.execute(
            "UPDATE keyturn.jobs SET state = 'done', ended_at = clock_timestamp() WHERE id = %s"
            " RETURNING ended_at",
            (first,),
        ).fetchone()

    kt.await_job(second, lambda job: job["state"] == "done")
    ((started_at,),) = kt.sql("SELECT started_at FROM keyturn.jobs WHERE id = %s", (second,))
    assert started_at > ended_at


def test_run_does_what_is_ahead_of_its_job_and_nothing_else(kt):
    kt.load("acme", sample_files(5))
    kt.load("globex", sample_files(5))
    ahead = kt.json("rotate", "kek", "acme")
    unrelated = kt.json("rotate", "kek", "globex")
    kt.run("verify", "acme", "--run")
    assert [kt.job(job["id"])["state"] for job in (ahead, unrelated)] == ["done", "queued"]


def test_a_large_tenant_does_not_starve_a_small_one(kt):
    kt.load("large", sample_files(1000))
    kt.load("small", sample_files(5))
    large = kt.json("rotate", "dek", "large", "--max-items-per-second", 5)
    kt.worker("--threads", 1)
    kt.await_job(large["id"], has_begun)
    kt.run("rotate", "dek", "small", "--wait")
    assert kt.job(large["id"])["state"] == "running"


@pytest.mark.sanitized
def test_one_tenant_spreads_over_all_workers(kt):
    files = kt.load("acme", sample_files(1000))
    workers = [kt.worker("--threads", 1) for _ in range(3)]
    job = kt.json("rotate", "dek", "acme", *SLOW)
    wait_until(lambda: all("rewritten" in w.log for w in workers), "every worker to take part")
    uncap(kt, job)

    counts = kt.await_job(job["id"], "done")["counts"]
    assert counts["seen"] == counts["rewritten"] + counts["current"] == 1000
    assert kt.export("acme") == files
    for worker in workers:
        worker.stop()


@pytest.mark.sanitized
def test_sigterm_checkpoints_and_the_next_worker_carries_on(kt):
    files = kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", *SLOW)
    worker = kt.worker()
    kt.await_job(job["id"], has_begun)
    worker.stop()

    new_key = kt.active_key_id("acme").encode()
    moved = sum(sealed[5:21].hex().encode() == new_key for sealed in kt.stored("acme").values())
    assert 0 < moved == kt.job(job["id"])["counts"]["rewritten"] < 400
    assert held_shards(kt) == 0 and kt.json("status")["workers"] == []

    uncap(kt, job)
    counts = kt.json("jobs", "resume", job["id"], "--run")["counts"]
    assert (counts["seen"], counts["rewritten"]) == (400, 400)
    assert kt.stored("acme").keys() == files.keys()


def test_an_interrupted_run_says_so(kt):
    kt.load("acme", sample_files(400))
    run = kt.start("rotate", "dek", "acme", "--id", "x", "--run", *SLOW)
    wait_until(lambda: kt.json("jobs", "list"), "the job")
    kt.await_job("x", has_begun)
    run.signal(signal.SIGINT)
    assert run.wait() == 6 and "jobs resume" in run.log
    assert held_shards(kt) == 0


def test_pause_holds_the_job_and_those_behind_it(kt):
    files = kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", *SLOW)
    kt.worker()
    kt.await_job(job["id"], has_begun)
    assert kt.json("jobs", "pause", job["id"])["state"] == "paused"
    wait_until(lambda: held_shards(kt) == 0, "the worker to let go")
    stored = kt.stored("acme")

    uncap(kt, job)
    kt.run("jobs", "watch", job["id"], code=6)
    assert f"job {job['id']} is paused" in kt.run("verify", "acme", "--run", code=6).err
    kt.run("worker", "--drain")
    assert kt.stored("acme") == stored

    assert kt.json("jobs", "resume", job["id"], "--wait")["counts"]["seen"] == 400
    kt.await_job(job["id"] + 1, "done")
    assert kt.export("acme") == files
    assert "has ended" in kt.run("jobs", "pause", job["id"], code=3).err


def test_cancel_leaves_everything_readable_and_retry_finishes(kt):
    files = kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", *SLOW)
    kt.worker()
    kt.await_job(job["id"], has_begun)
    assert "has not ended" in kt.run("jobs", "retry", job["id"], code=3).err
    kt.run("jobs", "cancel", job["id"])
    kt.run("jobs", "watch", job["id"], code=1)
    assert kt.export("acme") == files
    assert len(kt.stored_key_ids("acme")) == 2

    kt.run("jobs", "retry", job["id"])
    uncap(kt, job)
    assert kt.await_job(job["id"], "done")["counts"]["seen"] == 400
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")}


@pytest.mark.slow
def test_a_worker_frozen_past_its_lease_is_fenced_off(kt):
    files = kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", *SLOW)
    frozen = kt.worker()
    wait_until(lambda: has_begun(kt.job(job["id"])) and held_shards(kt) > 1, "work to begin")
    frozen.signal(signal.SIGSTOP)

    kt.worker()
    uncap(kt, job)
    finished = kt.await_job(job["id"], "done")
    files = kt.load("acme", {name: b"written later" for name in files})
    frozen.signal(signal.SIGCONT)
    frozen.stop()

    assert kt.job(job["id"]) == finished and finished["counts"]["seen"] == 400
    assert kt.stored("acme").keys() == files.keys()
    assert kt.export("acme") == files


def test_a_dead_workers_shards_are_taken_before_their_leases_end(kt):
    kt.configure("keyturn", lease="1h")
    kt.load("acme", sample_files(400))
    job = kt.json("rotate", "dek", "acme", *SLOW)
    worker = kt.worker()
    wait_until(lambda: has_begun(kt.job(job["id"])) and held_shards(kt) > 1, "work to begin")
    worker.kill()
    uncap(kt, job)
    kt.run("worker", "--drain")
    assert kt.job(job["id"])["state"] == "done"


@pytest.mark.parametrize(
    ("flag", "per_second", "measure"),
    [("--max-items-per-second", 100, "items"), ("--max-bytes-per-second", 200000, "bytes")],
)
def test_a_cap_holds_across_workers(kt, flag, per_second, measure):
    kt.load("acme", {f"f{i}": bytes(1923) for i in range(300)})
    for _ in range(3):
        kt.worker()
    started = time.monotonic()
    job = kt.json("rotate", "dek", "acme", flag, per_second, "--wait")
    total = job["counts"]["rewritten"] if measure == "items" else job["bytes"]["rewritten"]

    # A busy machine can only make it slower. The job may start a tenth of a second in credit.
    assert total == 3 * per_second
    assert time.monotonic() - started >= 2.9


def test_a_cap_can_be_set_and_lifted_while_the_job_runs(kt):
    kt.load("acme", {f"f{i}": bytes(100000) for i in range(20)})
    job = kt.json("rotate", "dek", "acme", "--max-bytes-per-second", 10)
    kt.worker()
    kt.await_job(job["id"], lambda job: job["progress"]["items_done"] > 0)
    changed = kt.json("jobs", "cap", job["id"], "--max-items-per-second", 1000)
    assert (changed["max_items_per_second"], changed["max_bytes_per_second"]) == (1000, 10)
    assert changed["counts"]["rewritten"] == 0

    kt.run("jobs", "cap", job["id"], "--max-bytes-per-second", "1GiB")
    assert kt.await_job(job["id"], "done")["counts"]["rewritten"] == 20


def test_offline_needs_run(kt):
    kt.load("acme", sample_files(1))
    assert "--offline needs --run" in kt.run("rotate", "dek", "acme", "--offline", code=2).err
    assert kt.json("jobs", "list") == []


def test_a_worker_with_a_laxer_config_weakens_nothing(kt):
    for tenant in ("backed-up", "retiring", "shredding"):
        kt.load(tenant, sample_files(2))
    kt.run("rotate", "dek", "retiring", "--run")
    before = kt.stored("backed-up")

    kt.configure("keyturn", after_new_key="true", retire_after="1d", shred_after="1d")
    jobs = [
        kt.json("rotate", "dek", "backed-up"),
        kt.json("retire", "retiring"),
        kt.json("shred", "shredding", "--reason", "x", "--yes"),
    ]
    kt.configure("keyturn", after_new_key=None, retire_after=0, shred_after=0)
    kt.run("worker", "--drain")
    assert [kt.job(job["id"])["state"] for job in jobs] == ["failed", "waiting", "waiting"]
    assert kt.stored("backed-up") == before
    assert (kt.dek_states("retiring")[0], kt.dek_states("shredding")) == ("retired", ["active"])
