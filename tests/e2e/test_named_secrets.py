"""Named secrets, read back with Tink and the key tables, through every kind of job."""

import os
import pty
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from backups import dump, restore
from harness import key_id_of, new_database, wait_until
from key_reader import Keys, spellings, tink_key
from receipt_reader import receipts_in
from tink_peer import data_key

SOURCE = "keyturn:secrets"
LIMIT = 16 * 1024


def put(kt, name, value, *flags, tenant="acme", code=0):
    return kt.json("secret", "put", *flags, "--", tenant, name, stdin=value, code=code)


def get(kt, name, tenant="acme"):
    return kt.run("secret", "get", "--", tenant, name).bytes


def refusal(kt, name, code, tenant="acme"):
    result = kt.run("secret", "get", tenant, name, code=code)
    assert result.bytes == b""
    return result.err


def listed(kt, *flags):
    return {about["name"]: about for about in kt.json("secret", "list", "acme", *flags)}


def stored(kt, tenant="acme"):
    query = "SELECT name, sealed FROM keyturn_keys.named_secrets WHERE tenant = %s"
    return dict(kt.sql(query, [tenant]))


def overwrite(execute, name, sealed):
    execute(
        "INSERT INTO keyturn_keys.named_secrets VALUES ('acme', %s, %s, 1) "
        "ON CONFLICT (tenant, name) DO UPDATE SET sealed = excluded.sealed",
        [name, sealed],
    )


def keys_of(kt):
    kt.folder.joinpath("main.key").write_bytes(kt.folder.joinpath("root.key").read_bytes())
    return Keys(kt.sql, kt.folder)


def opened(kt, tenant="acme"):
    keys = keys_of(kt)
    parts = {n: keys.open(tenant, s).partition(b"\0") for n, s in stored(kt, tenant).items()}
    assert all(name.encode() == inner for name, (inner, _, _) in parts.items())
    return {name: value for name, (_, _, value) in parts.items()}


def active_key(kt, name):
    """For Tink, taken from the key tables, since nothing hands it out."""
    (about,) = [key for key in kt.json("key", "list", "acme") if key["name"] == name]
    key = keys_of(kt).all["dek", "acme", bytes.fromhex(about["key_id"])]
    return tink_key("acme", key.id, key.material)


@pytest.mark.sanitized
def test_values_come_back_byte_for_byte(kt):
    values = {
        "empty": b"",
        "db/password": b"\xef\xbb\xbfhunter2-hunter2\r\n\0tail",
        "-'; é%00": random.Random(1).randbytes(LIMIT),
        "x" * 128: b"x" * LIMIT,
    }
    for name, value in values.items():
        about = put(kt, name, value)
        assert (about["key"], about["version"], about["size"]) == ("secrets", 1, len(value))
        assert get(kt, name) == value
    assert opened(kt) == values
    assert {name: about["size"] for name, about in listed(kt).items()} == {
        name: len(value) for name, value in values.items()
    }
    whole = dump(kt.database)
    assert not any(form in whole for form in spellings(b"hunter2-hunter2"))

    (kt.folder / "in").write_bytes(b"from a file")
    assert kt.json("secret", "put", "acme", "empty", "in")["version"] == 2
    assert kt.json("secret", "get", "acme", "empty", "out")["version"] == 2
    assert (kt.folder / "out").read_bytes() == b"from a file"
    assert (kt.folder / "out").stat().st_mode & 0o777 == 0o600

    kt.run("secret", "delete", "acme", "empty")
    assert "no secret" in refusal(kt, "empty", 4)
    kt.run("secret", "delete", "acme", "empty", code=4)
    assert "no tenant" in refusal(kt, "empty", 4, tenant="globex")
    log = [e for e in kt.json("audit", "list") if e["detail"].get("name") == "empty"]
    assert [(e["event"], e["detail"]["version"]) for e in log] == [
        ("secret.put", 1),
        ("secret.put", 2),
        ("secret.deleted", 2),
    ]


@pytest.mark.sanitized
def test_mistakes_store_nothing_and_show_no_value(kt):
    assert "16384" in put(kt, "a", b"x" * (LIMIT + 1), code=2)["error"]
    assert "16384" in kt.run("secret", "put", "acme", "a", "/dev/zero", code=2).err
    for name in ["", "a\nb", b"\xff", "x" * 129]:
        assert "secret name" in put(kt, name, b"x", code=2)["error"]
    assert "hunter2" not in kt.run("secret", "put", "acme", "a", "hunter2", code=2).err
    kt.run("secret", "put", "acme", "a", "objects", code=2)
    kt.json("secret", "get", "acme", "a", code=2)
    put(kt, "a", b"x", "--if-version", 1, code=3)

    ends = pty.openpty()
    command = kt.command(["secret", "put", "acme", "a"])
    typed = subprocess.run(command, cwd=kt.folder, stdin=ends[1], capture_output=True, check=False)
    for end in ends:
        os.close(end)
    assert (typed.returncode, b"terminal" in typed.stderr) == (2, True)
    assert kt.json("status")["tenants"] == []

    kt.run("datakey", "acme", "--key", "secrets")
    for flags in [[], ["--key", "default"]]:
        assert "purpose encrypt" in put(kt, "a", b"x", *flags, code=3)["error"]
    assert stored(kt) == {}


def test_a_version_guards_against_other_writers(kt):
    def race(*flags):
        def attempt(number):
            return put(kt, "a", b"%d" % number, *flags, code=(0, 3)).get("version")

        with ThreadPoolExecutor(5) as pool:
            won = {version: i for i, version in enumerate(pool.map(attempt, range(5))) if version}
        assert get(kt, "a") == b"%d" % won[max(won)]
        return sorted(won)

    kt.run("db", "migrate")
    assert race("--if-version", 0) == [1]
    assert race("--if-version", 1) == [2]
    assert race() == [3, 4, 5, 6, 7]
    assert "at version 7" in kt.run("secret", "delete", "acme", "a", "--if-version", 6, code=3).err
    kt.run("secret", "delete", "acme", "a", "--if-version", 7)


@pytest.mark.sanitized
def test_nothing_but_secret_get_opens_one(kt):
    key_id = put(kt, "a", b"hunter2")["key_id"]
    kt.load("acme", {"fit": b"1"})
    (kt.objects / "acme/copy").write_bytes(stored(kt)["a"])

    def check_closed():
        for flags in [["--key", "secrets"], ["--id", key_id]]:
            result = kt.run("datakey", "acme", *flags, code=3)
            assert result.out == "" and "only seals named secrets" in result.err
        assert kt.run("get", "acme", "copy", code=3).out == ""
        kt.run("export", "acme", "out", code=1)
        assert [path.name for path in (kt.folder / "out").iterdir()] == ["fit"]
        for args in [["get", "acme", "a"], ["export", "acme", "out"], ["put", "acme", "a"]]:
            kt.run(*args, "--source", SOURCE, code=2)

    check_closed()
    kt.run("rotate", "dek", "acme", "--run")
    check_closed()
    entries = kt.json("audit", "list", "--limit", 1000)
    assert {e["detail"]["name"] for e in entries if e["event"] == "dek.handed-out"} == {"default"}


@pytest.mark.sanitized
def test_what_was_not_sealed_for_a_name_does_not_pass_for_it(kt):
    for tenant, name in [("acme", "a"), ("acme", "ab"), ("globex", "a")]:
        put(kt, name, b"value", tenant=tenant)
    good = stored(kt)
    for sealed, cause in [
        (good["ab"], "another name"),
        (stored(kt, "globex")["a"], "none of the tenant's keys"),
        (data_key(kt, "acme").seal(b"a\0forged"), "none of the tenant's keys"),
        (good["a"][:-1], "does not authenticate"),
        (b"plain", "none of the tenant's keys"),
    ]:
        overwrite(kt.sql, "a", sealed)
        assert cause in refusal(kt, "a", 1)
    assert listed(kt)["a"]["state"] == "damaged"

    overwrite(kt.sql, "a", good["a"][:-1])
    for kind in [["verify"], ["rotate", "dek"]]:
        failures = kt.json(*kind, "acme", "--run", code=1)["failures"]
        assert [(failure["source"], failure["name"]) for failure in failures] == [(SOURCE, "a")]
    assert stored(kt)["a"] == good["a"][:-1]
    assert "1 secret in source" in kt.run("retire", "acme", "--key", "secrets", "--run", code=3).err
    put(kt, "a", b"mended")
    kt.run("retire", "acme", "--run")
    assert opened(kt) == {"a": b"mended", "ab": b"value"}


@pytest.mark.sanitized
def test_secrets_go_through_every_rotation(kt):
    kt.load("acme", {"file": b"1"})
    assert [source["name"] for source in kt.json("source", "list")] == ["files"]
    put(kt, "first", b"1")
    assert [source["name"] for source in kt.json("source", "list")] == ["files", SOURCE]
    key = active_key(kt, "secrets")
    with kt.connect() as connection:
        for i in range(1500):
            overwrite(connection.execute, f"s{i}", key.seal(b"s%d\0%d" % (i, i)))
    put(kt, "other", b"2", "--key", "vault")
    put(kt, "theirs", b"3", tenant="globex")
    values, about, theirs = opened(kt), listed(kt), stored(kt, "globex")

    assert kt.json("rotate", "dek", "acme", "--dry-run")["counts"]["rewritten"] == 1503
    assert kt.json("rotate", "dek", "acme", "--run")["counts"]["rewritten"] == 1503
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"] * 3
    assert stored(kt, "globex") == theirs
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    for kind in [["kek", "--all"], ["intermediate"], ["root", "next"]]:
        kt.run("rotate", *kind, "--run")

    assert opened(kt) == values and get(kt, "s7") == b"7"
    assert kt.json("verify", "--all", "--run")["counts"]["current"] == 1504
    for name, now in listed(kt).items():
        assert now.pop("key_id") != about[name].pop("key_id") and now == about[name]
    assert list(listed(kt, "--key", "vault")) == ["other"]
    assert put(kt, "other", b"4")["key"] == "vault"


def test_retire_keeps_a_secrets_key_whatever_the_ledger_and_config_know(kt):
    put(kt, "a", b"1")
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    keys = new_database()
    restore(keys, dump(kt.database, "--schema", "keyturn_keys"))
    kt.configure("keyturn", database=new_database(), key_database=keys)
    kt.database = keys
    kt.unconfigure("source files")
    kt.run("db", "migrate")
    kt.run("datakey", "acme")

    assert f'1 secret in source "{SOURCE}"' in kt.run("retire", "acme", "--run", code=3).err
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("retire", "acme", "--run")
    assert [(key["name"], key["state"]) for key in kt.deks("acme")] == [
        *(("default", state) for state in ("superseded", "active")),
        *(("secrets", state) for state in ("destroyed", "destroyed", "active")),
    ]
    assert opened(kt) == {"a": b"1"}


def test_reading_a_restored_secret_revives_its_key(kt):
    kt.configure("keyturn", retire_after="1d")
    put(kt, "a", b"1")
    old = stored(kt)["a"]
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("retire", "acme", "--run", code=6)
    overwrite(kt.sql, "a", old)
    assert kt.dek_states("acme") == ["retired", "active"]
    assert get(kt, "a") == b"1"
    assert kt.dek_states("acme") == ["superseded", "active"]


@pytest.mark.sanitized
def test_a_write_between_a_rotations_read_and_its_swap_wins(kt):
    for name in ["changed", "deleted", "left"]:
        put(kt, name, b"old")
    key = active_key(kt, "secrets")
    with kt.connect() as application:
        overwrite(application.execute, "changed", key.seal(b"changed\0new"))
        application.execute("DELETE FROM keyturn_keys.named_secrets WHERE name = 'deleted'")
        rotation = kt.start("rotate", "dek", "acme", "--id", "r", "--run")
        wait_until(lambda: len(kt.lock_waiters()) == 1, "the swap to meet the write")
    assert rotation.wait() == 0, rotation.log

    counts = kt.job("r")["counts"]
    assert (counts["conflicts"], counts["rewritten"], counts["skipped"]) == (2, 2, 1)
    assert opened(kt) == {"changed": b"new", "left": b"old"}
    assert {key_id_of(sealed) for sealed in stored(kt).values()} == {kt.active_key_id("acme")}


@pytest.mark.sanitized
def test_a_put_that_a_rotation_overtakes_uses_the_new_key(kt):
    put(kt, "a", b"old")
    (kt.folder / "value").write_bytes(b"new")
    kt.configure("keyturn", lease="60s")
    with kt.connect() as holder:
        holder.execute("SELECT FROM keyturn_keys.tenants FOR NO KEY UPDATE")
        rotation = kt.start("rotate", "dek", "acme", "--lazy", "--run")
        wait_until(lambda: len(kt.lock_waiters()) == 1, "the rotation to queue")
        writer = kt.start("secret", "put", "acme", "a", "value")
        wait_until(
            lambda: len(kt.lock_waiters()) == 2, "the put to queue, sealed under the old key"
        )
    assert (rotation.wait(), writer.wait()) == (0, 0), writer.log
    assert opened(kt) == {"a": b"new"}
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert key_id_of(stored(kt)["a"]) == kt.active_key_id("acme")


@pytest.mark.sanitized
def test_a_shred_takes_the_secrets_of_its_key_or_its_tenant(kt):
    def shred(*flags, code=0):
        return kt.json("shred", "acme", *flags, "--reason", "x", "--yes", "--run", code=code)

    put(kt, "doomed", b"1", "--key", "vault")
    put(kt, "spared", b"2")
    put(kt, "theirs", b"3", "--key", "vault", tenant="globex")
    kt.configure("keyturn", shred_after="1d")
    shred("--key", "vault", "--id", "maybe", code=6)
    assert "scheduled to be shredded" in refusal(kt, "doomed", 4)
    put(kt, "doomed", b"again", code=4)
    kt.run("jobs", "cancel", "maybe")
    assert get(kt, "doomed") == b"1"

    shred("--key", "vault", "--now")
    assert "was shredded" in refusal(kt, "doomed", 4)
    assert "was shredded" in put(kt, "new", b"4", "--key", "vault", code=4)["error"]
    assert {name: about["state"] for name, about in listed(kt).items()} == {
        "doomed": "erased",
        "spared": "ok",
    }
    assert [key.state for key in keys_of(kt).of("kek", "acme")] == ["destroyed", "active"]
    shred("--key", "vault", "--now", "--purge")
    assert opened(kt) == {"spared": b"2"}

    shred("--now", "--purge")
    assert stored(kt) == {} and opened(kt, "globex") == {"theirs": b"3"}
    for args in [["get", "acme", "spared"], ["put", "acme", "a"], ["list", "acme"]]:
        assert "was shredded" in kt.run("secret", *args, code=4).err
    checks = [receipt["check"] for receipt in receipts_in(kt.folder / "receipts")]
    assert [(c["clean"], c["items_checked"], c["items_deleted"]) for c in checks] == [
        (True, 1, 0),
        (True, 1, 1),
        (True, 1, 1),
    ]
    assert all(SOURCE in check["sources"] for check in checks)
