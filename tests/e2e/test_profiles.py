"""What is the same under every profile, and needs trying under only one."""

import signal

from harness import let_the_dead_lapse
from lenzeye_site import SAMPLE_OWNER, add_root, install

ROTATE_ROOT = ("rotate", "root", "next", "--id", "once", "--run")


def test_a_key_database_belongs_to_one_profile(kt):
    kt.load("acme", {"a": b"first"})
    install(kt)
    assert "belongs to the profile native" in kt.run("status", code=3).err


def test_workers_never_rotate_the_master_key_by_themselves(kt):
    app = install(kt)
    kt.run("db", "migrate")
    before = app.rows()
    add_root(kt, "next")
    kt.configure("keyturn", root="next")
    assert "run `keyturn rotate root next`" in kt.run("worker", "--drain").err
    assert kt.json("jobs", "list") == [] and app.rows() == before

    kt.configure("keyturn", intermediate_max_age="1d")
    assert "has no rotate-intermediate" in kt.run("worker", code=2).err
    kt.configure("keyturn", intermediate_max_age=None)
    kt.configure("schedule yearly", kind="rotate-kek", max_age="365d")
    assert "has no rotate-kek" in kt.run("worker", code=2).err


def test_offline_must_be_given_again_to_whoever_resumes(kt):
    app = install(kt)
    master = add_root(kt, "next")
    kt.run("db", "migrate")
    before = app.rows()
    trap = kt.scratch / "trap"
    trap.write_text("kill * new-key/*")
    kt.run(
        *ROTATE_ROOT, "--offline", env=kt.env | {"KEYTURN_TRAP": str(trap)}, code=-signal.SIGKILL
    )
    let_the_dead_lapse(kt)

    assert "(1)" in kt.run(*ROTATE_ROOT, code=3).err
    assert "(1)" in kt.run("jobs", "resume", 1, "--run", code=3).err
    kt.run("worker", "--drain")
    assert kt.job(1)["state"] == "failed" and "--offline" in kt.job(1)["error"]

    # The new root is active, but the application still has the old one.
    refused = kt.run("rotate", "dek", SAMPLE_OWNER, "--lazy", "--run", code=3)
    assert "does not open the current key" in refused.err and app.rows() == before

    kt.run("jobs", "retry", 1, "--run", "--offline")
    app.master = master
    assert app.download(SAMPLE_OWNER)


def test_a_receipt_counts_the_keys_that_it_has_no_room_to_list(kt):
    app = install(kt)
    app.sql(
        "INSERT INTO user_encryption_key (user_id, key_value, key_version, is_active)"
        " SELECT user_id, key_value, repeat(md5(n::text), 2), false"
        " FROM user_encryption_key, generate_series(1, 8000) n"
    )
    app.sql("UPDATE user_encryption_key SET key_value = '' WHERE NOT is_active")
    kt.run("shred", SAMPLE_OWNER, "--reason", "test", "--yes", "--run")
    said = kt.json("receipt", "show", SAMPLE_OWNER)["statement"]
    listed = {key["key_id"] for key in said["keys_destroyed"]}
    assert said["keys_not_listed"] == 8001 - len(listed) > 0 and app.rows() == []


def test_a_receipt_follows_restored_keys_to_a_new_root(kt):
    app = install(kt)
    app.add_key("other@example.com")
    app.sql("CREATE TABLE backup AS SELECT * FROM user_encryption_key WHERE user_id = 1")
    restore = "INSERT INTO user_encryption_key SELECT * FROM backup"
    remove = "DELETE FROM user_encryption_key WHERE user_id = 1"
    kt.run("shred", SAMPLE_OWNER, "--reason", "test", "--yes", "--run")

    def move(old, new):
        add_root(kt, new)
        kt.run("rotate", "root", new, "--run", "--offline")
        kt.configure("keyturn", root=new)
        kt.unconfigure(f"root {old}")

    def receipt():
        return kt.json("receipt", "show", SAMPLE_OWNER)["statement"]

    app.sql(restore)
    move("main", "second")
    app.sql(remove)
    assert kt.json("root", "destroyed", "main")["receipts_finalised"] == 0
    assert [root["name"] for root in receipt()["roots"]] == ["main", "second"]

    move("second", "third")
    app.sql(restore)
    assert kt.json("root", "destroyed", "second")["receipts_finalised"] == 0
    app.sql(remove)
    assert receipt()["state"] == "final"
