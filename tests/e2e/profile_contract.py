"""What every profile must do. A profile's test file plugs its application in:

class TestContract(ProfileContract):
    @pytest.fixture
    def app(self, kt):
        return MyApplication(kt)
"""

import abc
import json
import signal

import pytest
from clock import let_pass
from harness import let_the_dead_lapse

SHRED = ("--reason", "test", "--yes")


class Application(abc.ABC):
    """An application with two or more tenants that have keys and items, and a config for it.

    Its master key is the root "main". Each of its keys has only one version, and it caches keys for
    less than a week. Nothing here may share code with keyturn.
    """

    tenants = ()
    has_keks = False
    offline = ()  # the levels that need --offline, of "root", "kek" and "dek"
    retires_deks = True

    @abc.abstractmethod
    def check(self, tenant, roots=("main",)):
        """Asserts that it reads all of the tenant's items, holding only those master keys."""

    @abc.abstractmethod
    def deks(self, tenant):
        """A set with something for each DEK that it stores. Rewrapping does not change it."""

    def keks(self, tenant):
        """The same for KEKs."""
        return set()

    @abc.abstractmethod
    def snapshot(self):
        """All its keys and items as they are stored, without the markers that keyturn leaves."""

    @abc.abstractmethod
    def schema(self):
        """Its tables, columns, indexes and triggers, or None if it has no database."""

    @abc.abstractmethod
    def new_master(self, name):
        """Makes a master key, and a [root NAME] for it. The application does not use it yet."""

    @abc.abstractmethod
    def spoil_layout(self):
        """Changes the first tenant's keys, or their table, into what keyturn does not know."""

    def recreate(self, tenant):
        """Makes a key for a tenant that has none, as the application would."""
        pytest.skip("the application never recreates a key")

    def rotated(self, tenant):  # noqa: B027
        """Does what the operator must once `rotate dek` has ended, if anything."""


def pg_schema(run_sql):
    """For Application.schema. run_sql takes a statement and gives rows."""
    ours = "NOT IN ('pg_catalog', 'information_schema', 'keyturn', 'keyturn_keys')"
    return run_sql(
        "SELECT concat_ws(' ', table_name, column_name, data_type, column_default)"
        f" FROM information_schema.columns WHERE table_schema {ours}"
        f" UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname {ours}"
        f" UNION ALL SELECT trigger_name FROM information_schema.triggers"
        f" WHERE trigger_schema {ours} ORDER BY 1"
    )


def rotation(app, level, *operands):
    return ["rotate", level, *operands, "--run", *(["--offline"] if level in app.offline else [])]


def check_all(app, roots=("main",)):
    for tenant in app.tenants:
        app.check(tenant, roots)


def survive(kt, args, after_each_death):
    """Runs a command until it has died once at each crash point that it passes, and lists those."""
    visited = kt.scratch / "visited"
    visited.touch()
    env = kt.env | {"KEYTURN_CRASH_UNLESS_IN": str(visited)}
    deaths = 0
    while kt.run(*args, "--threads", 1, env=env, code=(0, -signal.SIGKILL)).code != 0:
        deaths += 1
        after_each_death()
        let_the_dead_lapse(kt)
    assert deaths > 0
    return visited.read_text()


def retire(kt, tenant, *flags, code=0):
    """Lets the application's cache run out on the way."""
    job = kt.json("retire", tenant, *flags, "--run", code=(code, 6))
    if job["state"] == "waiting" and "cutoff" in " ".join(job["notes"]):
        let_pass(kt, "7 days")
        job = kt.json("jobs", "resume", job["id"], "--run", code=code)
    return job


def events(kt):
    return [entry["event"] for entry in kt.json("audit", "list", "--limit", 1000)]


@pytest.mark.slow
class ProfileContract:
    def test_a_killed_dek_rotation_loses_nothing_and_makes_one_key(self, kt, app):
        first, second = app.tenants[:2]
        before, untouched, schema = app.deks(first), app.deks(second), app.schema()
        kt.run("db", "migrate")
        order = rotation(app, "dek", first, "--id", "once")
        assert "\nnew-keys/" in survive(kt, order, lambda: app.check(first))
        kt.run(*order)
        kt.run("jobs", "retry", 1, *order[order.index("--run") :])

        after = app.deks(first)
        assert before < after and len(after) == 2 * len(before)
        assert events(kt).count("dek.created") == len(before)
        app.rotated(first)
        assert (app.deks(second), app.schema()) == (untouched, schema)
        check_all(app)
        counts = kt.json("verify", "--all", "--run")["counts"]
        assert counts["current"] > 0 and counts["failed"] == 0

    def test_a_killed_root_rotation_ends_with_only_the_new_root_needed(self, kt, app):
        kt.run("db", "migrate")
        public_key = kt.run("receipt", "public-key").out
        app.new_master("next")
        order = rotation(app, "root", "next", "--id", "once")
        assert "\nrewrap" in survive(kt, order, lambda: check_all(app, ("main", "next")))
        check_all(app, ("next",))
        roots = {root["name"]: root["needed"] for root in kt.json("root", "list")}
        assert roots == {"main": False, "next": True}

        kt.configure("keyturn", root="next")
        kt.unconfigure("root main")
        kt.run("verify", "--all", "--run")
        kt.run("hold", "add", app.tenants[0], "--reason", "signed under the new root")
        assert kt.run("receipt", "public-key").out == public_key

    def test_only_retire_removes_a_kek(self, kt, app):
        tenant = app.tenants[0]
        if not app.has_keks:
            assert "has no rotate-kek" in kt.run(*rotation(app, "kek", tenant), code=2).err
            assert kt.json("jobs", "list") == []
            return
        before, deks = app.keks(tenant), app.deks(tenant)
        kt.run("db", "migrate")
        survive(kt, rotation(app, "kek", tenant, "--id", "once"), lambda: app.check(tenant))
        after = app.keks(tenant)
        assert before < after and len(after) == len(before) + 1

        retire(kt, tenant)
        assert (app.keks(tenant), app.deks(tenant)) == (after - before, deks)
        assert [key["state"] for key in kt.json("keys", tenant)["keks"]] == ["destroyed", "active"]
        check_all(app)

    def test_a_key_is_kept_while_in_use_then_retired_then_destroyed(self, kt, app):
        if not app.retires_deks:
            pytest.skip("the application's old keys go with its old data")
        tenant = app.tenants[0]
        old = app.deks(tenant)
        kt.configure("keyturn", retire_after="35d")
        kt.run(*rotation(app, "dek", tenant, "--lazy"))
        assert "still in use" in retire(kt, tenant, code=3)["error"]
        assert old < app.deks(tenant)

        kt.run(*rotation(app, "dek", tenant))
        every = app.deks(tenant)
        retire(kt, tenant, "--id", "once", code=6)
        assert set(kt.dek_states(tenant)) == {"retired", "active"} and app.deks(tenant) == every

        let_pass(kt, "36 days")
        survive(kt, ["retire", tenant, "--id", "once", "--run"], lambda: app.check(tenant))
        assert len(app.deks(tenant)) == len(old) and not old & app.deks(tenant)
        assert kt.dek_states(tenant).count("destroyed") == 2 * len(old)
        check_all(app)

    def test_dry_runs_and_reports_change_nothing(self, kt, app):
        tenant = app.tenants[0]
        before = app.snapshot()
        kt.run("doctor")
        app.new_master("next")
        kt.run("db", "migrate")
        logged = events(kt)
        assert kt.json("rotate", "dek", "--all", "--dry-run")["counts"]["rewritten"] > 0
        assert kt.json("rotate", "root", "next", "--dry-run")["counts"]["rewritten"] > 0
        kt.run("retire", "--all", "--dry-run")
        kt.run("shred", tenant, *SHRED, "--dry-run")
        assert kt.dek_states(tenant) == ["active"] * len(app.deks(tenant))
        assert tenant in kt.run("status").out
        assert "root main: active" in kt.run("root", "list").out
        assert "has no rotate-intermediate" in kt.run("rotate", "intermediate", code=2).err
        kt.run("shred", tenant, *SHRED, "--key", kt.deks(tenant)[0]["name"], code=2)
        kt.run("worker", "--drain")
        assert kt.json("jobs", "list") == []
        assert (app.snapshot(), events(kt)) == (before, logged)

    def test_what_is_unsafe_is_refused_before_any_write(self, kt, app):
        tenant = app.tenants[0]
        before = app.snapshot()
        app.new_master("next")
        right, wrong = kt.sections["root main"], kt.sections["root next"]

        # Once before the name is tied to any bytes, and once after.
        for _ in range(2):
            kt.sections["root main"] = wrong
            kt.write_config()
            assert '"main"' in kt.run(*rotation(app, "dek", tenant), code=3).err
            kt.sections["root main"] = right
            kt.write_config()
            kt.run("keys", tenant)

        for level in app.offline:
            refusal = kt.run("rotate", level, "next" if level == "root" else tenant, code=3).err
            assert "--offline" in refusal and "(1)" in refusal
        assert kt.json("jobs", "list") == [] and app.snapshot() == before

        app.spoil_layout()
        spoilt = app.snapshot()
        kt.run(*rotation(app, "dek", tenant), code=3)
        assert app.snapshot() == spoilt

    def test_a_shred_heeds_holds_and_its_receipt_is_true(self, kt, app):
        tenant, other = app.tenants[:2]
        keys = app.deks(tenant)
        kt.run("hold", "add", tenant, "--reason", "lawsuit")
        kt.run("shred", tenant, *SHRED, "--run", code=3)
        assert app.deks(tenant) == keys
        kt.run("hold", "remove", tenant, "--reason", "settled")

        order = ["shred", tenant, *SHRED, "--id", "once", "--run"]
        assert "adopted:tenant-erased" in survive(kt, order, lambda: app.check(other))
        assert not app.deks(tenant) and not app.keks(tenant)
        kt.run(*rotation(app, "dek", tenant), code=4)
        kt.run("verify", tenant, "--run", code=4)

        receipt = kt.json("receipt", "show", tenant)
        said = receipt["statement"]
        assert said["state"] == "destroyed" and len(said["keys_destroyed"]) == len(keys)
        assert [root["name"] for root in said["roots"]] == ["main"]
        (kt.scratch / "receipt.json").write_text(json.dumps(receipt))
        (kt.scratch / "public.pem").write_text(kt.run("receipt", "public-key").out)
        kt.run(
            *("receipt", "verify", kt.scratch / "receipt.json"),
            *("--public-key", kt.scratch / "public.pem"),
        )

        app.new_master("next")
        kt.run(*rotation(app, "root", "next"))
        kt.configure("keyturn", root="next")
        kt.unconfigure("root main")
        kt.run("root", "destroyed", "main")
        said = kt.json("receipt", "show", tenant)["statement"]
        assert said["state"] == ("destroyed" if said["had_key_slots"] else "final")
        app.check(other, ("next",))
        kt.run("audit", "verify")

    def test_a_recreated_key_is_reported_until_another_shred(self, kt, app):
        tenant = app.tenants[0]
        kt.run("shred", tenant, *SHRED, "--run")
        app.recreate(tenant)
        kt.run("receipt", "show", tenant)
        for scope in (tenant, "--all"):
            failures = kt.json("verify", scope, "--run", code=1)["failures"]
            assert any(f["tenant"] == tenant and "recreated" in f["error"] for f in failures)

        kt.configure("keyturn", shred_after="1h")
        job = kt.json("shred", tenant, *SHRED, "--run", code=6)
        assert app.deks(tenant)
        let_pass(kt, "2 hours")
        kt.run("jobs", "resume", job["id"], "--run")
        assert not app.deks(tenant)
        kt.run("verify", "--all", "--run")

    def test_a_schedule_fires(self, kt, app):
        tenant = app.tenants[0]
        before = app.deks(tenant)
        kt.configure("schedule nightly", kind="rotate-dek", cron="0 3 * * *", follow_up="false")
        if "dek" in app.offline:
            assert "cannot be scheduled" in kt.run("status", code=2).err
            kt.configure("schedule nightly", kind="verify", follow_up=None)
        kt.run("worker", "--drain")
        kt.sql("UPDATE keyturn.schedules SET occurs_at = now() - interval '1 day', look_at = now()")
        kt.run("worker", "--drain")
        assert {job["state"] for job in kt.json("jobs", "list")} == {"done"}
        assert "dek" in app.offline or len(app.deks(tenant)) > len(before)
        check_all(app)
