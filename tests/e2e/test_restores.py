"""A database restored from an older backup revives nothing, and forged records do nothing."""

import json
import shutil
import signal

import pytest
from backups import dump, restore
from harness import new_database, read_tree, server, wait_until
from stores import Bucket

pytestmark = pytest.mark.slow

FILES = {"a": b"first", "b": b"second"}


def shred(kt, tenant, *flags, **options):
    return kt.json("shred", tenant, "--reason", "ticket 1", "--yes", "--run", *flags, **options)


def live_keys(kt, tenant):
    held = "SELECT count(wrapped) FROM keyturn_keys.{} WHERE tenant = %s"
    return sum(kt.sql(held.format(table), [tenant])[0][0] for table in ("keks", "deks"))


@pytest.fixture
def backed_up(kt):
    kt.load("acme", FILES)
    kt.load("globex", FILES)
    kt.backup = dump(kt.database)
    kt.records = kt.folder / "receipts/records"
    return kt


@pytest.mark.sanitized
@pytest.mark.parametrize(
    "first", [["get", "acme", "a"], ["datakey", "acme"], ["put", "acme", "x"], ["keys", "acme"]]
)
def test_the_erased_tenant_is_shredded_again_before_any_key_is_served(backed_up, first):
    kt = backed_up
    shred(kt, "acme")
    issued = kt.json("receipt", "show", "acme")
    restore(kt.database, kt.backup)
    assert live_keys(kt, "acme") == 2

    assert "as after a restore" in kt.run(*first, code=0 if first[0] == "keys" else 4).err
    assert live_keys(kt, "acme") == 0
    kt.run("worker", "--drain")
    assert kt.json("receipt", "show", "acme") == issued
    assert kt.export("globex") == FILES


def test_a_running_worker_notices_too(backed_up):
    kt = backed_up
    for i in range(6):
        kt.run("hold", "add", "globex", "--reason", i)
        kt.run("hold", "remove", "globex", "--reason", i)
    shred(kt, "acme")
    worker = kt.worker()
    kt.run("verify", "globex", "--wait")

    worker.signal(signal.SIGSTOP)
    kt.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        "WHERE datname = current_database() AND pid <> pg_backend_pid()"
    )
    restore(kt.database, kt.backup)
    job = kt.json("verify", "--all")
    assert live_keys(kt, "acme") == 2
    worker.signal(signal.SIGCONT)
    wait_until(lambda: live_keys(kt, "acme") == 0, "the worker to shred it again")
    assert kt.await_job(job["id"], "done")["counts"]["current"] == 2


def test_a_tenant_that_is_newer_than_the_backup_still_gets_its_tombstone(backed_up):
    kt = backed_up
    kt.load("brief", FILES)
    shred(kt, "brief")
    restore(kt.database, kt.backup)
    assert "was shredded" in kt.run("put", "brief", "x", code=4).err


def test_an_order_that_was_waiting_keeps_its_time_and_gets_its_job_back(backed_up):
    kt = backed_up
    kt.configure("keyturn", shred_after="1d")
    before = shred(kt, "acme", "--purge", code=6)
    due = kt.sql("SELECT due_at FROM keyturn_keys.erasures")
    restore(kt.database, kt.backup)

    assert "scheduled to be shredded" in kt.run("get", "acme", "a", code=4).err
    kt.run("worker", "--drain")
    after = kt.job(before["request_id"])
    assert (after["state"], after["purge"]) == ("waiting", True)
    assert kt.sql("SELECT due_at FROM keyturn_keys.erasures") == due


def test_a_cancellation_and_a_hold_survive_a_restore(backed_up):
    kt = backed_up
    kt.configure("keyturn", shred_after="1d")
    job = shred(kt, "acme", code=6)
    while_waiting = dump(kt.database)
    kt.run("jobs", "cancel", job["id"])
    kt.run("hold", "add", "globex", "--reason", "lawsuit")

    for backup in (while_waiting, kt.backup):
        restore(kt.database, backup)
        kt.sql("UPDATE keyturn_keys.erasures SET due_at = now()")
        kt.sql("UPDATE keyturn.jobs SET due_at = now() WHERE state = 'waiting'")
        kt.run("worker", "--drain")
        assert kt.export("acme") == FILES
        assert "lawsuit" in kt.run("shred", "globex", "--reason", "x", "--yes", code=3).err


def test_only_the_key_database_is_restored(kt):
    keys = new_database()
    kt.configure("keyturn", key_database=keys)
    kt.load("acme", FILES)
    kt.load("acme", {"chart": b"private"}, "--key", "health")
    backup = dump(keys)
    shred(kt, "acme", "--key", "health")
    restore(keys, backup, ["keyturn_keys"])

    kt.run("get", "acme", "chart", code=4)
    kt.run("worker", "--drain")
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]
    assert kt.run("get", "acme", "a").bytes == b"first"


def test_status_shows_an_erasure_that_the_restore_lost(backed_up):
    kt = backed_up
    shred(kt, "acme")
    restore(kt.database, kt.backup)

    assert kt.json("status", "acme")["tenants"][0]["state"] == "shredded"


def test_forged_records_do_nothing(backed_up, workspaces):
    kt = backed_up
    shred(kt, "globex")
    kt.run("hold", "add", "acme", "--reason", "first")
    kt.run("hold", "remove", "acme", "--reason", "over")
    kt.run("hold", "add", "acme", "--reason", "second")
    _, _, genuine, _, release, _ = sorted(kt.records.iterdir())

    other = workspaces()
    other.load("acme", FILES)
    shred(other, "acme")
    shutil.copytree(other.folder / "receipts/records", kt.records, dirs_exist_ok=True)
    altered = json.loads(genuine.read_text())
    altered["statement"] |= {"tenant": "acme", "sequence": 90}
    (kt.records / "000000000090-0.json").write_text(json.dumps(altered))
    (kt.records / "999999999999-0.json").write_text("junk")
    shutil.copy(release, kt.records / "000000000091-0.json")

    (kt.records / "000000000092-0.json").symlink_to(genuine)
    (kt.records / "000000000093-0.json").write_bytes(bytes(17 << 20))

    assert kt.run("get", "acme", "a").err.count("ignoring") == 6
    kt.run("worker", "--drain")
    assert kt.export("acme") == FILES
    assert [hold["reason"] for hold in kt.json("hold", "list")] == ["second"]

    restore(kt.database, kt.backup)
    kt.run("get", "globex", "a", code=4)


@pytest.mark.parametrize("fault", ["gone", "empty", "another's"])
def test_without_its_mark_no_key_is_served(backed_up, workspaces, fault):
    kt = backed_up
    shred(kt, "acme")
    place = kt.folder / "receipts"
    kept = read_tree(place)
    shutil.rmtree(place)
    if fault == "empty":
        place.mkdir()
    elif fault == "another's":
        other = workspaces()
        other.run("datakey", "x")
        shutil.copytree(other.folder / "receipts", place)

    for command in (["get", "globex", "a"], ["put", "globex", "x"], ["datakey", "globex"]):
        assert "no key is served" in kt.run(*command, code=3).err
    kt.run("worker", "--drain", code=3)
    kt.run("doctor", code=3)
    kt.run("jobs", "list")

    if fault == "another's":
        kt.run("receipt", "publish", code=3)
    else:
        assert kt.json("receipt", "publish")["written"] == 3
        assert read_tree(place) == kept
        assert kt.export("globex") == FILES


def test_nothing_is_ordered_that_cannot_be_written_down_first(backed_up):
    kt = backed_up
    job = kt.json("shred", "acme", "--reason", "x", "--yes")
    kt.records.write_text("a file in the way")
    kt.run("jobs", "resume", job["id"], "--run", code=(1, 3))
    kt.run("hold", "add", "globex", "--reason", "x", code=(1, 3))
    kt.records.unlink()
    assert kt.export("acme") == FILES
    assert kt.json("hold", "list") == []


def test_with_none_the_database_alone_has_the_receipts(kt):
    kt.configure("keyturn", receipts="none")
    kt.load("acme", FILES)
    shred(kt, "acme")
    assert kt.json("receipt", "show", "acme")["statement"]["state"] == "destroyed"
    assert not (kt.folder / "receipts").exists()
    assert "revive" in kt.run("doctor").out


@pytest.mark.services
def test_the_place_can_be_in_a_bucket(kt):
    bucket = Bucket(server("KEYTURN_TEST_RGW"))
    kt.configure("keyturn", receipts=f"s3://{bucket.name}/keyturn/prod")
    kt.configure("receipts", endpoint=bucket.endpoint)
    kt.load("acme", FILES)
    backup = dump(kt.database)
    shred(kt, "acme")
    stored = [entry["Key"] for entry in bucket.call("list_objects_v2")["Contents"]]
    assert stored[0] == "keyturn/prod/installation/public-key.pem" and len(stored) == 4

    restore(kt.database, backup)
    kt.run("get", "acme", "a", code=4)
    bucket.call("delete_object", Key=stored[0])
    kt.run("datakey", "globex", code=3)


def test_only_the_ledger_is_restored(kt):
    kt.configure("keyturn", key_database=new_database(), shred_after="1d")
    kt.load("acme", FILES)
    backup = dump(kt.database)
    before = shred(kt, "acme", code=6)
    kt.run("hold", "add", "acme", "--reason", "lawsuit")
    restore(kt.database, backup, ["keyturn"])

    kt.run("worker", "--drain")
    kt.run("jobs", "cancel", before["request_id"])
    assert kt.export("acme") == FILES


def test_a_restore_before_the_receipt_cannot_be_used_to_call_the_shred_off(backed_up):
    kt = backed_up
    job = shred(kt, "acme")
    max(kt.records.iterdir()).unlink()
    restore(kt.database, kt.backup)

    kt.run("hold", "add", "acme", "--reason", "too late", code=4)
    assert "cannot be called off" in kt.run("jobs", "cancel", job["request_id"], code=3).err
    kt.run("worker", "--drain")
    assert kt.json("receipt", "show", "acme")["statement"]["state"] == "destroyed"


def test_a_kek_that_a_restore_brought_back_keeps_the_receipt_from_being_final(kt):
    kt.load("acme", {"chart": b"private"}, "--key", "health")
    backup = dump(kt.database)
    shred(kt, "acme", "--key", "health")
    restore(kt.database, backup)

    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    kt.run("rotate", "root", "next", "--run")
    (kt.folder / "root.key").unlink()
    assert kt.json("root", "destroyed", "main")["receipts_finalised"] == 0

    kt.run("worker", "--drain")
    said = kt.json("receipt", "show", "acme")["statement"]
    assert said["state"] == "destroyed"
    assert {r["name"]: r["destroyed"] for r in said["roots"]} == {"main": True, "next": False}
