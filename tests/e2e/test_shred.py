"""Erasure: scheduled, called off, carried out."""

import pytest
from harness import sample_files, write_tree

FILES = {"a": b"first", "b": b"second"}


def shred(kt, tenant, *flags, **options):
    return kt.json("shred", tenant, "--reason", "ticket 1", "--yes", "--run", *flags, **options)


def assert_refused_everywhere(kt, tenant, words):
    for command in (
        ["get", tenant, "a"],
        ["put", tenant, "new"],
        ["export", tenant, kt.fresh_folder()],
        ["datakey", tenant],
        ["rotate", "dek", tenant],
        ["rotate", "kek", tenant],
        ["encrypt", tenant],
        ["verify", tenant],
    ):
        assert words in kt.run(*command, code=4).err


@pytest.mark.sanitized
def test_a_shredded_tenant_is_gone_for_good_and_others_are_not(kt):
    kt.load("acme", FILES)
    kt.load("globex", FILES)
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    stored = kt.stored("acme")

    assert shred(kt, "acme")["state"] == "done"
    assert_refused_everywhere(kt, "acme", "was shredded")
    keys = kt.json("keys", "acme")
    assert {key["state"] for key in keys["keks"] + keys["deks"]} == {"destroyed"}
    for table in ("keks", "deks"):
        held = kt.sql(f"SELECT count(wrapped) FROM keyturn_keys.{table} WHERE tenant = 'acme'")
        assert held == [(0,)]
    assert kt.stored("acme") == stored

    for kind in (["rotate", "dek"], ["rotate", "kek"], ["verify"], ["retire"]):
        kt.run(*kind, "--all", "--run")
    assert kt.json("keys", "acme") == keys
    assert kt.export("globex") == FILES
    assert [t["state"] for t in kt.json("status")["tenants"]] == ["shredded", "active"]


def test_it_asks_for_the_name_and_a_reason(kt):
    kt.load("acme", FILES)
    kt.run("shred", "acme", "--yes", code=2)
    kt.run("shred", "acme", "--reason", " ", "--yes", code=2)
    kt.run("shred", "Acme", "--reason", "x", "--yes", code=4)
    for answer in (b"", b"y\n", b"ACME\n", b"acme2\n"):
        assert "not confirmed" in kt.run("shred", "acme", "--reason", "x", stdin=answer, code=3).err
    assert kt.json("jobs", "list") == []

    kt.run("shred", "acme", "--reason", "x", "--run", stdin=b"acme\r\n")
    assert kt.dek_states("acme") == ["destroyed"]


def test_a_scheduled_shred_refuses_use_and_can_be_called_off(kt):
    kt.configure("keyturn", shred_after="1d")
    kt.load("acme", FILES)
    kt.load("globex", FILES)
    job = shred(kt, "acme", "--purge", code=6)
    assert job["state"] == "waiting"
    assert_refused_everywhere(kt, "acme", "scheduled to be shredded")

    # The old root goes while the tenant is in limbo, so its KEK must have come along.
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    kt.run("rotate", "root", "next", "--run")
    (kt.folder / "root.key").unlink()
    everyone = kt.json("rotate", "dek", "--all", "--run")
    assert everyone["counts"]["skipped"] == 2 and "acme" in everyone["notes"][0]

    assert kt.json("jobs", "cancel", job["id"])["state"] == "cancelled"
    assert kt.export("acme") == FILES
    assert "for good" in kt.run("jobs", "retry", job["id"], code=3).err


def test_keys_are_destroyed_only_when_the_key_database_says_it_is_due(kt):
    kt.configure("keyturn", shred_after="1d")
    kt.load("acme", FILES)
    job = shred(kt, "acme", code=6)
    kt.sql("UPDATE keyturn.jobs SET due_at = now()")
    kt.run("worker", "--drain")
    assert (kt.job(job["id"])["state"], kt.dek_states("acme")) == ("waiting", ["active"])

    assert shred(kt, "acme", "--now")["state"] == "done"
    assert "cannot be called off" in kt.run("jobs", "cancel", job["id"], code=3).err


def test_it_is_carried_out_when_its_time_comes(kt):
    kt.configure("keyturn", shred_after="1s")
    kt.load("acme", FILES)
    job = kt.json("shred", "acme", "--reason", "x", "--yes")
    kt.worker()
    kt.await_job(job["id"], "done")
    assert kt.dek_states("acme") == ["destroyed"]
    waited = "SELECT ended_at - scheduled_at >= '1s' FROM keyturn_keys.erasures"
    assert kt.sql(waited) == [(True,)]


def test_a_shred_cancelled_before_it_ran_does_nothing(kt):
    kt.load("acme", FILES)
    job = kt.json("shred", "acme", "--reason", "x", "--yes", "--now")
    kt.run("jobs", "cancel", job["id"])
    kt.run("worker", "--drain")
    assert kt.export("acme") == FILES


def test_calling_off_one_of_two_orders_leaves_the_other(kt):
    kt.configure("keyturn", shred_after="1d")
    kt.load("acme", FILES)
    first, second = shred(kt, "acme", code=6), shred(kt, "acme", code=6)
    kt.run("jobs", "cancel", first["id"])
    kt.run("get", "acme", "a", code=4)
    kt.run("jobs", "cancel", second["id"])
    assert kt.export("acme") == FILES


def test_it_goes_first_and_cancels_the_tenants_other_work(kt):
    kt.load("acme", sample_files(100))
    kt.load("globex", FILES)
    running = kt.json("rotate", "dek", "acme", "--max-items-per-second", 5)
    queued = kt.json("rotate", "kek", "acme")
    shared = kt.json("verify", "acme", "globex")
    kt.worker()
    kt.await_job(running["id"], lambda job: job["counts"]["rewritten"] > 0)

    kt.run("shred", "acme", "--reason", "x", "--yes", "--wait")
    assert [kt.job(job["id"])["state"] for job in (running, queued)] == ["cancelled"] * 2
    counts = kt.await_job(shared["id"], "done")["counts"]
    assert (counts["current"], counts["skipped"]) == (2, 100)


@pytest.mark.sanitized
def test_purge_deletes_the_ciphertext_and_names_what_remains(kt):
    kt.configure("source files", plaintext="allow")
    kt.load("acme", sample_files(150))
    kt.load("acme2", FILES)
    write_tree(kt.objects / "acme", {"notes.txt": b"never encrypted"})

    job = shred(kt, "acme", "--purge")
    assert (job["counts"]["rewritten"], job["counts"]["skipped"]) == (150, 1)
    assert "1 item was never encrypted, and can still be read" in job["notes"]
    assert kt.stored("acme") == {"notes.txt": b"never encrypted"}
    assert kt.export("acme2") == FILES


def test_a_second_order_can_purge_what_the_first_left(kt):
    kt.load("acme", FILES)
    shred(kt, "acme")
    kt.configure("keyturn", shred_after="1d")
    assert shred(kt, "acme", "--purge")["counts"]["rewritten"] == 2
    assert kt.stored("acme") == {}


@pytest.mark.sanitized
def test_shredding_one_key_replaces_the_kek_and_spares_the_rest(kt):
    kt.load("acme", FILES)
    kt.load("acme", {"chart": b"private"}, "--key", "health")
    kt.run("shred", "acme", "--key", "typo", "--reason", "x", "--yes", code=4)

    assert shred(kt, "acme", "--key", "health")["state"] == "done"
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["destroyed", "active"]
    assert "shredded" in kt.run("get", "acme", "chart", code=4).err
    assert "shredded" in kt.run("put", "acme", "again", "--key", "health", code=4).err
    assert kt.json("rotate", "dek", "acme", "--run")["counts"]["skipped"] == 1

    assert shred(kt, "acme", "--key", "health", "--purge")["counts"]["rewritten"] == 1
    assert kt.export("acme") == FILES


def test_a_put_that_a_shred_overtakes_stores_nothing(kt):
    kt.load("acme", FILES)
    with kt.open_put("acme", "slow", b"x" * 300000) as put:
        shred(kt, "acme")
    assert put.returncode == 4
    assert kt.stored("acme").keys() == FILES.keys()
    assert kt.dek_states("acme") == ["destroyed"]


def test_the_other_keys_are_backed_up_before_their_old_kek_goes(kt):
    kt.load("acme", FILES)
    kt.load("acme", {"chart": b"private"}, "--key", "health")
    kt.configure("keyturn", after_new_key="false")
    assert "after_new_key" in shred(kt, "acme", "--key", "health", code=1)["error"]
    assert kt.dek_states("acme") == ["active", "destroyed"]
    assert [k["state"] for k in kt.json("keys", "acme")["keks"]] == ["superseded", "active"]
