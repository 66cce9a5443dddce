"""Workers are killed at random moments in each kind of job. KEYTURN_TEST_SEED varies them."""

import os
import random
import time

import psycopg
import pytest
from harness import key_id_of, read_tree, sample_files, wait_until, write_tree
from tink_peer import Reader

SEED = int(os.environ.get("KEYTURN_TEST_SEED", "1"))
KILLS_PER_KIND = 8
TENANTS = ["acme", "globex", "initech"]


class World:
    """A workspace, and what each of its items should hold."""

    def __init__(self, kt):
        self.kt = kt
        self.model = {t: kt.load(t, sample_files(100, seed=t)) for t in TENANTS}
        self.rounds = 0
        kt.configure("keyturn", lease="1s")
        kt.configure("source files", plaintext="allow")

    def order(self, kind):
        """Gives a kind of job something to do, and returns its command."""
        self.rounds += 1
        name = f"new{self.rounds}"
        if kind == "rotate-root":
            self.kt.run("keygen", name)
            self.kt.configure(f"root {name}", type="file", path=name)
            return ["rotate", "root", name]
        if kind == "rotate-intermediate":
            return ["rotate", "intermediate"]
        if kind == "shred":
            self.kt.load(name, sample_files(100))
            return ["shred", name, "--reason", "test", "--yes", "--purge"]
        if kind == "encrypt":
            plain = {f"{name}/{i}": b"plain %d" % i for i in range(100)}
            write_tree(self.kt.objects / "acme", plain)
            self.model["acme"] |= plain
        if kind == "retire":
            self.kt.run("rotate", "dek", "--all", "--run")
        return [*kind.split("-"), "--all"]

    def check(self):
        """Reads through keyturn, since asking for old keys by id would keep retire from them."""
        for tenant, files in self.model.items():
            assert self.kt.export(tenant) == files

    def check_with_tink(self):
        for tenant, files in self.model.items():
            reader = Reader(self.kt, tenant)
            assert {n: reader.open(s) for n, s in self.kt.stored(tenant).items()} == files


def kill_at_random(kt, connection, job_id, dice):
    """Kills a worker a moment after a random checkpoint. Returns whether the job had not ended."""
    look = "SELECT ended_at IS NULL, served_at FROM keyturn.jobs WHERE id = %s"
    is_open, served = connection.execute(look, [job_id]).fetchone()
    worker = kt.start("worker", "--threads", dice.choice([1, 4]))
    deadline = time.monotonic() + 120
    checkpoints = dice.randint(1, 4)
    while is_open and checkpoints > 0:
        assert time.monotonic() < deadline and worker.popen.poll() is None, worker.log
        is_open, latest = connection.execute(look, [job_id]).fetchone()
        checkpoints -= latest != served
        served = latest
        time.sleep(0.0005)
    time.sleep(dice.random() ** 3 * 0.03)
    worker.kill()
    return connection.execute(look, [job_id]).fetchone()[0]


def check_outcome(world, kind, rounds):
    kt = world.kt
    keys = kt.json("keys", "acme")
    assert len(keys["keks"]) == 1 + rounds * (kind == "rotate-kek")
    assert len(keys["deks"]) == 1 + rounds * (kind in ("rotate-dek", "retire"))
    assert kt.sql("SELECT count(*), count(wrapped) FROM keyturn_keys.intermediate_keys") == [
        (1 + rounds * (kind in ("rotate-root", "rotate-intermediate")), 1)
    ]
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")}
    if kind == "retire":
        assert set(kt.dek_states("acme")[:-1]) == {"destroyed"}
    if kind == "shred":
        assert kt.dek_states(f"new{rounds}") == ["destroyed"]

    expected = {f"{tenant}/{name}" for tenant, files in world.model.items() for name in files}
    assert read_tree(kt.objects).keys() == expected | {".keyturn-source"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    "rotate-root rotate-intermediate rotate-kek rotate-dek encrypt verify retire shred".split(),
)
def test_every_item_decrypts_after_each_kill(kt, kind):
    dice = random.Random(f"{SEED} {kind}")
    world = World(kt)
    kills = 0
    with psycopg.connect(kt.database, autocommit=True) as connection:
        while kills < KILLS_PER_KIND:
            assert world.rounds < 100, "the jobs end before they can be killed"
            job = kt.json(*world.order(kind))
            while kills < KILLS_PER_KIND and kill_at_random(kt, connection, job["id"], dice):
                kills += 1
                world.check()
            kt.run("worker", "--drain")
            assert kt.job(job["id"])["state"] == "done"
            check_outcome(world, kind, world.rounds)
    world.check_with_tink()


def test_three_items_and_a_kill_after_the_first(kt):
    # At this rate the last would take twenty minutes, so the kill cannot come too late.
    files = kt.load("acme", {"1": b"one", "2": b"two", "3": bytes(100_000)})
    (old,) = kt.stored_key_ids("acme")
    job = kt.json("rotate", "dek", "acme", "--max-bytes-per-second", 80)
    worker = kt.worker()
    wait_until(lambda: key_id_of((kt.objects / "acme/1").read_bytes()) != old, "the first item")
    worker.kill()

    new = kt.active_key_id("acme")
    assert key_id_of(kt.stored("acme")["3"]) == old
    assert kt.export("acme") == files

    kt.run("jobs", "cap", job["id"], "--max-bytes-per-second", 0)
    kt.run("jobs", "resume", job["id"], "--run")
    assert kt.stored_key_ids("acme") == {new} == {kt.active_key_id("acme")}
    assert kt.stored("acme").keys() == files.keys()


def test_a_root_rotation_killed_half_way_leaves_both_roots_needed(kt):
    tenants = [f"t{i:03}" for i in range(251)]
    write_tree(kt.objects, {f"{tenant}/item": b"data" for tenant in tenants})
    kt.configure("source files", plaintext="allow")
    kt.run("encrypt", *tenants, "--run")
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")

    def roots():
        return {r["name"]: (r["needed"], r["keks"]) for r in kt.json("root", "list")}

    with psycopg.connect(kt.database) as obstacle:
        obstacle.execute("SELECT FROM keyturn_keys.tenants WHERE name = 't250' FOR UPDATE")
        job = kt.json("rotate", "root", "next")
        worker = kt.worker()
        wait_until(lambda: roots()["next"] == (True, 250), "the first batch")
        worker.kill()

    assert roots() == {"main": (True, 1), "next": (True, 250)}
    assert "root main: still needed" in kt.run("status").out
    assert kt.export("t000") == kt.export("t250") == {"item": b"data"}

    kt.run("jobs", "resume", job["id"], "--run")
    assert roots() == {"main": (False, 0), "next": (True, 251)}
