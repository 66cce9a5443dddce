"""Named keys: their ids, purposes, ages and shreds, and a key database from before they had any."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import psycopg
import pytest
from ascetic_site import new_application
from clock import let_pass
from harness import key_id_of, new_database, sql, wait_until, write_tree
from schedule_helpers import drain, ordered, overdue, schedule, shown, states, versions
from tink_peer import DataKey

MIGRATIONS = sorted((Path(__file__).parents[2] / "kms/native/migrations").glob("*.sql"))


def named(kt, tenant="acme"):
    return {key["name"]: key for key in kt.json("key", "list", tenant)}


def create(kt, name, *flags, tenant="acme", code=0):
    return kt.json("key", "create", tenant, name, *flags, code=code)


def events(kt, prefix):
    entries = kt.json("audit", "list", "--limit", 1000)
    return [(e["event"], e["detail"]) for e in entries if e["event"].startswith(prefix)]


def doctors_word(kt, check, code=0):
    return [c for c in kt.json("doctor", code=code)["checks"] if c["check"] == check]


@pytest.mark.sanitized
def test_every_name_has_an_id_of_its_own_for_good(kt):
    kt.run("put", "acme", "a")
    kt.run("datakey", "acme", "--key", "mail")
    tokens = create(kt, "tokens", "--purpose", "sign", "--max-age", "30d")
    create(kt, "tokens", tenant="globex")
    before = named(kt)
    assert {name: key["purpose"] for name, key in before.items()} == {
        "default": "encrypt",
        "mail": "encrypt",
        "tokens": "sign",
    }
    assert tokens.pop("is_new") and tokens == before["tokens"]
    assert (tokens["max_age_seconds"], tokens["version"]) == (30 * 86400, 1)
    assert kt.json("keys", "acme")["named_keys"] == list(before.values())
    assert "active, purpose sign" in kt.run("keys", "acme").out

    kt.run("rotate", "dek", "acme", "--run")
    kt.run("shred", "acme", "--key", "mail", "--reason", "x", "--yes", "--run")
    kt.run("shred", "globex", "--reason", "x", "--yes", "--run")
    create(kt, "later")
    after = named(kt)
    assert all(after[name]["id"] == key["id"] for name, key in before.items())
    assert (after["mail"]["state"], after["tokens"]["version"]) == ("shredded", 2)
    ids = [key["id"] for key in [*after.values(), *named(kt, "globex").values()]]
    assert len(set(ids)) == 5 and all(0 < number < 2**32 for number in ids)

    assert "was shredded" in create(kt, "mail", code=4)["error"]
    assert "was shredded" in create(kt, "new", tenant="globex", code=4)["error"]
    kt.run("key", "set", "acme", "mail", "--max-age", "1d", code=4)


def test_ids_end_at_32_bits(kt):
    create(kt, "first")
    kt.sql(f"ALTER TABLE keyturn_keys.named_keys ALTER id RESTART {2**32 - 1}")
    assert create(kt, "last")["id"] == 2**32 - 1
    kt.run("rotate", "dek", "acme", "--run")
    assert "maximum" in create(kt, "one more", code=1)["error"]
    assert named(kt).keys() == {"first", "last"}


@pytest.mark.sanitized
def test_creating_again_changes_nothing(kt):
    first = create(kt, "k", "--purpose", "sign", "--max-age", "1d")
    assert create(kt, "k", "--purpose", "sign", "--max-age", "24h") == first | {"is_new": False}
    assert "never changes" in create(kt, "k", "--max-age", "1d", code=3)["hint"]
    assert "key set" in create(kt, "k", "--purpose", "sign", code=3)["hint"]
    for statement in ["UPDATE %s SET purpose = 'encrypt'", "DELETE FROM %s"]:
        with pytest.raises(psycopg.errors.RaiseException, match="for good"):
            kt.sql(statement % "keyturn_keys.named_keys")

    assert kt.json("key", "set", "acme", "k", "--max-age", "off")["due_at"] is None
    detail = {"name": "k", "id": first["id"]}
    assert events(kt, "key.") == [
        ("key.created", detail | {"purpose": "sign", "max_age_seconds": 86400}),
        ("key.changed", detail | {"max_age_seconds": None}),
    ]


def test_of_rival_purposes_one_wins(kt):
    kt.run("db", "migrate")
    purposes = ["encrypt", "sign", "secret"] * 2
    with ThreadPoolExecutor(len(purposes)) as pool:
        answers = list(pool.map(lambda p: create(kt, "k", "--purpose", p, code=(0, 3)), purposes))
    winner = named(kt)["k"]["purpose"]
    assert ["error" not in answer for answer in answers] == [p == winner for p in purposes]
    assert sum(answer.get("is_new", 0) for answer in answers) == len(kt.deks("acme")) == 1


@pytest.mark.sanitized
def test_mistakes_create_nothing(kt):
    kt.configure("source files", key="files")
    for args, code, cause in [
        (["k", "--purpose", "verify"], 2, "no purpose"),
        (["k", "--max-age", "30"], 2, "--max-age"),
        (["k", "--max-age", "1500ms"], 2, "whole seconds"),
        (["a\nb"], 2, "control character"),
        (["x" * 129], 2, "129 bytes"),
        (["default", "--purpose", "sign"], 3, "always"),
        (["files", "--purpose", "secret"], 3, 'the source "files"'),
    ]:
        assert cause in create(kt, *args, code=code)["error"]
    kt.run("key", "set", "acme", "k", code=2)
    kt.run("key", "set", "acme", "k", "--max-age", "1d", code=4)
    kt.run("key", "list", "acme", code=4)
    assert kt.json("status")["tenants"] == []


@pytest.mark.sanitized
@pytest.mark.parametrize("purpose", ["sign", "secret"])
def test_only_a_key_for_encrypting_takes_items(kt, purpose):
    create(kt, "k", "--purpose", purpose)
    write_tree(kt.objects, {"acme/plain": b"mine", "globex/plain": b"theirs"})
    write_tree(kt.folder / "in", {"a": b"1"})
    kt.configure("source files", plaintext="allow")

    def check_refused(*flags):
        for args in [
            ["put", "acme", "a"],
            ["import", "acme", "in"],
            ["encrypt", "acme", "--run"],
            ["encrypt", "acme", "--dry-run"],
        ]:
            assert f"has the purpose {purpose}" in kt.run(*args, *flags, code=3).err

    check_refused("--key", "k")
    assert doctors_word(kt, "purpose") == []
    kt.configure("source files", key="k")
    check_refused()
    assert purpose in str(doctors_word(kt, "purpose", code=3))

    job = kt.json("encrypt", "acme", "globex", "--run", code=1)
    assert {failure["tenant"] for failure in job["failures"]} == {"acme"}
    assert kt.stored("acme") == {"plain": b"mine"}
    assert kt.stored_key_ids("globex") == {named(kt, "globex")["k"]["key_id"]}
    assert [key["cutoff"] for key in kt.deks("acme")] == [None]


@pytest.mark.sanitized
def test_a_key_for_signing_is_handed_out_but_opens_no_item(kt):
    create(kt, "k", "--purpose", "sign")
    key = DataKey.from_answer("acme", kt.json("datakey", "acme", "--key", "k"))
    assert (
        DataKey.from_answer("acme", kt.json("datakey", "acme", "--id", key.id)).bytes == key.bytes
    )
    kt.load("acme", {"fit": b"1"})
    (kt.objects / "acme/unfit").write_bytes(key.seal(b"2"))

    assert "purpose is sign" in kt.run("get", "acme", "unfit", code=3).err
    kt.run("export", "acme", "out", code=1)
    assert [path.name for path in (kt.folder / "out").iterdir()] == ["fit"]


@pytest.mark.sanitized
def test_workers_rotate_each_key_at_its_own_age(kt):
    kt.configure("keyturn", intermediate_max_age="off")
    kt.load("acme", {"old": b"1"})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    assert kt.json("status")["schedules"] == doctors_word(kt, "ages") == []

    for tenant, name, age in [("acme", "a", "1d"), ("acme", "b", "9d"), ("globex", "c", "2d")]:
        create(kt, name, "--max-age", age, tenant=tenant)
        kt.load(tenant, {name: b"2"}, "--key", name)
    before = kt.stored("acme")
    drain(kt)
    assert ordered(kt, "named-keys") == overdue(kt) == []
    times = [shown(kt, "named-keys")["next_at"], named(kt)["a"]["due_at"]]
    next_at, due_at = map(datetime.fromisoformat, times)
    assert abs(next_at - due_at) < timedelta(minutes=10)

    let_pass(kt, "3 days")
    assert overdue(kt) == ["key_age"]
    assert "acme/a is 3d old, and allows 1d" in kt.run("status").out
    assert "acme/a is 3d old" in str(doctors_word(kt, "ages"))
    drain(kt)
    assert [job[1:] for job in ordered(kt, "named-keys")] == [("rotate-dek", "done", 2)]
    assert versions(kt) == {"acme": 2, "acme/a": 2, "acme/b": 1, "globex/c": 2}
    after = kt.stored("acme")
    assert key_id_of(after.pop("a")) == named(kt)["a"]["key_id"]
    assert after.items() < before.items()
    assert overdue(kt) == [] and "none is overdue" in str(doctors_word(kt, "ages"))

    kt.run("key", "set", "acme", "a", "--max-age", "off")
    kt.run("shred", "globex", "--reason", "x", "--yes", "--run")
    let_pass(kt, "7 days")
    drain(kt)
    assert versions(kt) == {"acme": 2, "acme/a": 2, "acme/b": 2}


def test_a_running_worker_hears_of_a_new_age(kt):
    kt.configure("keyturn", intermediate_max_age="off")
    kt.load("acme", {"a": b"1"})
    let_pass(kt, "2 days")
    kt.worker()
    resting = "SELECT count(*) FROM keyturn.schedules WHERE look_at > now() + interval '30 minutes'"
    wait_until(lambda: kt.sql(resting) == [(1,)], "the worker to find nothing to do")
    kt.run("key", "set", "acme", "default", "--max-age", "1d")
    wait_until(lambda: states(kt, "named-keys") == ["done"], "the rotation")
    assert versions(kt) == {"acme": 2}


def test_a_section_takes_the_place_of_the_built_in_schedule(kt):
    schedule(kt, kind="rotate-dek", max_age="own", follow_up="true")
    create(kt, "a", "--max-age", "1d")
    kt.load("acme", {"a": b"1"}, "--key", "a")
    let_pass(kt, "2 days")
    drain(kt)
    assert [job[1:3] for job in ordered(kt)] == [("rotate-dek", "done")] * 2 + [("retire", "done")]
    assert ordered(kt, "named-keys") == []
    assert kt.dek_states("acme") == ["destroyed", "active"]
    assert kt.export("acme") == {"a": b"1"}


def copy_into_old_schema(source, target, version):
    """Runs only the first migrations, and fills their tables with the columns that they had."""
    with psycopg.connect(source) as new, psycopg.connect(target) as old:
        old.execute(
            "CREATE SCHEMA keyturn_keys; SET search_path = keyturn_keys;"
            "CREATE TABLE migrations (version bigint PRIMARY KEY, applied_at timestamptz)"
        )
        for number, path in enumerate(MIGRATIONS[:version], 1):
            old.execute(path.read_text())
            old.execute("INSERT INTO migrations VALUES (%s)", [number])
        old.execute("SET session_replication_role = replica; DELETE FROM keyring")
        tables = old.execute(
            "SELECT table_name, string_agg(quote_ident(column_name), ',') "
            "FROM information_schema.columns WHERE table_schema = 'keyturn_keys' "
            "AND is_generated = 'NEVER' AND table_name NOT IN ('migrations', 'bans') GROUP BY 1"
        ).fetchall()
        for table, columns in tables:
            with (
                new.cursor().copy(f"COPY keyturn_keys.{table} ({columns}) TO STDOUT") as rows,
                old.cursor().copy(f"COPY {table} ({columns}) FROM STDIN") as sink,
            ):
                for row in rows:
                    sink.write(row)


def test_a_key_database_from_before_named_keys_opens_whole(kt):
    files = kt.load("acme", {"a": b"1"}) | kt.load("acme", {"b": b"2"}, "--key", "mail")
    kt.load("globex", {"c": b"3"})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    kt.run("shred", "globex", "--reason", "x", "--yes", "--run")
    before = kt.deks("acme")

    old = new_database()
    (version,) = [i for i, path in enumerate(MIGRATIONS) if path.name.endswith("named_keys.sql")]
    copy_into_old_schema(kt.database, old, version)
    assert sql(old, "SELECT to_regclass('keyturn_keys.named_keys')") == [(None,)]
    kt.configure("keyturn", key_database=old)
    assert "db migrate" in kt.run("keys", "acme", code=2).err
    kt.run("db", "migrate")

    assert kt.deks("acme") == before
    assert kt.export("acme") == files
    found = [*named(kt).values(), *named(kt, "globex").values(), create(kt, "new")]
    assert [(key["name"], key["id"], key["purpose"], key["state"]) for key in found] == [
        ("default", 1, "encrypt", "active"),
        ("mail", 2, "encrypt", "active"),
        ("default", 3, "encrypt", "shredded"),
        ("new", 4, "encrypt", "active"),
    ]
    kt.run("rotate", "dek", "acme", "--run")
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme").count("destroyed") == 5
    assert kt.export("acme") == files


def test_a_profile_refuses_all_of_it_by_name(kt):
    new_application(kt)
    for line in [
        "key create acme k",
        "key set acme k --max-age 1d",
        "key list acme",
        "secret put acme s",
        "secret get acme s",
        "secret list acme",
        "secret delete acme s",
        "copies rewritten acme --reason moved",
        "datakey acme --leaves-copies",
    ]:
        assert "the profile ascetic" in kt.run(*line.split(), code=2).err, line
    assert "named_keys" not in kt.json("keys", "acme")
    kt.configure("schedule s", kind="rotate-dek", max_age="own")
    assert "profile ascetic has no named keys" in kt.run("status", code=2).err
