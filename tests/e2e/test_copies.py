"""Keys with ciphertext outside every source: what keeps them, and the statement that frees them."""

import shlex

import psycopg
import pytest
from clock import let_pass
from schedule_helpers import drain, ordered, schedule


def hand_out(kt, *flags, tenant="acme"):
    return kt.json("datakey", tenant, "--leaves-copies", *flags)["key_id"]


def rotate(kt):
    kt.run("rotate", "dek", "--all", "--run")


def state(kt, *args, code=0):
    result = kt.json("copies", "rewritten", *args, "--reason", "moved", code=code)
    return [(key["tenant"], key["name"], key["version"], key["outcome"]) for key in result["keys"]]


def standing(kt, tenant="acme"):
    return [(key["state"], key["copies"]) for key in kt.deks(tenant)]


def events(kt):
    entries = kt.json("audit", "list", "--limit", 1000)
    return [entry for entry in entries if entry["event"].startswith("dek.copies-")]


@pytest.mark.sanitized
def test_retire_keeps_a_key_until_the_operator_has_spoken(kt):
    kt.load("acme", {"a": b"1"})
    rotate(kt)
    key_id = hand_out(kt)
    hand_out(kt)
    rotate(kt)
    assert "superseded, copies outside" in kt.run("keys", "acme").out

    notes = "\n".join(kt.json("retire", "acme", "--dry-run")["notes"])
    assert f"would keep key {key_id[:6]}… (acme/default, version 2), which has outside" in notes
    assert "keyturn copies rewritten" in notes and notes.count("would retire") == 1
    job = kt.json("retire", "acme", "--run", code=3)
    assert "version 2) is kept" in job["error"] and "outside every source" in job["error"]
    assert standing(kt) == [("retired", "none"), ("superseded", "outside"), ("active", "none")]
    with pytest.raises(psycopg.errors.CheckViolation):
        kt.sql("UPDATE keyturn_keys.deks SET state = 'retired' WHERE version = 2")

    assert state(kt, "acme", "--dry-run") == [("acme", "default", 2, "rewritten")]
    assert standing(kt)[1] == ("superseded", "outside")
    for command in job["hint"].split("`")[1::2]:
        kt.run(*shlex.split(command)[1:], *["--run"] * ("retry" in command))
    assert kt.dek_states("acme") == ["destroyed", "destroyed", "active"]
    assert kt.export("acme") == {"a": b"1"}

    marked, stated = events(kt)
    assert (marked["event"], marked["detail"]["key_id"]) == ("dek.copies-outside", key_id)
    assert (stated["event"], stated["actor"]) == ("dek.copies-rewritten", job["actor"])
    assert stated["detail"] == marked["detail"] | {"reason": "TEXT"}


@pytest.mark.sanitized
def test_a_later_use_voids_the_statement_even_once_the_key_is_retired(kt):
    kt.configure("keyturn", retire_after="1d")
    key_id = hand_out(kt)
    rotate(kt)
    state(kt, "acme")
    kt.run("datakey", "acme", "--id", key_id)
    kt.run("retire", "acme", "--id", "r", "--run", code=6)
    assert standing(kt)[0] == ("retired", "rewritten")

    hand_out(kt, "--id", key_id)
    let_pass(kt, "2 days")
    assert "copies rewritten" in kt.run("jobs", "resume", "r", "--run", code=3).err
    assert standing(kt)[0] == ("superseded", "outside")
    assert [entry["event"].split("-")[1] for entry in events(kt)] == [
        "outside",
        "rewritten",
        "outside",
    ]


@pytest.mark.sanitized
def test_the_statement_covers_no_key_that_may_still_make_copies(kt):
    hand_out(kt)
    rotate(kt)
    kt.configure("keyturn", key_cache="1h")
    hand_out(kt)
    rotate(kt)
    hand_out(kt)
    assert [key[3] for key in state(kt, "acme", code=3)] == ["rewritten", "cached", "active"]
    result = kt.run("copies", "rewritten", "acme", "--reason", "moved", code=3)
    assert "may use the key until" in result.out and "cache" in result.err
    assert [copies for _, copies in standing(kt)] == ["rewritten", "outside", "outside"]

    let_pass(kt, "2 hours")
    assert [key[3] for key in state(kt, "acme")] == ["rewritten", "rewritten", "active"]
    rotate(kt)
    assert "version 3) is kept" in kt.run("retire", "acme", "--run", code=3).err


def test_a_key_for_signing_is_kept_without_being_asked(kt):
    kt.run("key", "create", "acme", "tokens", "--purpose", "sign")
    rotate(kt)
    kt.run("datakey", "acme", "--key", "tokens")
    rotate(kt)
    assert "version 2) is kept" in kt.run("retire", "acme", "--run", code=3).err
    assert standing(kt) == [("retired", "none"), ("superseded", "outside"), ("active", "none")]

    state(kt, "acme")
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "destroyed", "active"]


def test_the_statement_covers_only_what_it_names(kt):
    for _ in range(2):
        for tenant, name in [("acme", "a"), ("acme", "b"), ("globex", "a")]:
            hand_out(kt, "--key", name, tenant=tenant)
        rotate(kt)
    for args, code in [
        (["acme"], 2),
        (["acme", "--reason", " "], 2),
        (["--reason", "x"], 2),
        (["acme", "--all", "--reason", "x"], 2),
        (["acme", "--through", "0", "--reason", "x"], 2),
        (["acme", "nobody", "--reason", "x"], 4),
        (["acme", "--key", "typo", "--reason", "x"], 4),
    ]:
        kt.run("copies", "rewritten", *args, code=code)
    assert state(kt, "acme", "--key", "a", "--through", 1) == [("acme", "a", 1, "rewritten")]
    assert sum(entry["event"] == "dek.copies-rewritten" for entry in events(kt)) == 1

    others = [f"t{i:03}" for i in range(300)]
    kt.configure("source files", plaintext="allow")
    kt.run("encrypt", *others, "--run")
    hand_out(kt, tenant=others[-1])
    kt.run("rotate", "dek", others[-1], "--run")
    assert len(state(kt, "--all")) == 7
    kt.run("retire", "--all", "--run")
    assert kt.dek_states("globex") == ["destroyed", "destroyed", "active"]


def test_no_schedule_speaks_for_the_operator_but_a_shred_needs_no_statement(kt):
    schedule(kt, kind="rotate-dek", max_age="1d", follow_up="true")
    hand_out(kt)
    let_pass(kt, "2 days")
    drain(kt)
    assert ordered(kt)[-1][1:3] == ("retire", "incomplete")
    assert "outside every source" in kt.run("status", "--check", code=1).out
    assert standing(kt)[0] == ("superseded", "outside")

    kt.run("shred", "acme", "--reason", "x", "--yes", "--run")
    assert kt.dek_states("acme") == ["destroyed"] * 2


def test_with_no_source_only_a_statement_frees_a_key(kt):
    kt.unconfigure("source files")
    kt.run("datakey", "acme", "--key", "unmarked")
    hand_out(kt)
    rotate(kt)
    assert "is kept" in kt.run("retire", "acme", "--run", code=3).err
    state(kt, "acme")
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "active", "superseded", "active"]
    notes = str(kt.json("retire", "acme", "--run")["notes"])
    assert "has no source" in notes and "no old key to retire" not in notes


def test_a_name_that_a_shell_would_act_on_stays_out_of_the_hint(kt):
    hand_out(kt, "--key", "a --all")
    rotate(kt)
    job = kt.json("retire", "acme", "--run", code=3)
    assert "acme/a --all" in job["error"] and "acme --key NAME --through 1" in job["hint"]
