"""The lenzeye profile's table of keys: the master key, lazy rotation, retire and shred."""

import pytest
from lenzeye_site import SAMPLE_OWNER, add_root, install
from stores import numbered

pytestmark = pytest.mark.services

ANN = "ann@example.com"
ODD = "Zoë o'%_\\\"@example.com"


@pytest.fixture
def app(kt):
    return install(kt)


def forget_layout(kt):
    kt.unconfigure("lenzeye")
    kt.configure("lenzeye", database="${LENZEYE_DATABASE_URL}", session_lifetime=0)


def test_a_new_master_key_takes_every_row_at_once_and_needs_no_layout(kt, app):
    files = {email: app.upload(email, numbered(2)) for email in (ANN, ODD)}
    app.add_key(ANN)
    before, objects = app.rows(), app.stored(ANN)
    forget_layout(kt)
    master = add_root(kt, "next")

    refusal = kt.run("rotate", "root", "next", "--run", code=3).err
    assert refusal.index("stop Lenzeye") < refusal.index("MASTER_KEY") < refusal.index("start Len")
    assert app.rows() == before

    kt.run("rotate", "root", "next", "--run", "--offline")
    app.master = master
    assert [(v, active) for v, _, active in app.rows()] == [(v, active) for v, _, active in before]
    assert all(app.unwrap(value) for _, value, _ in app.rows())
    assert {email: app.download(email) for email in files} == files
    assert app.stored(ANN) == objects
    assert app.sql("SELECT count(DISTINCT xmin::text) FROM user_encryption_key") == [(1,)]

    kt.unconfigure("root main")
    kt.configure("keyturn", root="next")
    kt.run("rotate", "dek", ODD, "--lazy", "--run")
    assert app.active_key(ODD) != app.unwrap(app.rows(ODD)[0][1])


@pytest.mark.parametrize("address", [None, "a/b@example.com"])
def test_a_key_that_a_new_master_would_leave_behind_stops_it(kt, app, address):
    app.add_key(ANN)
    app.sql('UPDATE "user" SET email = %s WHERE email = %s', (address, ANN))
    before = app.rows()
    add_root(kt, "next")
    assert "the user 2" in kt.run("rotate", "root", "next", "--run", "--offline", code=3).err
    assert app.rows() == before
    kt.run("rotate", "dek", "--all", "--lazy", "--run")


def test_a_lazy_rotation_is_as_lenzeyes_own(kt, app):
    files = app.upload(ANN, numbered(2))
    objects = app.stored(ANN)
    for _ in range(2):
        kt.run("rotate", "dek", ANN, "--lazy", "--run", "--id", "once")
    (old, _, was_active), (new, _, is_active) = app.rows(ANN)
    assert (was_active, is_active, app.stored(ANN)) == (False, True, objects)

    files |= app.upload(ANN, {"later": b"later"}, "metadata")
    assert app.versions_in_use(ANN) == {old, new}
    assert app.download(ANN) == files


def test_a_key_outlives_the_upload_sessions_that_may_hold_it(kt, app):
    app.add_key(ANN)
    app.add_key(ANN)
    kt.configure("lenzeye", session_lifetime=None)
    kt.run("source", "mark", "uploads")
    assert kt.json("retire", ANN, "--run", code=6)["state"] == "waiting"
    assert len(app.rows(ANN)) == 2


def test_two_active_rows_are_both_kept_and_then_both_superseded(kt, app):
    files = app.upload(ANN, numbered(1))
    app.add_key(ANN, deactivate=False)
    kt.run("source", "mark", "uploads")
    kt.run("retire", ANN, "--run")
    kt.run("rotate", "dek", ANN, "--run")
    assert [active for _, _, active in app.rows(ANN)] == [False, False, True]
    assert app.download(ANN) == files


def test_a_purge_takes_the_users_keys_and_objects_and_leaves_the_account(kt, app):
    app.upload(ANN, numbered(2))
    app.add_key(ANN)
    others = app.rows(SAMPLE_OWNER)
    kt.run("shred", ANN, "--reason", "asked", "--purge", "--now", "--yes", "--run")
    assert (app.rows(), app.stored(ANN)) == (others, {})
    assert app.sql('SELECT count(*) FROM "user"') == [(2,)]


def change_address(app, old, new):
    app.sql('UPDATE "user" SET email = %s WHERE email = %s', (new, old))


def test_a_shred_is_for_the_user_who_had_the_address_when_it_was_scheduled(kt, app):
    app.add_key(ANN)
    kt.configure("keyturn", shred_after="1h")
    job = kt.json("shred", ANN, "--reason", "asked", "--yes", "--run", code=6)["id"]
    app.add_key(ANN)
    change_address(app, ANN, "moved@example.com")
    app.add_key(ANN)
    before, newcomers = app.rows(), app.rows(ANN)

    kt.sql("UPDATE keyturn_keys.erasures SET due_at = now()")
    kt.sql("UPDATE keyturn.jobs SET due_at = now()")
    refusal = kt.run("jobs", "resume", job, "--run", code=3)
    assert "now belong to moved@example.com" in refusal.out + refusal.err
    assert app.rows() == before

    change_address(app, ANN, "newcomer@example.com")
    change_address(app, "moved@example.com", ANN)
    kt.run("jobs", "retry", job, "--run")
    assert app.rows() == app.rows(SAMPLE_OWNER) + newcomers


def test_an_object_that_lost_its_metadata_keeps_its_key_though_plaintext_is_allowed(kt, app):
    app.upload(ANN, {"photo": b"a photo"})
    app.bucket.put(ANN, "photo", app.stored(ANN)["photo"][0])
    app.add_key(ANN)
    kt.configure("source uploads", plaintext="allow")
    kt.run("source", "mark", "uploads")
    refusal = kt.run("retire", ANN, "--run", code=3)
    assert "has no lenzeye-key-version" in refusal.out + refusal.err
    assert len(app.rows(ANN)) == 2


def test_objects_under_a_former_address_stop_retire(kt, app):
    app.upload(ANN, numbered(1))
    app.add_key(ANN)
    change_address(app, ANN, "moved@example.com")
    kt.run("source", "mark", "uploads")
    assert f"under {ANN}/" in kt.run("retire", "moved@example.com", "--run", code=3).err
    assert len(app.rows("moved@example.com")) == 2


def test_other_columns_are_filled_in_or_refused(kt, app):
    app.sql("""
        ALTER TABLE user_encryption_key ADD created_at timestamp NOT NULL DEFAULT '2020-02-03';
        ALTER TABLE user_encryption_key ALTER created_at DROP DEFAULT;
        CREATE UNIQUE INDEX ON user_encryption_key (user_id) WHERE is_active
    """)
    kt.run("rotate", "dek", SAMPLE_OWNER, "--lazy", "--run")
    first, second = sorted(key["created_at"] for key in kt.deks(SAMPLE_OWNER))
    assert first == "2020-02-03T00:00:00Z" < second

    app.sql("""
        ALTER TABLE user_encryption_key ADD plan text NOT NULL DEFAULT 'free';
        ALTER TABLE user_encryption_key ALTER plan DROP DEFAULT
    """)
    assert '"plan"' in kt.run("rotate", "dek", SAMPLE_OWNER, "--dry-run", code=3).err


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ('ALTER TABLE "user" RENAME TO users', 'no table "user"'),
        ("UPDATE user_encryption_key SET key_version = 'v1'", "not 64"),
        ("UPDATE user_encryption_key SET key_version = repeat('a', 64)", "not the SHA-256"),
        (f"UPDATE \"user\" SET email = '{ANN}'", "two users"),
    ],
)
def test_an_unknown_layout_is_refused_before_any_write(kt, app, change, problem):
    app.add_key(ANN)
    app.sql(change)
    before = app.sql("SELECT * FROM user_encryption_key ORDER BY id")
    refusal = kt.run("rotate", "dek", ANN, "--lazy", "--run", code=3)
    assert problem in refusal.out + refusal.err
    assert app.sql("SELECT * FROM user_encryption_key ORDER BY id") == before


def test_what_makes_no_sense_for_lenzeye_is_refused(kt, app):
    before = app.rows()
    kt.configure("source uploads", plaintext="allow")
    assert "lost its metadata" in kt.run("encrypt", SAMPLE_OWNER, "--run", code=2).err
    kt.configure("source files", type="dir", path="objects")
    assert "in S3" in kt.run("verify", "--all", "--run", code=2).err
    assert app.rows() == before
