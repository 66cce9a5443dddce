"""Changing the root while workers run, whose configs may differ."""

import sys
from pathlib import Path

import pytest
from clock import let_pass
from harness import new_database, wait_until
from providers import Transit

sys.path.append(str(Path(__file__).parents[1] / "servers"))
from fault_proxy import FaultProxy

pytestmark = pytest.mark.slow

FILES = {"1": b"one", "2": b"two"}


@pytest.fixture
def kt(kt):
    kt.configure("keyturn", lease="60s")
    kt.load("acme", FILES)
    return kt


def add_root(kt, file="next.key"):
    if not (kt.folder / file).exists():
        kt.run("keygen", file)
    kt.configure("root next", type="file", path=file)


def roots_so_far(kt):
    return [
        root
        for (root,) in kt.sql("SELECT root FROM keyturn_keys.intermediate_keys ORDER BY version")
    ]


def rotations(kt):
    return kt.sql("SELECT id, state FROM keyturn.jobs WHERE kind = 'rotate-root' ORDER BY id")


def await_rotation(kt):
    wait_until(lambda: [state for _, state in rotations(kt)] == ["done"], "one finished rotation")


@pytest.mark.sanitized
def test_a_worker_without_the_root_is_named(kt):
    behind = kt.worker()
    add_root(kt)
    kt.worker()
    for flags in ([], ["--dry-run"], ["--run"]):
        refusal = kt.run("rotate", "root", "next", *flags, code=3).err
        assert f":{behind.pid} cannot use" in refusal and "no such root" in refusal
    assert rotations(kt) == []

    behind.stop()
    kt.run("rotate", "root", "next", "--wait")
    assert roots_so_far(kt) == ["main", "next"] and kt.export("acme") == FILES


def test_other_bytes_under_the_new_name_count_as_unable(kt):
    add_root(kt, "odd.key")
    odd = kt.worker()
    add_root(kt)
    assert f":{odd.pid} cannot use" in kt.run("rotate", "root", "next", "--run", code=3).err
    kt.worker()
    assert "another key" in kt.run("rotate", "root", "next", code=3).err

    (kt.folder / "odd.key").write_bytes((kt.folder / "next.key").read_bytes())
    kt.run("rotate", "root", "next", "--run")
    assert roots_so_far(kt) == ["main", "next"]


@pytest.mark.parametrize("step", ["check", "new-key"])
def test_the_job_asks_again_before_it_makes_the_key(kt, step):
    add_root(kt)
    job = kt.json("rotate", "root", "next")
    kt.run("jobs", "pause", job["id"])
    kt.unconfigure("root next")
    behind = kt.worker()
    add_root(kt)
    kt.sql("UPDATE keyturn.jobs SET step = %s", [step])

    # Whichever of the two takes the step, it is refused.
    result = kt.run("jobs", "resume", job["id"], "--run", code=3)
    assert f":{behind.pid} cannot use" in result.err
    assert roots_so_far(kt) == ["main"]
    behind.stop()
    kt.run("jobs", "retry", job["id"], "--run")
    assert roots_so_far(kt) == ["main", "next"]


def test_neither_a_dead_worker_nor_a_command_at_work_causes_a_refusal(kt):
    kt.worker().kill()
    kt.load("globex", {str(i): b"x" for i in range(500)})
    busy = kt.start("verify", "globex", "--run", "--max-items-per-second", 1)
    wait_until(lambda: kt.sql("SELECT id FROM keyturn.jobs WHERE step = 'verify'"), "the command")
    add_root(kt)
    kt.run("rotate", "root", "next", "--run")
    assert busy.popen.poll() is None and roots_so_far(kt) == ["main", "next"]


@pytest.mark.sanitized
def test_workers_move_to_the_configs_root_once_all_can_and_never_back(kt):
    behind = kt.worker()
    add_root(kt)
    kt.configure("keyturn", root="next")
    ahead = [kt.worker() for _ in range(3)]
    wait_until(
        lambda: f":{behind.pid} cannot use" in ahead[0].log, "the worker to say why it waits"
    )
    kt.run("worker", "--drain")
    assert rotations(kt) == []

    kt.configure("keyturn", root="main")
    kt.worker()
    behind.stop()
    await_rotation(kt)
    for worker in ahead:
        worker.stop()
    kt.run("worker", "--drain")
    assert len(rotations(kt)) == 1 and roots_so_far(kt) == ["main", "next"]
    assert kt.export("acme") == FILES


def test_a_draining_worker_moves_to_the_configs_root(kt):
    add_root(kt)
    kt.run("worker", "--drain")
    assert rotations(kt) == []
    kt.configure("keyturn", root="next")
    kt.run("worker", "--drain")
    assert roots_so_far(kt) == ["main", "next"]


def test_a_root_that_is_mended_is_tried_again(kt):
    kt.configure("root next", type="file", path="next.key")
    kt.configure("keyturn", root="next")
    worker = kt.worker()
    wait_until(lambda: "waits" in worker.log, "the worker to miss the file")
    kt.run("keygen", "next.key")
    let_pass(kt, "2 minutes")
    await_rotation(kt)


def test_a_probe_goes_with_the_worker_that_made_it(kt):
    behind = kt.worker()
    kt.configure("keyturn", root="next")
    add_root(kt, "odd.key")
    odd = kt.worker()
    wait_until(
        lambda: kt.sql("SELECT probe FROM keyturn.root_checks WHERE probe IS NOT NULL"), "a probe"
    )
    add_root(kt)
    kt.worker()
    odd.stop()
    behind.stop()
    await_rotation(kt)
    assert kt.export("acme") == FILES


@pytest.mark.services
def test_a_worker_waits_for_its_roots_service_unless_it_drains(kt):
    root = Transit().new_root()
    with FaultProxy(root["address"]) as proxy:
        kt.configure("root next", **root | {"address": proxy.url})
        kt.run("rotate", "root", "next", "--run")
        proxy.set_rules([{"status": 503, "body": '{"errors": ["Vault is sealed"]}'}])
        kt.run("worker", "--drain", code=5)

        stopped, patient = kt.start("worker"), kt.start("worker")
        for worker in (stopped, patient):
            wait_until(lambda worker=worker: "waits for its root" in worker.log, "it to wait")
        stopped.stop()
        job = kt.json("rotate", "dek", "acme")
        proxy.set_rules([])
        kt.await_job(job["id"], "done")


def test_a_move_that_failed_half_way_is_retried(kt):
    add_root(kt)
    kt.configure("keyturn", root="next")
    kt.sql("ALTER TABLE keyturn_keys.keks ADD CONSTRAINT stuck CHECK (intermediate_version = 1)")
    kt.run("worker", "--drain")
    assert [state for _, state in rotations(kt)] == ["failed"]

    kt.sql("ALTER TABLE keyturn_keys.keks DROP CONSTRAINT stuck")
    let_pass(kt, "6 minutes")
    kt.run("worker", "--drain")
    assert [state for _, state in rotations(kt)] == ["done"]
    assert roots_so_far(kt) == ["main", "next"]
    assert [root["name"] for root in kt.json("root", "list") if root["needed"]] == ["next"]


def test_an_outage_of_the_key_database_is_no_answer(workspaces):
    kt = workspaces()
    keys = new_database()
    name = keys.rpartition("dbname=")[2]
    kt.configure("keyturn", key_database=keys)
    kt.load("acme", FILES)
    add_root(kt)
    worker = kt.worker()

    def answers():
        return kt.sql("SELECT problem FROM keyturn.root_answers")

    kt.sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    ending = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
    wait_until(lambda: not kt.sql(ending, [name]), "the worker to lose the key database")
    kt.sql("INSERT INTO keyturn.root_checks (root, standing) VALUES ('next', false)")
    wait_until(lambda: answers() or "checking roots is held up" in worker.log, "it to be asked")
    kt.sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert wait_until(answers, "its answer") == [(None,)]
