"""The root is lost, and tenants come back one by one through their slots."""

import json
import os
import socket
import unicodedata

import pytest
from backups import dump, restore
from harness import let_the_dead_lapse
from providers import Transit, new_pkcs11_root
from slot_reader import open_keks, read_slot, seal, wrap
from slot_site import (
    FILES,
    PASSWORD,
    add_password,
    add_phrase,
    add_root,
    deaths,
    events,
    items_opened_by,
    lose_root,
    recover,
    shred,
    states,
)

KEY_TABLES = ["intermediate_keys", "signing_key", "keks", "deks", "slots", "slot_boxes"]


@pytest.fixture(autouse=True)
def tenants(kt):
    for tenant in ["acme", "globex"]:
        kt.load(tenant, FILES)
    kt.words = add_phrase(kt, "acme")


def snapshot(kt):
    rows = [sorted(kt.sql(f"SELECT t::text FROM keyturn_keys.{table} t")) for table in KEY_TABLES]
    return rows, (kt.folder / "receipts/installation/public-key.pem").read_text()


def refusal(kt, *flags, code, tenant="acme"):
    """What a recovery says that fails, and that changes nothing."""
    before = snapshot(kt)
    answer = recover(kt, tenant, *flags, code=code)
    assert snapshot(kt) == before
    return f"{answer['error']}; {answer['hint']}"


@pytest.mark.sanitized
def test_a_recovered_tenant_lives_a_whole_life_and_the_others_wait(kt):
    kt.load("initech", FILES)
    add_password(kt, "initech")
    kt.run("rotate", "kek", "--all", "--run")
    turn_up = lose_root(kt)
    assert states(kt) == {"recovery": "unchecked", "password": "unchecked"}

    first = recover(kt, "acme")
    assert (first["root"], first["deks"], first["new_signing_key"]) == ("next", 1, True)
    assert first["tenants_under_lost_roots"] == 2
    assert kt.export("acme") == FILES
    assert recover(kt, "acme")["slot"] is None
    for line in [
        "get initech a", "put initech c", "datakey initech", "rotate kek initech --run",
        "rotate dek initech --run", "slot add initech recovery", "slot remove initech password",
    ]:  # fmt: skip
        result = kt.run(*line.split(), code=(1, 3))
        assert 'lost root "main"' in result.out + result.err, line

    decomposed = unicodedata.normalize("NFKD", PASSWORD)
    (kt.folder / "saved.txt").write_bytes(f"{decomposed} \r\n".encode("utf-16"))
    assert not kt.json("recover", "initech", "--password-file", "saved.txt")["new_signing_key"]
    assert "has no key slot" in kt.run("recover", "globex", code=4).err
    lost = [row["tenant"] for row in kt.json("status")["tenants"] if row.get("root_lost")]
    assert lost == ["globex"] and "root main: given up for lost" in kt.run("status").out
    assert '1 tenant under it, such as "globex"' in " ".join(kt.run("doctor", code=3).out.split())

    add_root(kt, "third")
    kt.run("put", "acme", "c", stdin=b"third")
    for line in ["rotate dek --all", "rotate kek --all", "verify --all", "rotate root third"]:
        failures = kt.json(*line.split(), "--run", code=1)["failures"]
        assert failures and all('lost root "main"' in failure["error"] for failure in failures)
        assert all("globex" in json.dumps(failure) for failure in failures)
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"]
    assert items_opened_by(kt, "acme", "recovery", kt.words) == FILES | {"c": b"third"}
    shred(kt, "initech")
    assert {"slot.recovered", "intermediate.lost", "signing-key.replaced"} <= dict(
        events(kt)
    ).keys()

    turn_up()
    assert kt.export("globex") == FILES
    kt.run("rotate", "intermediate", "--run")
    kt.unconfigure("root main")
    assert kt.export("globex") == FILES
    kt.run("doctor")
    kt.run("audit", "verify")


def test_it_is_refused_unless_the_root_is_lost_and_a_new_one_is_named(kt):
    assert "nothing to recover" in refusal(kt, code=3)
    add_root(kt, "next")
    kt.configure("keyturn", root="next")
    assert "nothing to recover" in refusal(kt, code=3)

    kt.configure("keyturn", root="main")
    (kt.folder / "root.key").unlink()
    assert "names no new one" in refusal(kt, code=2)
    kt.run("keygen", "root.key")
    assert "a new key needs a new name" in refusal(kt, code=2)


def test_it_does_not_go_back_to_a_former_root_that_the_config_still_names(kt):
    add_root(kt, "second")
    kt.run("rotate", "root", "second", "--run")
    (kt.folder / "second.key").unlink()
    assert 'the former root "main"' in refusal(kt, code=2)
    lose_root(kt, "second")
    assert recover(kt, "acme")["root"] == "next"


def test_a_lost_root_is_not_needed_once_its_last_tenant_is_shredded(kt):
    lose_root(kt)
    recover(kt, "acme")
    assert "still needed" in kt.run("root", "destroyed", "main", code=3).err
    shred(kt, "globex")
    kt.run("doctor")
    kt.run("root", "destroyed", "main")
    roots = kt.json("receipt", "show", "globex")["statement"]["roots"]
    assert [root["name"] for root in roots] == ["main", "next"]


def test_auditors_get_no_signing_key_that_only_the_database_has(kt):
    kt.sql("INSERT INTO keyturn_keys.former_signing_keys VALUES (%s)", [os.urandom(32)])
    refused = kt.run("receipt", "public-key", code=3)
    assert refused.out == "" and "a signing key that the place" in refused.err
    assert "accepting 1 signing key from the key database" in kt.run("receipt", "publish").err
    assert kt.run("receipt", "public-key").out.count("BEGIN") == 2


@pytest.mark.services
def test_a_root_that_cannot_be_reached_is_not_lost_but_a_deleted_one_is(kt):
    bao = Transit()
    root = bao.new_root()
    kt.configure("root vault", **root)
    kt.run("rotate", "root", "vault", "--run")
    lose_root(kt)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        kt.configure("root vault", address=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert "no proof that it is lost" in refusal(kt, code=5)

    kt.configure("root vault", **root | {"token": "expired"})
    assert "no proof that it is lost" in refusal(kt, code=3)

    kt.configure("root vault", **root)
    bao.api("POST", f"{bao.mount}/keys/{root['key']}/rotate", {})
    bao.api("POST", f"{bao.mount}/keys/{root['key']}/config", {"min_decryption_version": 2})
    assert "but disabled; that is no proof" in refusal(kt, code=3)

    bao.delete_key(root["key"])
    assert recover(kt, "acme")["root"] == "next"
    assert kt.export("acme") == FILES


def test_a_tenant_that_waits_to_be_shredded_stays_refused_and_can_be_spared(kt):
    kt.run("secret", "put", "acme", "token", stdin=b"hush")
    kt.configure("keyturn", shred_after="1d")
    shred(kt, "acme", "--id", "later", code=6)
    lose_root(kt)
    recover(kt, "acme")
    assert "scheduled to be shredded" in kt.run("get", "acme", "a", code=4).err
    kt.run("jobs", "cancel", "later")
    assert kt.export("acme") == FILES and kt.run("secret", "get", "acme", "token").out == "hush"


@pytest.mark.services
def test_a_root_behind_a_wrong_pin_is_not_lost(kt, own_server):
    hsm = own_server("softhsm").env
    kt.env["SOFTHSM2_CONF"] = hsm["SOFTHSM2_CONF"]
    root = new_pkcs11_root(hsm)
    kt.configure("root hsm", **root)
    kt.run("rotate", "root", "hsm", "--run")
    lose_root(kt)
    kt.configure("root hsm", **root | {"pin": "mistyped"})
    assert "does not accept the PIN; that is no proof" in refusal(kt, code=3)


def test_a_worker_with_the_old_config_stops_it(kt):
    worker = kt.worker()
    lose_root(kt)
    assert 'cannot use the root "next"' in refusal(kt, code=3)
    worker.stop()
    recover(kt, "acme")
    kt.worker()
    kt.run("rotate", "dek", "acme", "--wait")


@pytest.mark.sanitized
def test_a_dry_run_proves_the_secret_with_or_without_the_root(kt):
    for _ in range(2):
        before = snapshot(kt)
        assert recover(kt, "acme", "--dry-run")["deks"] == 1
        assert snapshot(kt) == before
        if "root main" in kt.sections:
            lose_root(kt)


def test_the_wrong_secret_and_a_costly_row_change_nothing(kt):
    add_phrase(kt, "globex")
    add_password(kt, "acme")
    lose_root(kt)
    assert "--slot NAME" in kt.run("recover", "acme", code=2).err
    assert "no slot of that name" in refusal(kt, "--slot", "password", code=4)
    (kt.folder / "globex-recovery.txt").replace(kt.folder / "acme-recovery.txt")
    assert "opens no slot" in refusal(kt, code=3)

    for cost in ["memory_kib = 2000000000", "memory_kib = 64, passes = 2000000000", "passes = -1"]:
        kt.sql(f"UPDATE keyturn_keys.slots SET {cost} WHERE kind = 'password'")
        answer = kt.run("recover", "acme", "--password-file", "password.txt", code=3)
        assert "the limits are" in answer.err


def test_a_kek_that_a_database_writer_planted_is_not_accepted(kt):
    slot, kek = read_slot(kt.database, "acme", "recovery"), os.urandom(32)
    parcel = seal(slot, os.urandom(32), 1, kek)
    kt.sql("UPDATE keyturn_keys.slot_boxes SET box = %s, voucher = %s", parcel)
    key_id = bytes.fromhex(kt.active_key_id("acme"))
    dek = wrap(kek, os.urandom(32), "dek", "acme", key_id)
    kt.sql("UPDATE keyturn_keys.deks SET wrapped = %s WHERE id = %s", [dek, key_id])
    lose_root(kt)
    assert "not sealed by keyturn" in refusal(kt, "--partial", code=1)


@pytest.mark.sanitized
def test_a_damaged_dek_stops_it_unless_the_rest_is_asked_for(kt):
    kt.run("datakey", "acme", "--key", "other")
    kt.sql("UPDATE keyturn_keys.deks SET wrapped = wrapped || 'x' WHERE name = 'other'")
    lose_root(kt)
    assert "acme/other" in refusal(kt, code=1)
    (left,) = recover(kt, "acme", "--partial", code=1)["left"]
    assert "acme/other" in left and kt.export("acme") == FILES


def test_more_deks_than_one_page_are_all_checked_and_moved(kt):
    (kek,) = open_keks(kt.database, "acme", "recovery", kt.words).values()
    ids = [os.urandom(16) for _ in range(5001)]
    kt.sql(
        "INSERT INTO keyturn_keys.deks (tenant, name, state, kek_version, id, wrapped, version) "
        "SELECT 'acme', 'many', 'superseded', 1, * "
        "FROM unnest(%s::bytea[], %s::bytea[]) WITH ORDINALITY",
        [ids, [wrap(kek, os.urandom(32), "dek", "acme", key_id) for key_id in ids]],
    )
    lose_root(kt)
    assert recover(kt, "acme")["deks"] == 5002
    assert set(open_keks(kt.database, "acme", "recovery", kt.words)) == {2}
    assert items_opened_by(kt, "acme", "recovery", kt.words) == FILES


def test_a_damaged_kek_comes_back_under_the_same_root(kt):
    kt.sql("UPDATE keyturn_keys.keks SET wrapped = wrapped || 'x' WHERE tenant = 'acme'")
    assert "damaged" in kt.run("rotate", "kek", "acme", "--run", code=1).err
    answer = recover(kt, "acme")
    assert (answer["root"], answer["new_signing_key"]) == ("main", False)
    assert kt.export("acme") == FILES


@pytest.mark.parametrize(
    ("rotation", "point", "lost", "ending"),
    [
        ("kek acme", "keks_insert", ["main"], "done"),
        ("root second", "intermediate_insert", ["main"], "incomplete"),
        ("root second", "intermediate_insert", ["second"], "failed"),
        ("root second", "intermediate_insert", ["main", "second"], "failed"),
    ],
)
def test_the_root_is_lost_in_the_middle_of_a_rotation(kt, rotation, point, lost, ending):
    add_root(kt, "second")
    trap = kt.fresh_folder()
    trap.write_text(f"kill *:{point}")
    env = kt.env | {"KEYTURN_TRAP": str(trap)}
    kt.run("rotate", *rotation.split(), "--id", "cut", "--run", code=-9, env=env)
    let_the_dead_lapse(kt)
    for name in lost[1:]:
        kt.unconfigure(f"root {name}")
    lose_root(kt, lost[0])

    recover(kt, "acme")
    assert kt.export("acme") == FILES
    kt.run("worker", "--drain")
    assert kt.job("cut")["state"] == ending
    kt.run("get", "globex", "a", code=1 if "main" in lost else 0)
    assert items_opened_by(kt, "acme", "recovery", kt.words) == FILES


def test_it_can_die_after_each_durable_step_and_be_run_again(kt):
    shred(kt, "globex")
    lose_root(kt)
    visited = ""
    for points in deaths(kt, "recover", "acme", "--phrase-file", "acme-recovery.txt"):
        visited += points
        assert items_opened_by(kt, "acme", "recovery", kt.words) == FILES
    for point in ["dir:all-placed", "signing_keys_trust", "signing_key_succeed", "keks_drop"]:
        assert point in visited
    assert kt.export("acme") == FILES
    assert [key["state"] for key in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]
    kt.run("root", "destroyed", "main")
    assert kt.json("receipt", "show", "globex")["statement"]["state"] == "final"
    kt.run("doctor")


@pytest.mark.sanitized
def test_old_receipts_still_verify_and_new_ones_need_the_new_key(kt):
    def save(name, *args):
        (kt.folder / name).write_bytes(kt.run(*args).bytes)

    kt.load("initech", FILES)
    shred(kt, "globex")
    save("old.json", "--json", "receipt", "show", "globex")
    save("old.pem", "receipt", "public-key")
    lose_root(kt)
    recover(kt, "acme")
    kt.load("newcomer", FILES)
    shred(kt, "newcomer")
    save("new.json", "--json", "receipt", "show", "newcomer")
    save("all.pem", "receipt", "public-key")

    assert kt.json("receipt", "show", "globex") == json.loads((kt.folder / "old.json").read_text())
    for receipt, key, code in [
        ("old", "old", 0),
        ("old", "all", 0),
        ("new", "all", 0),
        ("new", "old", 1),
    ]:
        kt.run("receipt", "verify", f"{receipt}.json", "--public-key", f"{key}.pem", code=code)

    # The lost root is still needed for initech, but never had the newcomer's keys.
    shred(kt, "initech")
    for tenant, roots in {"newcomer": ["next"], "initech": ["main", "next"]}.items():
        receipt = kt.json("receipt", "show", tenant)["statement"]
        assert [root["name"] for root in receipt["roots"]] == roots


@pytest.mark.parametrize("shredded", ["before the loss", "after a recovery"])
def test_a_shredded_tenant_is_not_recovered_out_of_an_old_dump(kt, shredded):
    add_phrase(kt, "globex")
    backup = dump(kt.database)
    if shredded == "before the loss":
        shred(kt, "acme")
    lose_root(kt)
    if shredded == "after a recovery":
        recover(kt, "acme")
        shred(kt, "acme")

    restore(kt.database, backup)
    assert "was shredded" in recover(kt, "acme", code=4)["error"]
    assert kt.sql("SELECT tenant FROM keyturn_keys.slots") == [("globex",)]
    recover(kt, "globex")
    assert kt.export("globex") == FILES
    kt.run("worker", "--drain")
    assert kt.json("receipt", "show", "acme")["statement"]["key_slots"]


def test_a_removed_slot_recovers_nothing_out_of_an_old_dump(kt):
    add_phrase(kt, "acme", "old")
    backup = dump(kt.database)
    kt.run("slot", "remove", "acme", "old")
    restore(kt.database, backup)
    lose_root(kt)
    assert "opens no slot" in recover(kt, "acme", name="old", code=3)["error"]
    recover(kt, "acme")


def test_a_signing_key_counts_only_if_the_database_and_the_mark_agree(kt):
    backup = dump(kt.database)
    kt.sql("INSERT INTO keyturn_keys.former_signing_keys VALUES (%s)", [os.urandom(32)])
    assert "a signing key that the place" in kt.run("get", "acme", "a", code=3).err

    restore(kt.database, backup)
    turn_up = lose_root(kt)
    recover(kt, "acme")
    shred(kt, "acme")
    restore(kt.database, backup)
    turn_up()
    assert "from a recovery" in kt.run("get", "acme", "a", code=3).err
    assert "from a recovery" in recover(kt, "acme", code=3)["error"]
    kt.run("receipt", "publish")
    assert "was shredded" in kt.run("get", "acme", "a", code=4).err
    assert kt.export("globex") == FILES


def test_it_needs_no_place_for_receipts_and_bears_a_second_loss(kt):
    kt.configure("keyturn", receipts="none")
    add_phrase(kt, "globex")
    lose_root(kt)
    recover(kt, "acme")
    lose_root(kt, "next", "third")
    for tenant in ["globex", "acme"]:
        recover(kt, tenant)
        assert kt.export(tenant) == FILES
    assert kt.run("receipt", "public-key").out.count("BEGIN") == 3
    assert [root["name"] for root in kt.json("root", "list") if root["needed"]] == ["third"]
