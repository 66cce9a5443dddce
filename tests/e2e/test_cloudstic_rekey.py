"""The cloudstic profile's work on data: a new master key, and leftover plaintext."""

import gzip
import json
import os
import subprocess

import pytest
from cloudstic_peer import (
    Password,
    Recovery,
    Repository,
    is_sealed,
    resolve,
    seal,
    slots_in,
    unseal,
)
from cloudstic_site import OFFLINE, Site
from harness import read_tree, sample_files, server, write_tree
from profile_contract import retire, survive
from stores import Bucket

pytestmark = pytest.mark.slow


def names_in(repo, folder):
    return {name for name in repo.values() if name.startswith(folder)}


def flip(store, name, offset):
    damaged = bytearray(store.get(name))
    damaged[offset] ^= 0x40
    store.put(name, bytes(damaged))


def add_plaintext(site, tenant, repo):
    """Its first pack starts with a sealed value, and so looks like one."""
    repo.put_hashed("node", {"type": "leaf"})
    repo.encrypts, repo.compress = False, gzip.compress
    site.backup(tenant, repo, count=4)
    repo.encrypts = True
    site.kt.configure("cloudstic", plaintext="allow")


@pytest.mark.sanitized
@pytest.mark.parametrize("where", ["dir", pytest.param("s3", marks=pytest.mark.services)])
def test_a_new_master_key_from_the_copy_to_the_retirement_of_the_old(kt, where):
    bucket = Bucket(server("KEYTURN_TEST_MOTO")) if where == "s3" else None
    site = Site(kt, hosted=True, bucket=bucket)
    password, recovery = Password("pässword "), Recovery()
    tenant, old = site.add_tenant(site.roots["main"], password, recovery, count=2)
    site.give(tenant, "password", password.text)
    old.store.put("index/latest", seal(old.key, b'{"latest_snapshot": "hidden by the pack"}'))
    before, rows = old.store.all(), site.rows(tenant)

    job = kt.json("rotate", "dek", tenant, *OFFLINE)
    assert job["counts"]["rewritten"] == len(old.values()) + 1
    assert any("recovery-default is left out" in note for note in job["notes"])
    assert (old.store.all(), site.rows(tenant)) == (before, rows)

    new = Repository.open(site.new(tenant), password)
    assert new.master != old.master and new.restore() == site.files[tenant]
    assert not names_in(new, "chunk/") & names_in(old, "chunk/")
    assert names_in(new, "content/") == names_in(old, "content/")
    assert len(new.index()) == len(old.index())
    assert {slot["slot_type"] for slot in slots_in(new.store)} == {"platform", "password"}
    assert [name for name in new.store.all() if name.startswith("keyturn/")] == ["keyturn/record"]

    assert "still in use" in retire(kt, tenant, code=3)["error"]
    assert "has not been switched" in kt.run("rotate", "dek", tenant, *OFFLINE, code=3).err
    site.rotated(tenant)
    assert resolve(site.rows(tenant), password) == new.master
    assert resolve(site.rows(tenant), recovery) is None

    # Once Cloudstic writes to the copy, no retry may touch it.
    site.backup(tenant, new, count=1)
    in_use = new.store.all()
    kt.run("jobs", "retry", job["id"], *OFFLINE)
    assert new.store.all() == in_use

    for name in before:
        if not name.startswith("keys/"):
            old.store.delete(name)
    retire(kt, tenant)
    assert old.store.all() == {} and kt.dek_states(tenant) == ["destroyed", "active"]
    site.check(tenant)

    kt.run("rotate", "dek", tenant, *OFFLINE)
    third = Repository.open(site.old(tenant), password)
    assert third.master not in (old.master, new.master) and third.restore() == site.files[tenant]


def test_damage_leaves_the_copy_unfinished_and_a_retry_catches_up(kt):
    site = Site(kt)
    tenant, old = site.add_tenant(count=40)
    sound = old.store.all()
    first, second = sorted(name for name in sound if name.startswith("chunk/"))[:2]
    flip(old.store, first, 40)
    old.store.put(second, sound[first])

    job = kt.json("rotate", "dek", tenant, *OFFLINE, code=1)
    problems = {failure["name"]: failure["error"] for failure in job["failures"]}
    assert "authenticate" in problems[first] and "does not match its name" in problems[second]
    assert site.new(tenant).get("config") is None and old.store.all().keys() == sound.keys()
    assert "unfinished" in kt.run("switch", tenant, *OFFLINE, code=3).err

    old.store.put(first, sound[first])
    old.store.delete(second)
    assert f"{second}, which is missing" in kt.run("jobs", "retry", 1, *OFFLINE, code=1).err

    old.store.put(second, sound[second])
    site.backup(tenant, old)
    kt.run("jobs", "retry", 1, *OFFLINE)
    new = Repository.open(site.new(tenant), site.roots["main"])
    assert new.restore() == site.files[tenant]
    packs = {name for name in new.store.all() if name.startswith("packs/")}
    assert packs == {entry["p"] for entry in new.index().values()}

    site.backup(tenant, old)
    assert "have changed since it was copied" in kt.run("switch", tenant, *OFFLINE, code=3).err


def test_what_is_not_version_1_is_refused_by_name_and_its_slots_rotate(kt):
    site = Site(kt)
    layouts = {
        "is of version 3": ("config", b'{"version":3,"encrypted":true}'),
        "sealed config": ("config", seal(bytes(32), b"{}")),
        "index/packmap/": ("index/packmap/0", b"x"),
        "index/packs: is sealed": ("index/packs", seal(bytes(32), b"{}")),
    }
    for name, content in layouts.values():
        site.add_tenant(count=1)[1].store.put(name, content)
    before = site.snapshot()
    for tenant, words in zip(site.tenants, layouts, strict=True):
        assert words in kt.run("rotate", "dek", tenant, *OFFLINE, code=3).err
    sound, _ = site.add_tenant()
    kt.run("rotate", "dek", "--all", *OFFLINE, code=1)
    assert site.snapshot()[:-1] == before and site.new(sound).get("config")

    root = site.new_master("next")
    kt.run("rotate", "root", "next", "--run")
    assert all(resolve(slots_in(site.old(tenant)), root) for tenant in site.tenants)


def test_a_lost_pack_or_index_is_never_read_as_empty(kt):
    site = Site(kt)
    tenant, old = site.add_tenant()
    pack = old.index()["index/latest"]["p"]
    for name, words in ((pack, f"{pack}, which is missing"), ("index/packs", "there is no index")):
        content = old.store.get(name)
        old.store.delete(name)
        assert words in kt.run("rotate", "dek", tenant, "--dry-run").err
        old.store.put(name, content)


def test_a_live_lock_is_respected_and_a_lapsed_one_is_not(kt):
    site = Site(kt)
    tenant, old = site.add_tenant(count=1)
    for name in ("lock.exclusive", "lock.shared/2026-01-02T03:04:05.678+01:00"):
        old.lock(name, "2999-01-01T00:00:00.123456789+01:00")
        assert "laptop (pid 7)" in kt.run("rotate", "dek", tenant, *OFFLINE, code=3).err
        old.lock(name, "2020-01-01T00:00:00Z")
    assert site.new(tenant).all() == {}

    kt.run("rotate", "dek", tenant, *OFFLINE)
    assert old.store.get("index/lock.exclusive") is None


def test_a_killed_encrypt_seals_plaintext_in_packs_and_loose(kt):
    site = Site(kt)
    tenant, repo = site.add_tenant(count=1)
    add_plaintext(site, tenant, repo)
    before, values = repo.store.all(), repo.values()
    plain = {name: value for name, value in values.items() if not is_sealed(value)}
    assert any(is_sealed(before[at["p"]]) for name, at in repo.index().items() if name in plain)
    assert plain.keys() & before.keys()
    assert "(1)" in kt.run("encrypt", tenant, "--run", code=3).err

    lockers = set()

    def look():
        site.check(tenant, old_names=True)
        if lock := repo.store.get("index/lock.exclusive"):
            lockers.add(json.loads(unseal(repo.key, lock))["operation"])

    order = ["encrypt", tenant, "--id", "once", *OFFLINE]
    assert "\nfinish/" in survive(kt, order, look)
    look()
    assert lockers == {"keyturn"}
    after = repo.store.all()
    assert all(map(is_sealed, repo.values().values()))
    assert all(repo.values()[name] == value for name, value in values.items() if is_sealed(value))
    assert all(after[name] == before[name] for name in ("config", "keys/platform-default"))
    assert not any(value in content for value in plain.values() for content in after.values())
    assert not any(name.startswith("keyturn/") for name in after)


def test_damage_is_not_taken_for_plaintext_and_a_new_key_seals_what_is(kt):
    site = Site(kt)
    tenant, repo = site.add_tenant()
    chunk = next(name for name in repo.store.all() if name.startswith("chunk/"))
    flip(repo.store, chunk, 0)
    before = repo.store.all()
    kt.configure("cloudstic", plaintext="allow")
    (failure,) = kt.json("encrypt", tenant, *OFFLINE, code=1)["failures"]
    assert failure["name"] == chunk and repo.store.all() == before

    flip(repo.store, chunk, 0)
    add_plaintext(site, tenant, repo)
    kt.run("rotate", "dek", tenant, *OFFLINE)
    new = Repository.open(site.new(tenant), site.roots["main"])
    assert new.restore() == site.files[tenant] and all(map(is_sealed, new.values().values()))


def test_cloudstics_own_program_restores_and_checks_the_result(kt):
    if "CLOUDSTIC_BINARY" not in os.environ:
        pytest.skip("CLOUDSTIC_BINARY does not name Cloudstic's own program")
    site = Site(kt)
    env = {"HOME": str(kt.scratch), "AWS_EC2_METADATA_DISABLED": "true"}

    def cloudstic(store, *args, **secrets):
        command = [os.environ["CLOUDSTIC_BINARY"], *map(str, args), "-store", f"local:{store.path}"]
        given = {f"CLOUDSTIC_{name.upper()}": value for name, value in secrets.items()}
        done = subprocess.run(command, env=env | given, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def restored(store, **secrets):
        folder = kt.fresh_folder()
        cloudstic(store, "restore", "-format", "dir", "-output", folder, **secrets)
        return read_tree(folder)

    old, new, data = site.old("acme"), site.new("acme"), kt.fresh_folder()
    files = sample_files(100) | {"large": os.urandom(3 << 20), "text": b"words\n" * 500_000}
    write_tree(data, files)
    cloudstic(old, "init", "-no-encryption")
    cloudstic(old, "backup", "-source", f"local:{data}")
    main = {"encryption_key": site.roots["main"].key.hex()}
    said = cloudstic(old, "init", "-adopt-slots", "-add-recovery-key", password="pw", **main)
    (phrase,) = [
        " ".join(words[1:]) for words in map(str.split, said.splitlines()) if len(words) == 25
    ]
    files |= {"later": os.urandom(2 << 20)}
    write_tree(data, files)
    cloudstic(old, "backup", "-source", f"local:{data}", **main)

    kt.configure("cloudstic", plaintext="allow")
    assert kt.json("encrypt", "acme", *OFFLINE)["counts"]["rewritten"] > 200
    following = {"encryption_key": site.new_master("next").key.hex()}
    kt.run("rotate", "root", "next", "--run")
    assert restored(old, **main) == restored(old, **following) == files
    retire(kt, "acme")

    site.give("acme", "password", "pw")
    site.give("acme", "recovery", phrase)
    kt.run("rotate", "dek", "acme", *OFFLINE)
    for secrets in (following, {"password": "pw"}, {"recovery_key": phrase}):
        cloudstic(new, "check", "-read-data", **secrets)
        assert restored(new, **secrets) == files
    listed = [json.loads(cloudstic(store, "list", "-json", **following)) for store in (old, new)]
    assert listed[0] == listed[1]

    files |= {"last": b"after the switch"}
    write_tree(data, files)
    for args in (["backup", "-source", f"local:{data}"], ["prune"], ["check", "-read-data"]):
        cloudstic(new, *args, **following)
    assert restored(new, **following) == files
    assert len(Repository.open(new, Password("pw")).restore()) == 3
    kt.run("verify", "acme", "--run")
