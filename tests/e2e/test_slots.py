"""Key slots while the root is there: what they hold, whom they are kept from, and their end."""

import os
import subprocess

import pytest
from backups import dump, restore
from harness import new_database, wait_until
from key_reader import spellings
from mnemonic import Mnemonic
from nacl.public import PrivateKey
from providers import Transit
from receipt_reader import receipts_in
from slot_reader import Slot, derive, open_keks, read_boxes, read_slot, seal, write_slot
from slot_site import (
    FILES,
    PASSWORD,
    add_password,
    add_phrase,
    add_root,
    deaths,
    events,
    held_at,
    items_opened_by,
    shred,
    states,
)


@pytest.fixture(autouse=True)
def acme(kt):
    kt.load("acme", FILES)


def live_keks(kt, tenant="acme"):
    return {
        key["version"] for key in kt.json("keys", tenant)["keks"] if key["state"] != "destroyed"
    }


def boxes_of(kt, name, tenant="acme"):
    return read_boxes(kt.database, read_slot(kt.database, tenant, name))


def finalise(kt):
    add_root(kt, "next")
    kt.run("rotate", "root", "next", "--run")
    kt.configure("keyturn", root="next")
    kt.unconfigure("root main")
    kt.run("root", "destroyed", "main")


@pytest.mark.sanitized
def test_both_kinds_survive_every_rotation_and_open_without_keyturn(kt):
    words = kt.run("slot", "add", "acme", "recovery").out
    assert Mnemonic("english").check(words.strip()) and len(words.split()) == 24
    add_password(kt, "acme")
    kt.load("globex", FILES)
    add_root(kt, "next")
    for rotation in ["kek --all", "dek --all", "intermediate", "root next", "kek acme"]:
        kt.run("rotate", *rotation.split(), "--run")

    assert items_opened_by(kt, "acme", "recovery", words) == FILES
    assert items_opened_by(kt, "acme", "password", PASSWORD) == FILES
    assert set(boxes_of(kt, "password")) == live_keks(kt) == {3}
    assert states(kt) == {"password": "sound", "recovery": "sound"}
    assert "2 slots hold every KEK" in kt.run("doctor").out
    assert events(kt).count(("slot.added", "acme")) == 2

    private, sender = derive(read_slot(kt.database, "acme", "recovery"), words)
    entropy = bytes(Mnemonic("english").to_entropy(words.split()))
    secrets = [PASSWORD.encode(), words.strip().encode(), entropy, bytes(private), sender]
    stored = dump(kt.database) + b"".join(p.read_bytes() for p in kt.folder.rglob("*.json"))
    assert not [form for secret in secrets for form in spellings(secret) if form in stored]


def test_every_key_opens_after_each_step_of_a_rotation(kt):
    words = add_phrase(kt, "acme")
    seen = []
    for _ in deaths(kt, "rotate", "kek", "acme", "--id", "once", "--run"):
        assert items_opened_by(kt, "acme", "recovery", words) == FILES
        seen.append(set(boxes_of(kt, "recovery")))
        assert seen[-1] == live_keks(kt)
    assert {1, 2} in seen and seen[-1] == {2}


def test_a_slot_that_is_added_in_the_middle_of_a_rotation_gets_both_keks(kt):
    with held_at(kt, ":keks_insert", "rotate", "kek", "acme", "--run"):
        words = add_phrase(kt, "acme")
        assert set(open_keks(kt.database, "acme", "recovery", words)) == {1, 2}
    assert items_opened_by(kt, "acme", "recovery", words) == FILES


def test_a_rotation_that_waits_for_a_new_slot_seals_to_it(kt):
    kt.configure("keyturn", lease="10m")

    def await_waiters(count):
        wait_until(lambda: len(kt.lock_waiters()) == count, "a lock")

    with kt.connect() as blocker:
        blocker.execute("LOCK keyturn_keys.slot_boxes IN SHARE MODE")
        adding = kt.start("slot", "add", "acme", "recovery", "--phrase-file", "words")
        await_waiters(1)
        rotating = kt.start("rotate", "kek", "acme", "--run")
        await_waiters(2)
    assert (adding.wait(), rotating.wait()) == (0, 0)
    assert set(open_keks(kt.database, "acme", "recovery", (kt.folder / "words").read_text())) == {2}


def plant_own_key(kt):
    public_key = bytes(PrivateKey.generate().public_key)
    slot = Slot("acme", os.urandom(16), "bad", "recovery", public_key, 0, 0, 0)
    write_slot(kt.database, slot, {1: seal(slot, os.urandom(32), 1, os.urandom(32))})


def copy_another_tenants(kt):
    kt.load("globex", FILES)
    add_phrase(kt, "globex", "bad")
    slot = read_slot(kt.database, "globex", "bad")
    write_slot(kt.database, slot._replace(tenant="acme"), read_boxes(kt.database, slot))


def swap_the_public_key(kt):
    add_phrase(kt, "acme", "bad")
    public_key = bytes(PrivateKey.generate().public_key)
    kt.sql("UPDATE keyturn_keys.slots SET public_key = %s WHERE name = 'bad'", [public_key])


def put_a_removed_one_back(kt):
    add_phrase(kt, "acme", "bad")
    slot, boxes = read_slot(kt.database, "acme", "bad"), boxes_of(kt, "bad")
    kt.run("slot", "remove", "acme", "bad")
    write_slot(kt.database, slot, {1: boxes[1], 2: boxes[1]})


@pytest.mark.sanitized
@pytest.mark.parametrize(
    "tamper", [plant_own_key, copy_another_tenants, swap_the_public_key, put_a_removed_one_back]
)
def test_a_row_that_keyturn_did_not_vouch_for_gets_no_kek_and_is_named(kt, tamper):
    words = add_phrase(kt, "acme")
    tamper(kt)
    assert states(kt, "acme", code=1) == {"bad": "untrusted", "recovery": "sound"}
    assert '"bad" of the tenant "acme" is forged' in " ".join(kt.run("doctor", code=1).out.split())

    (failure,) = kt.json("rotate", "kek", "acme", "--run", code=1)["failures"]
    assert 'key slot "bad"' in failure["name"] and "forged" in failure["error"]
    query = "SELECT max(kek_version) FROM keyturn_keys.slot_boxes b JOIN keyturn_keys.slots s"
    ((newest,),) = kt.sql(query + " ON s.id = b.slot WHERE b.tenant = 'acme' AND name = 'bad'")
    assert newest not in live_keks(kt)
    assert items_opened_by(kt, "acme", "recovery", words) == FILES
    assert ("slot.untrusted", "acme") in events(kt)

    kt.run("slot", "remove", "acme", "bad")
    kt.run("rotate", "kek", "acme", "--run")


def test_a_slot_that_a_holder_of_the_kek_made_is_seen_not_to_be_on_record(kt):
    (kek,) = open_keks(kt.database, "acme", "recovery", add_phrase(kt, "acme")).values()
    slot = read_slot(kt.database, "acme", "recovery")._replace(id=os.urandom(16), name="spare")
    write_slot(kt.database, slot, {1: seal(slot, os.urandom(32), 1, kek)})
    assert states(kt, code=1) == {"recovery": "sound", "spare": "unrecorded"}


@pytest.mark.sanitized
def test_removal_replaces_the_kek_and_outlasts_a_restore(kt):
    words = add_phrase(kt, "acme")
    add_phrase(kt, "acme", "old")
    backup = dump(kt.database)
    assert "earlier backups" in kt.run("slot", "remove", "acme", "old").err
    assert live_keks(kt) == {2} and items_opened_by(kt, "acme", "recovery", words) == FILES
    assert ("slot.removed", "acme") in events(kt)
    kt.run("slot", "remove", "acme", "old", code=4)
    add_phrase(kt, "acme", "newer")

    restore(kt.database, backup)
    assert states(kt, code=1) == {"recovery": "sound", "old": "removed", "newer": "missing"}
    kt.run("worker", "--drain")
    assert live_keks(kt) == {2} and items_opened_by(kt, "acme", "recovery", words) == FILES
    kt.run("slot", "remove", "acme", "newer")
    kt.run("doctor")


def test_an_add_that_was_cut_short_keeps_its_name_until_it_is_removed(kt):
    adding = ["slot", "add", "acme", "recovery"]
    trap = kt.fresh_folder()
    trap.write_text("kill *:record_insert")
    kt.run(*adding, code=-9, env=kt.env | {"KEYTURN_TRAP": str(trap)})
    assert states(kt, code=1) == {"recovery": "missing"}

    again = kt.run(*adding, code=3)
    assert again.out == "" and "on record" in again.err
    kt.run("slot", "remove", "acme", "recovery")
    assert items_opened_by(kt, "acme", "recovery", kt.run(*adding).out) == FILES
    assert [slot["state"] for slot in kt.json("slot", "list")] == ["sound", "removed"]


def test_a_removal_that_dies_is_finished_by_the_next_worker(kt):
    words = add_phrase(kt, "acme")
    for point in ["dir:all-placed", ":slot_delete"]:
        add_phrase(kt, "acme", "old")
        (kt.folder / "acme-old.txt").unlink()
        known = live_keks(kt)
        trap = kt.fresh_folder()
        trap.write_text(f"kill *{point}")
        kt.run("slot", "remove", "acme", "old", code=-9, env=kt.env | {"KEYTURN_TRAP": str(trap)})
        assert items_opened_by(kt, "acme", "recovery", words) == FILES
        kt.run("worker", "--drain")
        assert states(kt) == {"recovery": "sound", "old": "removed"}
        assert not known & live_keks(kt)


@pytest.mark.sanitized
def test_a_shred_removes_slots_and_its_receipt_names_them_for_good(kt):
    kt.load("globex", FILES)
    old_words = add_phrase(kt, "acme", "old")
    copy = new_database()
    restore(copy, dump(kt.database))
    add_phrase(kt, "acme")
    kt.run("slot", "remove", "acme", "old")
    shred(kt, "acme")
    shred(kt, "globex")
    for table in ["slots", "slot_boxes"]:
        assert kt.sql(f"SELECT count(*) FROM keyturn_keys.{table}") == [(0,)]
    assert "was shredded" in kt.run("slot", "add", "acme", "recovery", code=4).err

    finalise(kt)
    latest = {receipt["tenant"]: receipt for receipt in receipts_in(kt.folder / "receipts")}
    assert latest["globex"]["state"] == "final" and "key_slots" not in latest["globex"]
    receipt = kt.json("receipt", "show", "acme")["statement"]
    assert receipt["state"] == "destroyed" and "recovery phrase" in receipt["meaning"]
    named = {slot["name"]: slot["removed_at"] is not None for slot in receipt["key_slots"]}
    assert named == {"old": True, "recovery": False}
    assert "old (recovery, removed earlier) could still" in kt.run("receipt", "show", "acme").out
    assert items_opened_by(kt, "acme", "old", old_words, copy) == FILES


def test_the_shred_of_one_key_names_the_slots_that_knew_its_kek_and_keeps_them(kt):
    for key in ["early", "late"]:
        kt.run("datakey", "acme", "--key", key)
    shred(kt, "acme", "--key", "early")
    words = add_phrase(kt, "acme")
    shred(kt, "acme", "--key", "late")
    add_phrase(kt, "acme", "after")
    assert set(boxes_of(kt, "recovery")) == {3}
    assert items_opened_by(kt, "acme", "recovery", words) == FILES

    finalise(kt)
    early, late = (
        kt.json("receipt", "show", "acme", "--key", key)["statement"] for key in ["early", "late"]
    )
    assert early["state"] == "final" and late["state"] == "destroyed"
    assert [slot["name"] for slot in late["key_slots"]] == ["recovery"]


@pytest.mark.sanitized
def test_no_slot_is_left_if_the_words_were_not_written(kt):
    adding = ["slot", "add", "acme", "recovery"]
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "wb") as full, open(writer, "wb") as broken:
        for output in [full, broken, subprocess.DEVNULL]:
            options = {"cwd": kt.folder, "stdout": output, "stderr": subprocess.PIPE}
            done = subprocess.run(kt.command(adding), check=False, env=kt.env, **options)
            assert done.returncode in (1, 2) and b"no slot was added" in done.stderr
    kt.run(*adding, "--phrase-file", "root.key", code=3)
    assert states(kt) == {}

    words = kt.json(*adding)["phrase"]
    assert items_opened_by(kt, "acme", "recovery", words) == FILES
    assert kt.run(*adding, code=3).out == ""
    add_phrase(kt, "acme", "filed")
    assert (kt.folder / "acme-filed.txt").stat().st_mode & 0o777 == 0o600


@pytest.mark.sanitized
def test_mistakes_are_named_and_quote_no_secret(kt):
    def refusal(*args, code=2, **options):
        result = kt.run("slot", "add", *args, code=code, **options)
        assert "hunter2" not in result.out + result.err
        return result.err

    assert '"password" or' in refusal("acme", "hunter2")
    assert "no terminal" in refusal("acme", "password", start_new_session=True)
    assert "takes no --password-file" in refusal("acme", "recovery", "--password-file", "x")
    assert "nobody" in refusal("nobody", "recovery", code=4)
    assert "limit" in refusal("acme", "password", "--password-file", "/dev/zero")
    for content, cause in {
        b"hunter2": "fewer than 8",
        b" \r\n": "empty",
        b"hunter2 one\nhunter2 two": "more than one line",
        b"hunter2\thunter2": "control character",
        b"hunter2" * 150: "limit of 1",
    }.items():
        assert cause in refusal("acme", "password", "--password-file", "/dev/stdin", stdin=content)
    assert states(kt) == {}


def test_a_tenant_has_room_for_16_slots(kt):
    for number in range(16):
        add_phrase(kt, "acme", str(number))
    assert "limit of 16" in kt.run("slot", "add", "acme", "recovery", code=3).err


def test_another_profile_is_refused_by_name(workspaces):
    other = workspaces()
    other.configure("keyturn", profile="ascetic")
    other.configure("ascetic", database=other.database)
    for line in ["slot add a recovery", "slot list", "slot remove a b", "recover a"]:
        assert "profile ascetic" in other.run(*line.split(), code=2).err


@pytest.mark.services
def test_keks_in_transit_take_no_slot_and_leave_none_behind(kt):
    words = add_phrase(kt, "acme")
    kt.load("globex", FILES)
    kt.configure("transit bao", **Transit().settings())
    kt.configure("keyturn", keks="bao")
    assert "Transit" in kt.run("slot", "add", "globex", "recovery", code=2).err

    (failure,) = kt.json("rotate", "kek", "--all", "--run", code=1)["failures"]
    assert 'has the key slot "recovery"' in failure["error"]
    assert items_opened_by(kt, "acme", "recovery", words) == FILES
    kt.run("slot", "remove", "acme", "recovery")
    kt.run("rotate", "kek", "acme", "--run")

    kt.configure("keyturn", keks=None)
    assert "lives in Transit" in kt.run("slot", "add", "acme", "recovery", code=3).err
