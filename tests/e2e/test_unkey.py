"""What is Unkey's own: LATEST, its tables, its cache, and protobuf fields that are not known."""

import base64
import contextlib
import json
import signal
import threading

import pytest
from clock import let_pass
from harness import let_the_dead_lapse, server, wait_until
from profile_contract import SHRED, retire
from stores import Bucket
from unkey_peer import Secret, Stored, Vault, from_text, new_secret, to_text
from unkey_site import TABLES, Unkey

RING = "ws_acme"
UNKNOWN_FIELD = b"\xfa\x01\x05later"


@pytest.fixture
def make(kt):
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(contextlib.closing(Unkey(kt, **options)))


@pytest.fixture
def app(make):
    unkey = make(tables=("encrypted_keys", "deployments"))
    unkey.add("encrypted_keys", RING, "sk_live")
    return unkey


def rewrite_key(app, dek, content):
    app.vault.write(RING, dek.id, content)
    app.vault.write(RING, "LATEST", content)


@pytest.mark.sanitized
def test_one_new_dek_serves_every_table(kt, make):
    app = make()
    for table in TABLES.keys() - {"deployments"}:
        for ring in (RING, RING.upper()):
            app.add(table, ring, f"sécret of {table}")
    app.add("acme_users", RING, "")
    app.add("certificates", RING, "long " * 9000)
    pk = app.add("encrypted_keys", RING, "x" * 713)
    assert len(app.values(RING)["encrypted_keys", str(pk)]) == 1024
    untouched = app.values(RING.upper())

    counts = kt.json("rotate", "dek", RING, "--run")["counts"]
    assert counts["rewritten"] == len(app.expected[RING])
    app.rotated(RING)
    app.check(RING)
    assert app.values(RING.upper()) == untouched
    assert kt.run("get", RING, str(pk), "--source", "encrypted_keys").out == "x" * 713


@pytest.mark.sanitized
def test_each_variable_of_a_deployment_counts_under_its_own_key(kt, app):
    old = app.vault.latest("env_1")
    new = app.vault.new_key("env_1")
    for _ in range(40):
        app.insert("deployments", "env_1", "{}")
    app.insert("deployments", "env_1", "")
    for number in range(70):
        pk = app.deploy("env_1", {"FRESH": (f"{number}", new), "a/é": ("stale", old)})
    assert "still in use" in retire(kt, "env_1", code=3)["error"]

    counts = kt.json("rotate", "dek", "env_1", "--run")["counts"]
    assert (counts["seen"], counts["rewritten"]) == (140, 140)
    app.rotated("env_1")
    retire(kt, "env_1")
    assert len(app.deks("env_1")) == 1
    app.check("env_1")
    assert kt.run("get", "env_1", f"{pk}/a/é", "--source", "deployments").out == "stale"

    kt.run("shred", "env_1", *SHRED, "--purge", "--run")
    assert app.values("env_1") == {}
    app.check(RING)


def test_damage_is_named_and_left_and_keeps_the_old_key(kt, app):
    sound = app.vault.encrypt(RING, "sound")
    flipped, other_cipher = from_text(sound), from_text(sound)
    flipped.body = bytes([flipped.body[0] ^ 1]) + flipped.body[1:]
    other_cipher.algorithm = 1
    twice = base64.b64encode(base64.b64decode(sound) * 2).decode()
    bad = [to_text(flipped), to_text(other_cipher), twice, app.vault.encrypt("ws_beta", "theirs")]
    for value in bad:
        app.insert("encrypted_keys", RING, value)
    mixed = app.insert("deployments", RING, json.dumps({"secrets": {"OK": sound, "BAD": "plain"}}))
    newer = app.insert("deployments", RING, json.dumps({"secrets": {}, "files": {"a": sound}}))

    job = kt.json("rotate", "dek", RING, "--run", code=1)
    assert job["counts"]["rewritten"] == 2
    assert {(f["source"], f["name"]) for f in job["failures"]} == {
        *(("encrypted_keys", str(pk)) for pk in (2, 3, 4, 5)),
        ("deployments", f"{mixed}/BAD"),
        ("deployments", str(newer)),
    }
    values = app.values(RING)
    assert {*bad, "plain"} <= set(values.values())
    assert app.vault.decrypt(RING, values["deployments", f"{mixed}/OK"]) == "sound"
    retire(kt, RING, code=3)
    assert len(app.deks(RING)) == 2


def test_unknown_fields_are_kept_or_refused(kt, app):
    value = from_text(app.vault.encrypt(RING, "newer"))
    value.MergeFromString(UNKNOWN_FIELD)
    pk = app.insert("encrypted_keys", RING, to_text(value))
    app.expected[RING]["encrypted_keys", str(pk)] = "newer"
    kt.run("rotate", "dek", RING, "--run")
    rewritten = from_text(app.values(RING)["encrypted_keys", str(pk)])
    assert rewritten.key_id != value.key_id and rewritten.time == value.time
    assert rewritten.SerializeToString().endswith(UNKNOWN_FIELD)

    dek = Secret.FromString(app.vault.latest(RING).SerializeToString() + UNKNOWN_FIELD)
    rewrite_key(app, dek, app.vault.wrap(dek).SerializeToString())
    before = app.snapshot()
    assert "fields that keyturn" in kt.run("rotate", "dek", RING, "--run", code=3).err
    assert app.snapshot() == before

    stored = app.vault.wrap(dek)
    stored.sealed.MergeFromString(UNKNOWN_FIELD)
    rewrite_key(app, dek, stored.SerializeToString() + UNKNOWN_FIELD)
    app.new_master("next")
    kt.run("rotate", "root", "next", "--run")
    moved = app.vault.read(RING, dek.id)
    assert moved.endswith(UNKNOWN_FIELD * 2)
    assert Vault(app.storage, app.masters["next"]).open_object(moved) == dek.SerializeToString()
    app.check(RING, ("next",))


def test_another_cipher_in_one_ring_stops_a_root_rotation_before_it_starts(kt, app):
    stored = app.vault.wrap(new_secret("dek"))
    stored.sealed.algorithm = 1
    app.vault.write("ws_beta", stored.id, stored.SerializeToString())
    app.new_master("next")
    before = app.snapshot()
    assert f"keyring/ws_beta/{stored.id}" in kt.run("rotate", "root", "next", "--run", code=3).err
    assert app.snapshot() == before and kt.json("jobs", "list") == []


def test_a_root_rotation_finishes_what_the_services_own_leaves(kt, app):
    kt.run("db", "migrate")
    kt.run("keys", RING)
    app.new_master("next")
    service = Vault(app.storage, app.masters["next"], app.masters["main"])
    dek = app.vault.latest(RING)
    service.write(RING, dek.id, service.wrap(dek).SerializeToString())
    service.write(RING, ".vault-123.tmp", b"half")
    service.new_key("ws_beta")
    born_new = service.objects("ws_beta")

    assert kt.json("rotate", "root", "next", "--run")["counts"]["rewritten"] == 1
    assert service.read(RING, "LATEST") == service.read(RING, dek.id)
    assert service.objects("ws_beta") == born_new
    app.check(RING, ("next",))


def test_a_key_that_does_not_open_keeps_the_old_root_needed(kt, app):
    stranger = new_secret("kek")
    lost = Vault(app.storage, stranger).new_key("ws_beta")
    app.vault.new_key("ws_gamma")
    app.vault.write("ws_gamma", "LATEST", b"\xff\xff")
    app.new_master("next")
    job = kt.json("rotate", "root", "next", "--run", code=1)
    failures = {f["name"]: f["error"] for f in job["failures"]}
    assert failures.keys() == {f"key {lost.id}", "key LATEST"}
    assert stranger.id in failures[f"key {lost.id}"]
    assert all(root["needed"] for root in kt.json("root", "list"))
    app.check(RING, ("next",))
    assert "LATEST" in kt.run("rotate", "dek", "ws_gamma", "--run", code=3).err
    assert app.vault.read("ws_gamma", "LATEST") == b"\xff\xff"


def test_a_key_that_only_latest_holds_is_not_overwritten(kt, app):
    dek = app.vault.latest(RING)
    app.storage.delete(f"keyring/{RING}", dek.id)
    kt.run("rotate", "dek", RING, "--lazy", "--run")
    assert app.vault.latest(RING).id != dek.id
    app.check(RING)


def test_a_key_that_the_service_makes_meanwhile_stays_latest(kt, app):
    order = ["rotate", "dek", RING, "--id", "once", "--run"]
    (kt.scratch / "trap").write_text("kill *unkey:objects-written*")
    env = kt.env | {"KEYTURN_TRAP": str(kt.scratch / "trap")}
    kt.run(*order, env=env, code=-signal.SIGKILL)
    theirs = app.vault.new_key(RING)
    let_the_dead_lapse(kt)
    kt.run(*order)
    assert app.vault.latest(RING) == theirs
    app.rotated(RING)
    app.check(RING)


def test_retire_outwaits_the_services_cache(kt, app):
    cached = app.vault.latest(RING)
    kt.run("rotate", "dek", RING, "--run")
    let_pass(kt, "23 hours")
    job = kt.json("retire", RING, "--run", code=6)
    app.add("encrypted_keys", RING, "from a replica that still has the old LATEST", cached)
    let_pass(kt, "3 hours")
    assert "still in use" in kt.run("jobs", "resume", job["id"], "--run", code=3).err
    assert cached.id in app.deks(RING)

    kt.run("jobs", "retry", 1, "--run")
    kt.run("retire", RING, "--run")
    assert app.deks(RING) == {app.vault.latest(RING).id}
    app.check(RING)


def test_no_write_of_a_running_application_is_lost(kt, app):
    dek = app.vault.latest(RING)
    keys = [app.add("encrypted_keys", RING, "first", dek) for _ in range(300)]
    stop = threading.Event()
    writes = []

    def keep_writing():
        while not stop.is_set():
            pk, text = keys[len(writes) * 7 % len(keys)], f"write {len(writes)}"
            value = app.vault.encrypt(RING, text, dek)
            update = (
                "UPDATE encrypted_keys SET encrypted = %s, encryption_key_id = %s WHERE pk = %s"
            )
            app.sql(update, value, dek.id, pk)
            app.expected[RING]["encrypted_keys", str(pk)] = text
            writes.append(pk)
            stop.wait(0.002)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        wait_until(lambda: writes, "the first write")
        kt.run("rotate", "dek", RING, "--run", "--threads", 3, code=(0, 1))
    finally:
        stop.set()
        writer.join()
    app.check(RING)
    kt.run("jobs", "retry", 1, "--run")
    app.rotated(RING)
    app.check(RING)


@pytest.mark.services
def test_a_versioned_bucket_keeps_no_copy_of_a_destroyed_key(kt, make):
    bucket = Bucket(server("KEYTURN_TEST_MOTO"), versioned=True)
    app = make(bucket=bucket, tables=("encrypted_keys",))
    for ring in app.tenants:
        app.add("encrypted_keys", ring, "sk_live")
    app.new_master("next")
    kt.run("rotate", "root", "next", "--run")
    kt.run("rotate", "dek", RING, "--run")
    retire(kt, RING)
    kept = {
        Stored.FromString(content).id for content in bucket.versions(f"keyring/{RING}").values()
    }
    assert kept == app.key_ids(RING)

    kt.run("shred", "ws_beta", *SHRED, "--run")
    assert bucket.versions("keyring/ws_beta") == {}
    app.check(RING, ("next",))


@pytest.mark.services
def test_a_bucket_with_no_ring_is_not_taken_for_rotated(kt, make):
    app = make(bucket=Bucket(server("KEYTURN_TEST_MOTO")), tables=())
    app.new_master("next")
    assert "there is no ring" in kt.run("rotate", "root", "next", "--run", code=3).err


def test_a_config_that_does_not_fit_says_why(kt, app):
    def complaint(code, **settings):
        right = kt.sections["unkey"]
        kt.configure("unkey", **settings)
        said = kt.run("rotate", "dek", RING, "--run", code=code).err
        kt.sections["unkey"] = right
        return said

    before = app.snapshot()
    assert 'either "path" or "bucket"' in complaint(2, bucket="vault")
    assert '"keys" is not one of' in complaint(2, without_tables="keys")
    assert "mysql://" in complaint(2, database="root:secret@tcp(db)/unkey")
    assert "there is no folder" in complaint(3, path="objects")
    assert "no table shared_secrets" in complaint((1, 2), without_tables=None)
    kt.env["UNKEY_MASTER_KEY"] = base64.b64encode(app.masters["main"].key).decode()
    said = complaint(2)
    assert "not a master key of Unkey's" in said and kt.env["UNKEY_MASTER_KEY"] not in said
    assert app.snapshot() == before
