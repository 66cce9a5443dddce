"""The cloudstic profile's work on slots: opening them, platform keys, the table and shredding."""

import fcntl
import json
import os
import pty
import subprocess
import termios
import uuid
from pathlib import Path

import pytest
from clock import let_pass
from cloudstic_peer import Password, Platform, Recovery, Repository, make_slot, resolve, slots_in
from cloudstic_site import OFFLINE, Site
from harness import PATIENCE_SECONDS, server
from profile_contract import SHRED, retire
from stores import Bucket

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parents[3] / "shared" / "fixtures"


def problem_of(kt, tenant):
    return kt.json("verify", tenant, "--run", code=1)["failures"][0]["error"]


def kinds(slots):
    return sorted(slot["slot_type"] for slot in slots)


def test_slots_that_cloudstic_wrote_open(kt):
    if not (FIXTURES / "cloudstic").is_dir():
        pytest.skip("the folder of other programs' data is absent")
    site = Site(kt)
    lines = [line.split() for line in (FIXTURES / "README.md").read_text().splitlines()]
    masters = dict(words for words in lines if len(words) == 2 and words[0].startswith("v1."))
    assert len(masters) == 3
    for version, master in masters.items():
        store = site.old(version)
        slot = (FIXTURES / "cloudstic" / f"{version}-password-default.json").read_bytes()
        Repository.create(store)
        store.put("keys/password-default", slot)
        Repository(store, bytes.fromhex(master)).backup({"file": b"content"})
    kt.configure("cloudstic", password="env:PASSWORD")
    kt.env["PASSWORD"] = "fixture-password"
    assert kt.json("verify", "--all", "--run")["counts"]["current"] == 18


@pytest.mark.sanitized
def test_a_password_or_a_phrase_alone_opens_and_no_root_is_let_in(kt):
    site = Site(kt)
    password, recovery = Password("correct horse"), Recovery(bytes(range(32)))
    typed, _ = site.add_tenant(password, count=1)
    written, _ = site.add_tenant(recovery, count=1)
    site.new_master("next")
    before = site.snapshot()
    kt.run("rotate", "root", "next", "--run")
    assert site.snapshot() == before

    site.give(typed, "password", "wrong horse")
    assert "does not open" in problem_of(kt, typed)
    words = recovery.phrase.split()
    site.give(written, "recovery", " ".join([words[1], words[0], *words[2:]]))
    assert "checksum" in problem_of(kt, written)

    site.give(typed, "password", "correct horse\r\n".encode("utf-16"))
    site.give(written, "recovery", "\n".join(f"{i}. {w.title()}" for i, w in enumerate(words, 1)))
    kt.run("rotate", "dek", "--all", *OFFLINE)
    for tenant, credential in ((typed, password), (written, recovery)):
        assert Repository.open(site.new(tenant), credential).restore() == site.files[tenant]
        assert kinds(slots_in(site.new(tenant))) == [credential.type]

    slot = json.loads(site.new(typed).get("keys/password-default"))
    slot["kdf_params"]["memory"] = 1 << 31
    site.new(typed).put("keys/password-default", json.dumps(slot).encode())
    assert "argon2_max_memory is 256" in problem_of(kt, typed)


def test_a_password_is_read_from_the_terminal_without_an_echo(kt):
    site = Site(kt)
    tenant, _ = site.add_tenant(Password("hunter2"), count=1)
    kt.configure("cloudstic", password="terminal")
    failures = kt.json("verify", tenant, "--run", code=1, start_new_session=True)["failures"]
    assert "has no terminal" in failures[0]["error"]

    outer, inner = pty.openpty()
    with subprocess.Popen(
        kt.command(["verify", tenant, "--run"]),
        cwd=kt.folder,
        env=kt.env,
        stdin=inner,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    ) as process:
        os.close(inner)
        shown = b""
        while b"for none): " not in shown:
            shown += os.read(outer, 1024)
        os.write(outer, b"hunter2\n")
        assert os.read(outer, 1024).strip() == b""
        assert process.wait(PATIENCE_SECONDS) == 0
    os.close(outer)


@pytest.mark.services
def test_platform_to_kms_platform_and_on_to_another_kms_key(kt):
    site = Site(kt, hosted=True, bucket=Bucket(server("KEYTURN_TEST_MOTO"), versioned=True))
    own = Platform()
    tenant, repo = site.add_tenant(count=1)
    repo.store.put("keys/platform-own", json.dumps(make_slot(own, repo.master)).encode())
    site.mark()
    site.new_kms_master("first")
    site.sql(
        "ALTER TABLE app.encryption_key_slots"
        " ADD CONSTRAINT types CHECK (slot_type IN ('platform', 'password', 'recovery'))"
    )
    before = site.snapshot()
    assert "CHECK on slot_type" in kt.run("rotate", "root", "first", "--run", code=3).err
    assert site.snapshot() == before

    site.sql("ALTER TABLE app.encryption_key_slots DROP CONSTRAINT types")
    kt.run("jobs", "retry", 1, "--run")
    site.new_kms_master("second")
    kt.run("rotate", "root", "second", "--run")
    for root in ("main", "first", "second"):
        site.check(tenant, [root])

    retire(kt, tenant)
    site.check(tenant, ["second"])
    assert kinds(site.rows(tenant)) == ["kms-platform"]
    kept = [name for name, _ in site.bucket.versions(f"backups/{tenant}") if "keys/" in name]
    assert sorted(kept) == ["keys/kms-platform-keyturn-second", "keys/platform-own"]

    kt.run("rotate", "dek", tenant, *OFFLINE)
    site.rotated(tenant)
    site.check(tenant, ["second"])


def test_the_table_and_keys_may_differ_but_not_disagree(kt):
    site = Site(kt, hosted=True)
    main = site.roots["main"]
    stale, repo = site.add_tenant(count=1)
    repo.store.put("keys/platform-default", json.dumps(make_slot(Platform(), repo.master)).encode())
    table_only, master = str(uuid.uuid4()), os.urandom(32)
    site.add_rows(table_only, [make_slot(main, master)])
    torn, other = site.add_tenant(count=1)
    other.store.put("keys/platform-default", json.dumps(make_slot(main, master)).encode())

    root = site.new_master("next")
    (failure,) = kt.json("rotate", "root", "next", "--run", code=1)["failures"]
    assert failure["tenant"] == torn and "do not all hold the same key" in failure["error"]
    site.check(stale, ["next"])
    assert resolve(site.rows(table_only), root) == master
    assert len(site.rows(torn)) == len(slots_in(other.store)) == 1


def test_rows_that_a_policy_hides_or_keeps_are_not_taken_for_gone(kt):
    site = Site(kt, hosted=True)
    tenant, _ = site.add_tenant(count=1)
    before = site.snapshot()
    site.sql("ALTER POLICY own ON app.encryption_key_slots USING (false)")
    assert "may be hiding them" in kt.run("shred", tenant, *SHRED, "--run", code=3).err
    assert site.snapshot() == before

    site.sql("CREATE POLICY look ON app.encryption_key_slots FOR SELECT USING (true)")
    assert "does not let it be deleted" in kt.run("shred", tenant, *SHRED, "--run", code=3).err
    kt.run("receipt", "show", tenant, code=4)


@pytest.mark.services
def test_a_shred_takes_every_version_of_every_slot_and_is_never_final(kt):
    bucket = Bucket(server("KEYTURN_TEST_MOTO"), versioned=True)
    site = Site(kt, hosted=True, bucket=bucket)
    tenant, repo = site.add_tenant(count=2)
    slot = make_slot(Password("deleted since"), repo.master)
    repo.store.put("keys/password-default", json.dumps(slot).encode())
    repo.store.delete("keys/password-default")
    kt.run("rotate", "dek", tenant, *OFFLINE)

    kt.run("shred", tenant, *SHRED, "--purge", "--run")
    left = {
        name for top in ("backups", "rekeyed") for name, _ in bucket.versions(f"{top}/{tenant}")
    }
    assert left <= {"config", "index/packs", "index/lock.exclusive", "keyturn/record"}
    assert site.rows(tenant) == []

    site.add_tenant(count=1)
    site.new_master("next")
    kt.run("rotate", "root", "next", "--run")
    kt.configure("keyturn", root="next")
    kt.unconfigure("root main")
    kt.run("root", "destroyed", "main")
    said = kt.json("receipt", "show", tenant)["statement"]
    assert said["state"] == "destroyed" and "password" in said["meaning"]
    assert len(said["keys_destroyed"]) == 2


def test_old_slots_outlast_retire_after_a_dry_run_a_schedule_and_a_hold(kt):
    site = Site(kt)
    held, _ = site.add_tenant(count=1)
    free, repo = site.add_tenant(count=1)
    site.new_master("next")
    kt.run("rotate", "root", "next", "--run")
    site.mark()
    before = site.snapshot()

    kt.configure("keyturn", root="next", retire_after="1d")
    assert "run retire again after" in " ".join(retire(kt, free)["notes"])
    let_pass(kt, "2 days")
    assert "would be removed" in " ".join(kt.json("retire", free, "--dry-run")["notes"])

    kt.configure("schedule tidy", kind="retire", cron="0 3 * * *")
    kt.run("worker", "--drain")
    kt.sql("UPDATE keyturn.schedules SET occurs_at = now() - interval '1 day', look_at = now()")
    kt.run("worker", "--drain")
    assert "no schedule removes them" in " ".join(kt.job(3)["notes"])
    assert site.snapshot() == before

    kt.run("hold", "add", held, "--reason", "lawsuit")
    assert "legal hold" in " ".join(retire(kt, "--all")["notes"])
    site.check(held, ["main"])
    site.check(free, ["next"])
    assert len(slots_in(repo.store)) == 1


def test_settings_that_could_lose_data_or_show_a_secret_are_refused(kt):
    Site(kt)
    right = kt.sections["cloudstic"]
    for setting, value, words in (
        ("new_prefix", "backups/{tenant}/new/", "lie inside"),
        ("new_prefix", "backups/{tenant}-2/", "lie inside"),
        ("new_prefix", "backups/new/{tenant}/", "lie inside"),
        ("password", "hunter2", "file:PATH, env:NAME or terminal"),
        ("table", "slots", 'needs "database"'),
    ):
        kt.sections["cloudstic"] = right
        kt.configure("cloudstic", **{setting: value})
        refusal = kt.run("status", code=2).err
        assert words in refusal and "hunter2" not in refusal
