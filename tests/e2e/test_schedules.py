"""Schedules: what they fire, when, and how often."""

import pytest
from clock import let_pass
from harness import key_id_of, sample_files, wait_until
from schedule_helpers import (
    FILES,
    daily,
    drain,
    ordered,
    overdue,
    schedule,
    shown,
    states,
    versions,
    window,
)

pytestmark = pytest.mark.slow


@pytest.mark.sanitized
def test_max_age_rotates_only_the_keys_that_are_that_old(kt):
    for tenant in ("acme", "globex", "initech"):
        kt.load(tenant, FILES)
    schedule(kt, kind="rotate-dek", max_age="30d")
    let_pass(kt, "20 days")
    kt.load("acme", {"3": b"three"}, "--key", "young")
    kt.load("newcomer", FILES)
    kt.run("rotate", "dek", "globex", "--run")
    drain(kt)
    assert ordered(kt) == [] and overdue(kt) == []

    let_pass(kt, "11 days")
    assert overdue(kt) == ["key_age"]
    assert "2 tenants have a DEK older than the 30d" in kt.run("status").out
    kt.run("verify", "--all", "--run")
    assert ordered(kt) == []

    drain(kt)
    drain(kt)
    assert [job[1:] for job in ordered(kt)] == [("rotate-dek", "done", 2)]
    assert versions(kt) == {"acme": 2, "acme/young": 1, "globex": 2, "initech": 2, "newcomer": 1}
    assert kt.stored_key_ids("initech") == {kt.active_key_id("initech")}
    assert overdue(kt) == []


def test_key_lazy_and_caps_reach_the_job(kt):
    kt.load("acme", FILES)
    kt.load("acme", {"3": b"three"}, "--key", "mail")
    before = kt.stored("acme")
    caps = {"max_items_per_second": 500, "max_bytes_per_second": "1MiB"}
    schedule(kt, kind="rotate-dek", max_age="1d", key="mail", lazy="true", **caps)
    let_pass(kt, "2 days")
    drain(kt)
    assert versions(kt) == {"acme": 1, "acme/mail": 2}
    assert kt.stored("acme") == before
    assert kt.sql("SELECT max_items, max_bytes FROM keyturn.jobs") == [(500, 1 << 20)]


@pytest.mark.parametrize("when", ["max_age", "cron"])
def test_unknown_and_shredded_tenants_do_not_stop_the_rest(kt, when):
    for tenant in ("Acme Ltd", "gone", "unlisted"):
        kt.load(tenant, FILES)
    kt.run("shred", "gone", "--reason", "test", "--yes", "--run")
    times = {when: "1d" if when == "max_age" else daily(kt)}
    schedule(kt, kind="rotate-kek", tenants="gone, Acme Ltd ,typo", **times)
    drain(kt)
    let_pass(kt, "2 days")
    drain(kt)
    assert versions(kt, "keks") == {"Acme Ltd": 2, "unlisted": 1}
    assert shown(kt)["skipped_tenants"] == ["gone", "typo"]
    assert overdue(kt) == []


def test_verify_goes_by_its_last_run(kt):
    kt.load("acme", FILES)
    schedule(kt, kind="verify", max_age="7d")
    drain(kt)
    let_pass(kt, "6 days")
    drain(kt)
    assert states(kt) == ["done"]
    let_pass(kt, "30 days")
    assert overdue(kt) == ["schedule"]
    drain(kt)
    assert states(kt) == ["done", "done"] and overdue(kt) == []


def test_the_intermediate_key_turns_daily_unless_told_otherwise(kt):
    def version_after(interval):
        let_pass(kt, interval)
        drain(kt)
        return kt.sql("SELECT max(version) FROM keyturn_keys.intermediate_keys")[0][0]

    kt.load("acme", FILES)
    assert version_after("23 hours") == 1
    assert version_after("2 hours") == 2
    kt.configure("keyturn", intermediate_max_age="7d")
    assert version_after("6 days") == 2
    assert version_after("2 days") == 3
    kt.configure("keyturn", intermediate_max_age="off")
    assert version_after("100 days") == 3 and overdue(kt) == []
    kt.configure("keyturn", intermediate_max_age=None)
    assert overdue(kt) == ["key_age"]
    assert kt.export("acme") == FILES


def test_cron_skips_the_past_and_catches_up_once(kt):
    kt.load("acme", FILES)
    let_pass(kt, "100 days")
    schedule(kt, kind="rotate-dek", cron=daily(kt))
    drain(kt)
    assert ordered(kt) == [] and overdue(kt) == []
    upcoming = shown(kt)["next_at"]

    let_pass(kt, "10 days")
    assert overdue(kt) == ["schedule"]
    drain(kt)
    drain(kt)
    assert states(kt) == ["done"] and versions(kt) == {"acme": 2}
    assert shown(kt)["next_at"] == upcoming and overdue(kt) == []


@pytest.mark.sanitized
def test_many_workers_fire_each_occurrence_once_although_they_are_killed(kt):
    kt.load("acme", FILES)
    schedule(kt, kind="rotate-kek", cron=daily(kt))
    drain(kt)
    for day in range(1, 4):
        kt.sql("UPDATE keyturn.schedules SET occurs_at = now() - %s * interval '1 day'", [day])
        workers = [kt.start("worker") for _ in range(4)]
        wait_until(lambda day=day: len(ordered(kt)) >= day, "the schedule to fire")
        for worker in workers:
            worker.kill()
        drain(kt)
        assert states(kt) == ["done"] * day
    assert versions(kt, "keks") == {"acme": 4}


def test_a_firing_that_is_cut_off_half_way_leaves_nothing_and_is_repeated(kt):
    kt.load("acme", FILES)
    schedule(kt, kind="rotate-kek", cron=daily(kt))
    drain(kt)
    let_pass(kt, "1 day")
    kt.sql("""
        CREATE SEQUENCE tries;
        CREATE FUNCTION cut() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF nextval('public.tries') < 3 THEN PERFORM pg_terminate_backend(pg_backend_pid());
            END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER cut AFTER INSERT ON keyturn.schedule_jobs
        FOR EACH ROW EXECUTE FUNCTION cut()""")
    drain(kt)
    assert kt.sql("SELECT last_value FROM tries") == [(3,)]
    assert states(kt) == ["done"] and versions(kt, "keks") == {"acme": 2}


def test_no_job_piles_up_behind_an_unfinished_one(kt):
    kt.load("acme", FILES)
    ahead = kt.json("verify", "acme")["id"]
    kt.run("jobs", "pause", ahead)
    schedule(kt, kind="rotate-dek", max_age="1d")
    for _ in range(3):
        let_pass(kt, "2 days")
        drain(kt)
    assert states(kt) == ["queued"] and overdue(kt) == ["key_age"]
    kt.run("jobs", "cancel", ahead)
    drain(kt)
    assert states(kt) == ["done"] and versions(kt) == {"acme": 2}


def test_a_failed_job_is_retried_later_with_no_second_key(kt):
    def attempts_after(interval):
        let_pass(kt, interval)
        drain(kt)
        return len((kt.folder / "attempts").read_text())

    kt.load("acme", FILES)
    kt.configure("keyturn", after_new_key="printf x >>attempts && test -e mended")
    schedule(kt, kind="rotate-dek", max_age="30d")
    assert attempts_after("31 days") == 1
    assert attempts_after("1 minute") == 1
    assert overdue(kt) == ["job"]
    assert attempts_after("5 minutes") == 2
    assert attempts_after("6 minutes") == 2
    (kt.folder / "mended").touch()
    assert attempts_after("5 minutes") == 3
    assert states(kt) == ["done"] and versions(kt) == {"acme": 2} and overdue(kt) == []
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")}


def test_a_cancelled_job_is_not_ordered_again_at_once(kt):
    kt.load("acme", FILES)
    ahead = kt.json("verify", "acme")["id"]
    kt.run("jobs", "pause", ahead)
    schedule(kt, kind="rotate-dek", max_age="1d")
    let_pass(kt, "2 days")
    drain(kt)
    kt.run("jobs", "cancel", ordered(kt)[0][0])
    kt.run("jobs", "cancel", ahead)
    drain(kt)
    assert states(kt) == ["cancelled"]
    let_pass(kt, "61 minutes")
    drain(kt)
    assert states(kt) == ["cancelled", "done"]


def test_a_schedule_that_cannot_fire_says_why_and_stops_no_other(kt):
    kt.load("acme", FILES)
    schedule(kt, "bad", kind="encrypt", max_age="1d")
    schedule(kt, kind="verify", max_age="30d")
    assert "no source allows plaintext" in drain(kt).err
    let_pass(kt, "1 day")
    assert "no source allows plaintext" in kt.run("status", "--check", code=1).out
    assert ordered(kt, "bad") == [] and states(kt) == ["done"]


def test_a_window_holds_back_the_start(kt):
    kt.load("acme", FILES)
    schedule(kt, kind="rotate-dek", max_age="30d", window=window(kt, 2, -2))
    let_pass(kt, "30 days 1 hour")
    drain(kt)
    assert ordered(kt) == [] and overdue(kt) == []
    assert shown(kt)["next_at"][11:16] == shown(kt)["window"][:5]
    let_pass(kt, "1 day")
    assert overdue(kt) == ["key_age"]

    schedule(kt, window=window(kt, -1, 22))
    drain(kt)
    assert states(kt) == ["done"]


def test_a_job_runs_on_when_its_window_closes(kt):
    files = kt.load("acme", sample_files(50))
    schedule(kt, kind="rotate-dek", max_age="1d", window=window(kt, -1, 1), max_items_per_second=1)
    let_pass(kt, "2 days")
    worker = kt.worker()
    job_id = wait_until(lambda: ordered(kt), "the schedule to fire")[0][0]
    wait_until(lambda: kt.sql("SELECT id FROM keyturn.jobs WHERE step = 'rewrite'"), "the sweep")
    worker.stop()

    schedule(kt, window=window(kt, 2, -2))
    kt.run("jobs", "cap", job_id, "--max-items-per-second", 0)
    drain(kt)
    assert states(kt) == ["done"] and kt.export("acme") == files


@pytest.mark.sanitized
def test_the_follow_up_sweeps_after_the_cutoff_and_then_retires(kt):
    kt.configure("keyturn", key_cache="1h", retire_after="35d")
    kt.load("acme", FILES)
    late_write = kt.stored("acme")["1"]
    schedule(kt, kind="rotate-dek", max_age="90d", follow_up="true")
    let_pass(kt, "91 days")
    kt.run("datakey", "acme")
    drain(kt)
    assert states(kt) == ["done", "waiting"]

    (kt.objects / "acme" / "late").write_bytes(late_write)
    let_pass(kt, "2 hours")
    drain(kt)
    assert [job[1:3] for job in ordered(kt)[1:]] == [("rotate-dek", "done"), ("retire", "waiting")]
    assert key_id_of(kt.stored("acme")["late"]) == kt.active_key_id("acme")
    assert kt.dek_states("acme") == ["retired", "active"] and overdue(kt) == []

    let_pass(kt, "36 days")
    drain(kt)
    assert states(kt) == ["done"] * 3 and kt.dek_states("acme") == ["destroyed", "active"]
    assert kt.export("acme") == FILES | {"late": b"one"}


def test_one_damaged_item_does_not_keep_other_tenants_keys_alive(kt):
    kt.load("acme", FILES)
    kt.load("globex", FILES)
    (kt.objects / "acme" / "1").write_bytes(kt.stored("acme")["1"][:-1])
    schedule(kt, kind="rotate-dek", cron=daily(kt), follow_up="true")
    drain(kt)
    let_pass(kt, "1 day")
    drain(kt)
    assert states(kt) == ["incomplete"] * 3
    assert kt.dek_states("acme")[0] == "superseded"
    assert kt.dek_states("globex")[0] in ("retired", "destroyed")
    assert set(overdue(kt)) == {"job"}


@pytest.mark.slow
def test_a_large_fleet_is_spread_over_few_jobs(kt):
    tenants = [f"t{i:04}" for i in range(4500)]
    kt.configure("source files", plaintext="allow")
    kt.objects.mkdir(exist_ok=True)
    kt.run("encrypt", *tenants, "--run")
    schedule(kt, kind="rotate-dek", max_age="30d", spread="24h", lazy="true")
    let_pass(kt, "100 days")

    sizes = []
    for interval in ("0", "30 minutes", "31 minutes", "20 hours", "4 hours"):
        let_pass(kt, interval)
        drain(kt)
        assert overdue(kt) == []
        sizes.append(sum(count for *_, count in ordered(kt)))
    assert sizes[:3] == [1000, 1000, 2000] and 4000 < sizes[3] < sizes[4] == 4500
    assert len(ordered(kt)) == 4 and versions(kt) == dict.fromkeys(tenants, 2)


def test_the_old_definition_holds_until_its_last_worker_has_gone(kt):
    kt.load("acme", FILES)
    kt.configure("keyturn", lease="60s")
    schedule(kt, kind="rotate-kek", cron=daily(kt))
    old = kt.worker()
    wait_until(lambda: shown(kt)["in_force"], "the first definition")
    schedule(kt, kind="verify")
    kt.worker()
    revision = kt.sql("SELECT revision FROM keyturn.schedules WHERE name = 's'")
    drain(kt)
    assert kt.sql("SELECT revision FROM keyturn.schedules WHERE name = 's'") == revision
    assert "not in force" in kt.run("status").out

    let_pass(kt, "1 day")
    wait_until(lambda: states(kt) == ["done"], "the old definition to fire")
    old.stop()
    wait_until(lambda: shown(kt)["in_force"], "the second definition")
    let_pass(kt, "2 days")
    wait_until(lambda: states(kt) == ["done"] * 2, "the new definition to fire")
    assert [kind for _, kind, *_ in ordered(kt)] == ["rotate-kek", "verify"]


def test_a_shred_is_overdue_when_it_is_past_its_time_or_has_failed(kt):
    kt.configure("keyturn", shred_after="24h", intermediate_max_age="off")
    kt.load("acme", FILES)
    job = kt.json("shred", "acme", "--reason", "test", "--yes", "--purge", "--run", code=6)
    let_pass(kt, "23 hours")
    assert overdue(kt) == []
    let_pass(kt, "2 hours")
    assert overdue(kt) == ["shred"]

    kt.objects.rename(kt.folder / "unmounted")
    kt.objects.mkdir()
    drain(kt)
    assert kt.job(job["id"])["state"] == "incomplete" and overdue(kt) == ["shred"]
    kt.sql("UPDATE keyturn.jobs SET state = 'failed'")
    assert "ended failed" in kt.run("status", "--check", code=1).out
    kt.objects.rmdir()
    (kt.folder / "unmounted").rename(kt.objects)
    kt.run("jobs", "retry", job["id"], "--run")
    assert overdue(kt) == []


def test_a_schedule_with_nobody_left_is_not_overdue(kt):
    kt.load("acme", FILES)
    schedule(kt, kind="verify", tenants="acme", max_age="1d")
    drain(kt)
    kt.run("shred", "acme", "--reason", "x", "--yes", "--run")
    let_pass(kt, "3 days")
    drain(kt)
    assert overdue(kt) == [] and shown(kt)["skipped_tenants"] == ["acme"]
