"""The rotations, encrypt and verify, each run to its end."""

import fcntl
import os

import pytest
from harness import key_id_of, read_tree, sample_files, wait_until, write_tree
from tink_peer import Reader, data_key

THREE = {"1": b"one", "2": b"two" * 40000, "3": b"three"}


def counts(seen, **others):
    zeros = dict.fromkeys(["rewritten", "current", "skipped", "conflicts", "failed"], 0)
    return {"seen": seen} | zeros | others


def flip(path, offset):
    damaged = bytearray(path.read_bytes())
    damaged[offset] ^= 1
    path.write_bytes(damaged)
    return bytes(damaged)


def add_root(kt, name):
    kt.run("keygen", f"{name}.key")
    kt.configure(f"root {name}", type="file", path=f"{name}.key")


@pytest.mark.sanitized
def test_rotate_dek_moves_one_tenant_and_no_other(kt):
    files = kt.load("acme", sample_files(300))
    kt.load("acme2", THREE)
    neighbour = kt.stored("acme2")

    job = kt.json("rotate", "dek", "acme", "--run")
    assert (job["kind"], job["state"], job["failures"]) == ("rotate-dek", "done", [])
    assert job["counts"] == counts(300, rewritten=300)
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")}
    assert kt.stored("acme2") == neighbour

    reader = Reader(kt, "acme")
    assert {name: reader.open(sealed) for name, sealed in kt.stored("acme").items()} == files


def test_rotate_dek_covers_every_source_and_keeps_key_names(kt):
    (kt.folder / "scans").mkdir()
    kt.configure("source scans", type="dir", path="scans", prefix="by/{tenant}/", key="scans")
    kt.load("acme", THREE)
    kt.load("acme", {"s": b"scan"}, "--source", "scans")

    only = kt.json("rotate", "dek", "acme", "--key", "scans", "--run")
    assert only["counts"] == counts(4, rewritten=1, skipped=3)
    assert kt.json("rotate", "dek", "acme", "--run")["counts"] == counts(4, rewritten=4)

    active = {k["name"]: k for k in kt.deks("acme") if k["state"] == "active"}
    assert {name: key["version"] for name, key in active.items()} == {"default": 2, "scans": 3}
    assert key_id_of((kt.folder / "scans/by/acme/s").read_bytes()) == active["scans"]["key_id"]
    assert kt.export("acme", "--source", "scans") == {"s": b"scan"}
    assert "no key" in kt.run("rotate", "dek", "acme", "--key", "typo", code=4).err


def test_lazy_makes_the_key_and_touches_no_item(kt):
    kt.load("acme", THREE)
    before = kt.stored("acme")
    assert kt.json("rotate", "dek", "acme", "--lazy", "--run")["counts"] == counts(0)
    assert kt.stored("acme") == before

    kt.run("put", "acme", "4", stdin=b"four")
    assert key_id_of(kt.stored("acme")["4"]) == kt.active_key_id("acme") != key_id_of(before["1"])
    assert kt.export("acme") == THREE | {"4": b"four"}


@pytest.mark.sanitized
@pytest.mark.parametrize("offset", [0, 4, 9, 21, 30, 100, -1])
def test_a_corrupt_item_is_named_and_left_and_keeps_its_key(kt, offset):
    kt.configure("source files", plaintext="allow")
    kt.load("acme", THREE)
    damaged = flip(kt.objects / "acme/2", offset)

    job = kt.json("rotate", "dek", "acme", "--run", code=1)
    assert (job["state"], job["counts"]) == ("incomplete", counts(3, rewritten=2, failed=1))
    assert [(f["source"], f["name"]) for f in job["failures"]] == [("files", "2")]
    assert kt.json("encrypt", "acme", "--run", code=(0, 1))["counts"]["rewritten"] == 0
    assert kt.json("verify", "acme", "--run", code=1)["counts"] == counts(3, current=2, failed=1)
    assert "acme/2" in kt.run("retire", "acme", "--run", code=3).err
    assert kt.stored("acme")["2"] == damaged
    assert kt.dek_states("acme") == ["superseded", "active"]

    flip(kt.objects / "acme/2", offset)
    again = kt.json("jobs", "retry", job["id"], "--run")
    assert (again["counts"], again["failures"]) == (counts(3, rewritten=1, current=2), [])
    assert kt.export("acme") == THREE


def test_empty_plaintext_rotates_and_a_zero_byte_file_is_left(kt):
    kt.load("acme", {"empty": b""})
    write_tree(kt.objects / "acme", {"placeholder": b""})
    job = kt.json("rotate", "dek", "acme", "--run")
    assert job["counts"] == counts(2, rewritten=1, skipped=1)
    assert kt.stored("acme")["placeholder"] == b""
    assert kt.run("get", "acme", "empty").bytes == b""


def test_strays_fail_and_are_left(kt):
    kt.load("acme", THREE)
    kt.load("globex", {"theirs": b"secret"})
    strays = {"plain": b"not encrypted", "theirs": kt.stored("globex")["theirs"]}
    write_tree(kt.objects / "acme", strays)
    (kt.objects / "acme/link").symlink_to("../globex/theirs")

    job = kt.json("rotate", "dek", "acme", "--run", code=1)
    assert [failure["name"] for failure in job["failures"]] == ["link", "plain", "theirs"]
    assert job["counts"] == counts(6, rewritten=3, failed=3)
    assert strays.items() <= kt.stored("acme").items()
    assert kt.stored("globex")["theirs"] == strays["theirs"]


def test_odd_names_rotate_as_themselves(kt):
    names = ["a=b", "a b", "a+b", "100%", "what?", "#1", "é", "-x", "..x", "a\nb", "'; --"]
    files = kt.load("Ünï; 'x\"", {name: name.encode() for name in names})
    job = kt.json("rotate", "dek", "Ünï; 'x\"", "--run")
    assert job["counts"] == counts(len(names), rewritten=len(names))
    assert kt.export("Ünï; 'x\"") == files


@pytest.mark.parametrize("change", ["write", "delete"])
def test_the_application_wins_between_read_and_write(kt, change):
    kt.load("acme", THREE)
    key = data_key(kt, "acme")
    folder = kt.objects / "acme"

    lock = os.open(folder, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    job = kt.json("rotate", "dek", "acme")
    worker = kt.start("worker", "--drain")
    wait_until(lambda: len(list(folder.glob(".keyturn-tmp-*"))) == 3, "the items to be read")
    if change == "write":
        (folder / "2").write_bytes(key.seal(b"the application's"))
    else:
        (folder / "2").unlink()
    os.close(lock)

    assert worker.wait() == 0
    job = kt.job(job["id"])
    assert job["state"] == "done"
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")}
    if change == "write":
        assert job["counts"]["conflicts"] >= 1
        assert kt.export("acme") == THREE | {"2": b"the application's"}
    else:
        assert kt.export("acme") == {"1": b"one", "3": b"three"}


def test_mode_owner_and_attributes_are_kept(kt):
    kt.load("acme", THREE)
    path = kt.objects / "acme/2"
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(path, *owner)
    path.chmod(0o640)
    os.setxattr(path, "user.origin", b"scanner")

    kt.run("rotate", "dek", "acme", "--run")
    after = path.stat()
    assert (after.st_mode & 0o7777, after.st_uid, after.st_gid) == (0o640, *owner)
    assert os.getxattr(path, "user.origin") == b"scanner"


@pytest.mark.sanitized
def test_kek_intermediate_and_root_rotations_touch_no_item(kt):
    kt.load("acme", THREE)
    kt.load("globex", THREE)
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    before = read_tree(kt.objects)
    add_root(kt, "next")

    assert kt.json("rotate", "kek", "--all", "--run")["counts"] == counts(3, rewritten=3)
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]
    assert kt.json("rotate", "root", "next", "--run")["counts"] == counts(2, rewritten=2)
    (kt.folder / "root.key").unlink()
    assert kt.json("rotate", "intermediate", "--run")["counts"] == counts(2, rewritten=2)

    assert {r["name"]: r["needed"] for r in kt.json("status")["roots"]} == {
        "main": False,
        "next": True,
    }
    assert kt.sql("SELECT count(wrapped) FROM keyturn_keys.intermediate_keys") == [(1,)]
    assert read_tree(kt.objects) == before
    assert kt.export("acme") == kt.export("globex") == THREE


def test_a_damaged_wrapped_key_is_named_and_keeps_its_parent(kt):
    kt.load("acme", THREE)
    kt.load("acme", {"other": b"x"}, "--key", "other")
    damage = (
        "UPDATE keyturn_keys.deks SET wrapped = set_bit(wrapped, 200, 1 - get_bit(wrapped, 200))"
    )
    kt.sql(damage + " WHERE name = 'other'")

    job = kt.json("rotate", "kek", "acme", "--run", code=1)
    assert job["counts"] == counts(2, rewritten=1, failed=1)
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["superseded", "active"]
    assert "damaged in the key database" in kt.run("get", "acme", "other", code=1).err

    kt.sql(damage + " WHERE name = 'other'")
    kt.run("jobs", "retry", job["id"], "--run")
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]
    assert kt.export("acme") == THREE | {"other": b"x"}


def test_wrong_bytes_under_a_known_name_are_refused_before_any_write(kt):
    kt.load("acme", THREE)
    before = read_tree(kt.objects)
    kt.run("keygen", "other.key")
    kt.configure("root main", path="other.key")

    for command in (
        ["put", "newcomer", "x"],
        ["get", "acme", "1"],
        ["datakey", "acme"],
        ["rotate", "dek", "acme", "--run"],
        ["rotate", "intermediate", "--run"],
        ["worker", "--drain"],
    ):
        assert 'root "main"' in kt.run(*command, code=3).err
    assert read_tree(kt.objects) == before
    assert kt.sql("SELECT count(*) FROM keyturn_keys.deks") == [(1,)]
    assert kt.json("jobs", "list") == []


def test_a_root_name_stands_for_one_key_for_good(kt):
    kt.load("acme", THREE)
    kt.configure("root twin", type="file", path="root.key")
    assert "same key" in kt.run("rotate", "root", "twin", "--run", code=3).err
    assert "no root" in kt.run("rotate", "root", "absent", code=2).err

    add_root(kt, "next")
    kt.run("rotate", "root", "next", "--run")
    (kt.folder / "root.key").unlink()
    kt.run("keygen", "root.key")
    assert 'root "main"' in kt.run("rotate", "root", "main", "--run", code=3).err


@pytest.mark.sanitized
def test_encrypt_takes_plaintext_in_place(kt):
    files = sample_files(150) | {"KT": b"KT"}
    files = {name: content or b"x" for name, content in files.items()}
    write_tree(kt.objects / "acme", files)
    assert "plaintext = allow" in kt.run("encrypt", "acme", "--run", code=2).err

    kt.configure("source files", plaintext="allow")
    assert kt.json("encrypt", "acme", "--run")["counts"] == counts(151, rewritten=151)
    assert kt.json("encrypt", "acme", "--run")["counts"] == counts(151, current=151)
    kt.configure("source files", plaintext=None)
    assert kt.export("acme") == files


def test_verify_and_status_count_per_key(kt):
    kt.load("acme", {"old": b"x" * 2923})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    kt.run("put", "acme", "new", stdin=b"y" * 923)
    assert kt.json("status")["tenants"][0]["data"] is None
    before = read_tree(kt.objects)

    job = kt.json("verify", "acme", "--run")
    assert [(k["version"], k["items"], k["bytes"]) for k in job["keys"]] == [
        (1, 1, 3000),
        (2, 1, 1000),
    ]
    assert read_tree(kt.objects) == before
    (tenant,) = kt.json("status")["tenants"]
    assert (tenant["data"]["active_share"], tenant["old_deks"]) == (0.25, 1)
    assert "25% of 3.9 KiB" in kt.run("status").out


def test_after_new_key_comes_before_any_rewrite(kt):
    kt.load("acme", THREE)
    before = kt.stored("acme")
    kt.configure("keyturn", after_new_key="test -e may-pass && cp -r objects snapshot-$KEYTURN_JOB")

    job = kt.json("rotate", "dek", "acme", "--run", code=1)
    assert job["state"] == "failed" and "after_new_key" in job["error"]
    assert kt.stored("acme") == before

    (kt.folder / "may-pass").touch()
    assert kt.json("jobs", "retry", job["id"], "--run")["counts"] == counts(3, rewritten=3)
    assert read_tree(kt.folder / f"snapshot-{job['id']}" / "acme") == before
    assert kt.dek_states("acme") == ["superseded", "active"]


@pytest.mark.sanitized
def test_dry_runs_say_what_would_change_and_change_nothing(kt):
    kt.configure("source files", plaintext="allow")
    kt.load("acme", THREE)
    kt.run("rotate", "dek", "acme", "--run")
    write_tree(kt.objects, {"acme/plain": b"12345", "newcomer/plain": b"123"})
    add_root(kt, "next")
    sealed_bytes = sum(map(len, kt.stored("acme").values())) - 5

    def everything():
        tables = kt.sql("SELECT schemaname, tablename FROM pg_tables WHERE schemaname ~ 'keyturn'")
        rows = {t: kt.sql(f"SELECT t::text FROM {'.'.join(t)} t ORDER BY 1") for t in tables}
        return rows, read_tree(kt.folder)

    before = everything()
    for command, items, size in [
        (["rotate", "dek", "--all"], 3, sealed_bytes),
        (["rotate", "dek", "acme", "--lazy"], 0, 0),
        (["rotate", "kek", "acme"], 2, 0),
        (["rotate", "intermediate"], 1, 0),
        (["rotate", "root", "next"], 1, 0),
        (["encrypt", "acme", "newcomer"], 2, 8),
        (["verify", "acme"], 0, 0),
        (["retire", "acme"], 0, 0),
        (["shred", "acme", "--reason", "test", "--now", "--purge"], 3, sealed_bytes),
    ]:
        report = kt.json(*command, "--dry-run", "--run")
        assert (report["counts"]["rewritten"], report["bytes"]["rewritten"]) == (items, size)
    assert "would retire key" in kt.run("retire", "acme", "--dry-run").out
    assert "3 items" in kt.run("shred", "acme", "--reason", "test", "--dry-run").out
    assert everything() == before


def test_many_tenants_are_one_job(kt):
    tenants = [f"t{i:04}" for i in range(600)]
    write_tree(kt.objects, {f"{tenant}/item": tenant.encode() for tenant in tenants})
    kt.configure("source files", plaintext="allow")
    assert kt.json("encrypt", *tenants, "--run")["counts"] == counts(600, rewritten=600)

    for command in (["dek", "--all"], ["kek", *tenants], ["intermediate"]):
        expected = 1200 if command[0] == "kek" else 600
        assert kt.json("rotate", *command, "--dry-run")["counts"]["rewritten"] == expected
        assert kt.json("rotate", *command, "--run")["counts"]["rewritten"] == expected
    assert kt.json("retire", "--all", "--run")["notes"] == ["600 keys destroyed"]
    assert kt.json("verify", "--all", "--run")["counts"] == counts(600, current=600)
    assert len(kt.json("jobs", "list")) == 6
    assert [t["tenant"] for t in kt.json("status")["tenants"]] == tenants
    assert kt.export("t0599") == {"item": b"t0599"}


def test_after_new_key_comes_before_an_old_kek_is_destroyed(kt):
    kt.load("acme", THREE)
    kt.configure("keyturn", after_new_key="test -e may-pass")
    job = kt.json("rotate", "kek", "acme", "--run", code=1)
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["superseded", "active"]

    (kt.folder / "may-pass").touch()
    kt.run("jobs", "retry", job["id"], "--run")
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]


def test_one_tenants_damaged_kek_does_not_stop_the_others(kt):
    for tenant in ("a", "b", "c"):
        kt.load(tenant, THREE)
    damage = (
        "UPDATE keyturn_keys.keks SET wrapped = set_bit(wrapped, 200, 1 - get_bit(wrapped, 200)) "
        "WHERE tenant = 'b'"
    )
    kt.sql(damage)
    job = kt.json("rotate", "dek", "--all", "--run", code=1)
    assert (job["state"], job["counts"]["rewritten"]) == ("incomplete", 6)
    assert [failure["tenant"] for failure in job["failures"]] == ["b"]

    kt.sql(damage)
    assert kt.json("jobs", "retry", job["id"], "--run")["counts"]["rewritten"] == 3
    assert [len(kt.deks(tenant)) for tenant in "abc"] == [2, 2, 2]
