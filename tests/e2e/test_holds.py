"""Legal holds, and races with a shred."""

import subprocess
import time

import pytest
from harness import sample_files, wait_until

FILES = {"a": b"first"}
SHRED = ("shred", "acme", "--reason", "ticket 1", "--yes")


@pytest.mark.sanitized
def test_a_hold_blocks_shred_until_it_is_lifted(kt):
    kt.load("acme", FILES)
    kt.run("hold", "add", "acme", code=2)
    kt.run("hold", "add", "nobody", "--reason", "x", code=4)
    kt.run("hold", "remove", "acme", "--reason", "x", code=4)

    kt.run("hold", "add", "acme", "--reason", "case 117")
    for flags in ([], ["--now", "--run"], ["--key", "default"], ["--dry-run"]):
        assert "case 117" in kt.run(*SHRED, *flags, code=3).err
    assert kt.json("jobs", "list") == []
    kt.run("rotate", "dek", "acme", "--run")

    kt.run("hold", "remove", "acme", "--reason", "closed")
    kt.run(*SHRED, "--run")
    kt.run("hold", "add", "acme", "--reason", "too late", code=4)


@pytest.mark.parametrize("moment", ["queued", "waiting"])
def test_a_hold_that_comes_after_the_order_still_stops_it(kt, moment):
    kt.configure("keyturn", shred_after="1d")
    kt.load("acme", FILES)
    job = kt.json(*SHRED, "--now") if moment == "queued" else kt.json(*SHRED, "--run", code=6)
    kt.run("hold", "add", "acme", "--reason", "case 117")
    kt.sql("UPDATE keyturn_keys.erasures SET due_at = now()")
    kt.sql("UPDATE keyturn.jobs SET due_at = now() WHERE state = 'waiting'")

    assert "legal hold" in kt.json("jobs", "resume", job["id"], "--run", code=3)["error"]
    assert kt.dek_states("acme") == ["active"]

    kt.run("hold", "remove", "acme", "--reason", "closed")
    kt.run("worker", "--drain")
    assert kt.dek_states("acme") == ["active"]
    kt.run("jobs", "retry", job["id"], "--run")
    assert kt.dek_states("acme") == ["destroyed"]


def test_a_held_tenant_can_be_read_again_by_calling_the_shred_off(kt):
    kt.configure("keyturn", shred_after="1d")
    kt.load("acme", FILES)
    job = kt.json(*SHRED, "--run", code=6)
    kt.run("hold", "add", "acme", "--reason", "case 117")
    kt.run("jobs", "cancel", job["id"])
    assert kt.export("acme") == FILES


def test_a_hold_lets_retire_retire_but_not_destroy(kt):
    kt.configure("keyturn", retire_after="1d")
    kt.load("acme", FILES)
    kt.run("rotate", "dek", "acme", "--run")
    job = kt.json("retire", "acme", "--run", code=6)
    kt.run("hold", "add", "acme", "--reason", "case 117")
    kt.sql("UPDATE keyturn_keys.deks SET retired_at = retired_at - interval '2 days'")
    kt.sql("UPDATE keyturn.candidates SET due_at = now()")
    kt.sql("UPDATE keyturn.jobs SET due_at = now() WHERE state = 'waiting'")

    assert "legal hold" in kt.run("jobs", "resume", job["id"], "--run", code=3).err
    assert kt.dek_states("acme") == ["retired", "active"]
    kt.run("hold", "remove", "acme", "--reason", "closed")
    kt.run("jobs", "retry", job["id"], "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"]


def test_a_worker_drops_the_keys_of_a_page_that_it_is_in_the_middle_of(kt):
    kt.load("acme", {"large": bytes(1 << 20)})
    kt.load("globex", FILES)
    before = kt.stored("acme")
    job = kt.json("rotate", "dek", "acme", "globex", "--max-bytes-per-second", 4000)
    kt.worker()
    wait_until(lambda: list(kt.objects.glob("acme/.keyturn-tmp-*")), "the rewrite to begin")

    # At this rate the item would take four minutes.
    kt.run(*SHRED, "--wait")
    counts = kt.await_job(job["id"], "done")["counts"]
    assert (counts["rewritten"], counts["skipped"]) == (1, 1)
    assert kt.stored("acme") == before


@pytest.mark.slow
def test_races_with_put_rotations_and_another_shred_revive_nothing(kt):
    kt.load("bystander", FILES)
    kt.worker()
    for tenant in [f"t{i}" for i in range(5)]:
        kt.load(tenant, sample_files(10))
        rivals = [
            kt.start(*command)
            for command in (
                ["rotate", "dek", "--all", "--wait"],
                ["put", tenant, "x", "--key", "new"],
                ["shred", tenant, "--reason", "one", "--yes", "--run"],
                ["rotate", "kek", "--all", "--wait"],
                ["datakey", tenant, "--key", "other"],
                ["shred", tenant, "--reason", "two", "--yes", "--run", "--purge"],
                ["rotate", "intermediate", "--wait"],
            )
        ]
        codes = [rival.wait() for rival in rivals]
        assert set(codes) <= {0, 4} and codes[2] == codes[5] == 0, [r.log for r in rivals]
        for table in ("keks", "deks"):
            held = f"SELECT count(wrapped) FROM keyturn_keys.{table} WHERE tenant = %s"
            assert kt.sql(held, [tenant]) == [(0,)]
        kt.run("put", tenant, "again", code=4)
    assert kt.export("bystander") == FILES
    kt.run("audit", "verify")


def test_a_slow_read_does_not_outlast_a_shred(kt):
    kt.load("acme", {"large": bytes(8 << 20)})
    command = kt.command(["get", "acme", "large"])
    with subprocess.Popen(command, cwd=kt.folder, stdout=subprocess.PIPE) as get:
        assert get.stdout.read(1) == b"\0"
        kt.run(*SHRED, "--run")
        time.sleep(0.1)
        assert len(get.stdout.read()) < 4 << 20
    assert get.returncode == 4
