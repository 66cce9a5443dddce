"""The profile ascetic beside an application that takes no locks, and on damaged or strange rows."""

import os
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from ascetic_peer import OF_STREAM, GoStreamId, RawGoStreamId, StreamId
from ascetic_site import (
    CUSTOMER,
    INVOICE,
    ORDER,
    OTHER,
    app_fixture,  # noqa: F401
    damage,
    failures,
    new_application,
    retire,
    run,
    set_root,
)
from harness import wait_until

pytestmark = pytest.mark.slow


def await_blocked(process):
    """Until keyturn has given way to a lock of the application's."""
    wait_until(lambda: "lock timeout" in process.log or process.popen.poll() is not None, "a lock")
    assert process.popen.poll() is None, process.log


def test_events_wait_for_readers_that_hold_the_old_deks(kt, app):
    kt.configure("ascetic", rewrite_delay="1h")
    loaded = app.deks(ORDER)
    job = run(kt, "rotate", "dek", "acme", code=6)
    assert job["state"] == "waiting"
    assert list(app.deks(ORDER)) == [1, 2]
    assert app.read(ORDER, deks=loaded) == app.written[ORDER]

    kt.configure("ascetic", rewrite_delay=None)
    kt.configure("keyturn", key_cache="1h")
    assert run(kt, "rotate", "dek", "zeta", code=6)["state"] == "waiting"
    assert app.event_versions(OTHER) == [1, 1]


def test_an_open_transaction_keeps_the_dek_that_it_may_commit_under(kt, app):
    with app.transaction() as db:
        loaded = app.deks(ORDER, db)
        rotation = run(kt, "rotate", "dek", "acme")
        blocked = run(kt, "retire", "acme", code=3)
        assert "has been open" in blocked["failures"][0]["error"]
        app.append(ORDER, db=db, deks=loaded)
    assert app.event_versions(ORDER) == [2, 2, 1]

    assert list(failures(run(kt, "retire", "acme", code=3))) == [
        ("acme", 'sales.Order/"order-1"/3')
    ]
    app.check()
    run(kt, "jobs", "retry", rotation["id"])
    retire(kt, "acme")
    assert list(app.deks(ORDER)) == [2]
    app.check()


def test_a_dek_that_is_committed_late_keeps_its_kek(kt, app):
    late = StreamId("acme", "T", "late")
    with app.transaction() as db:
        app.append(late, db=db)
        run(kt, "rotate", "kek", "acme")
    assert "it wraps 1 DEK" in kt.run("retire", "acme", "--run", code=3).err
    app.check()


@pytest.mark.parametrize("level", ["kek", "dek"])
def test_the_application_adds_the_same_version_at_the_same_moment(kt, app, level):
    with app.transaction() as db:
        if level == "kek":
            app.rotate_kek("acme", db)
        else:
            app.add_dek(ORDER, 2, db)
        app.append(ORDER, db=db)
        process = kt.start("rotate", level, "acme", "--run")
        await_blocked(process)
    assert process.wait() == 0, process.log
    retire(kt, "acme")
    app.check()
    query = {"kek": "key_version FROM {keks}", "dek": "version FROM {deks}"}[level]
    assert app.sql(f"SELECT DISTINCT {query} WHERE tenant_id = 'acme'") == [(2,)]


def test_a_rewrap_does_not_undo_the_applications_own_shred(kt, app):
    app.rotate_kek("acme")
    before = app.dump()["deks"]
    with app.transaction() as db:
        # A deletion does not see a KEK that is committed after it began.
        app.sql("DELETE FROM {keks} WHERE tenant_id = 'acme' AND key_version = 1", db=db)
        process = kt.start("rotate", "kek", "acme", "--run")
        await_blocked(process)
    assert process.wait() == 1, process.log
    assert app.dump()["deks"] == before


def test_the_application_goes_on_through_every_online_job(kt, app):
    streams = [StreamId("acme", "Busy", i) for i in range(20)]
    app.fill(streams, 5)
    kt.configure("ascetic", rewrite_delay=None)
    done = Event()

    def work():
        turn = 0
        while not done.wait(0.005):
            turn += 1
            stream = streams[turn % len(streams)] if turn % 7 else StreamId("acme", "New", turn)
            app.append(stream)
            with app.transaction() as db:
                # One snapshot, so that no pause of this thread can outlast the delay.
                db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                assert app.read(stream, db) == app.written[stream]
        return turn

    with ThreadPoolExecutor() as pool:
        application = pool.submit(work)
        try:
            run(kt, "rotate", "kek", "acme")
            run(kt, "rotate", "dek", "acme")
            run(kt, "retire", "acme", code=(0, 3, 6))
            run(kt, "verify", "acme")
        finally:
            done.set()
        assert application.result() > 0
    app.check()
    assert app.event_versions(streams[0])[:5] == [2] * 5


def test_a_dek_row_that_does_not_open_is_named_even_with_no_event_under_it(kt, app):
    run(kt, "rotate", "dek", "acme")
    damage(app, "deks", "encrypted_dek", OF_STREAM + " AND version = 1", ORDER.row())
    broken = app.sql("SELECT * FROM {deks} WHERE version = 1 AND " + OF_STREAM, ORDER.row())
    for command in [["verify"], ["rotate", "kek"]]:
        ((tenant, name),) = failures(run(kt, *command, "acme", code=1))
        assert tenant == "acme"
        assert 'sales.Order/"order-1"' in name
    assert broken[0] in app.dump()["deks"]
    app.check(but=[ORDER])

    # The row is of no use, so retiring it mends the stream.
    retire(kt, "acme", "--key", 'sales.Order/"order-1"')
    app.check()


@pytest.mark.sanitized
def test_events_that_cannot_be_read_fail_and_keep_every_key(kt, app):
    odd = StreamId("acme", "T", {"a": 1})
    app.sql("INSERT INTO {deks} SELECT tenant_id, 'T', %s, version, encrypted_dek, algorithm "
            "FROM {deks} WHERE " + OF_STREAM, [odd.row()[2], *ORDER.row()])  # fmt: skip
    app.sql("INSERT INTO {events} VALUES (%s, %s, %s, 1, 'E', 1, %s)",
            [*odd.row(), app.payloads(ORDER)[0]])  # fmt: skip
    app.sql("DELETE FROM {deks} WHERE " + OF_STREAM, INVOICE.row())
    damage(app, "events", "payload", OF_STREAM + " AND stream_position = 1", ORDER.row())
    app.sql("UPDATE {events} SET payload = 'short' WHERE payload = %s", [app.payloads(CUSTOMER)[0]])
    before = app.dump()["events"]

    job = run(kt, "rotate", "dek", "--all", code=1)
    assert {name: error for (_, name), error in failures(job).items()} == {
        'T/{"a": 1}/1': "has a stream id that is neither a string nor an integer",
        "billing.Invoice/1001/1": "needs version 1 of its DEK, which does not exist",
        "billing.Invoice/1001/2": "needs version 1 of its DEK, which does not exist",
        f'crm.Customer/"{CUSTOMER.stream_id}"/1': "is too short to be encrypted",
        'sales.Order/"order-1"/1': "does not authenticate",
    }
    assert job["counts"]["rewritten"] == 4
    assert sum(row in before for row in app.dump()["events"]) == 5
    keys = app.dump()["deks"]
    run(kt, "retire", "acme", code=3)
    assert app.dump()["deks"] == keys


def test_verify_reports_a_key_that_the_application_made_after_a_shred(kt, app):
    run(kt, "shred", "acme", "--reason", "asked", "--now", "--yes", "--purge")
    assert {row[0] for kind in ["keks", "deks"] for row in app.dump()[kind]} == {"zeta"}
    assert app.payloads(ORDER) == [b"", b""]
    run(kt, "verify", "--all")

    app.append(ORDER)
    for scope in ["acme", "--all"]:
        assert "was shredded" in failures(run(kt, "verify", scope, code=1))["acme", "keys"]
    run(kt, "shred", "acme", "--reason", "again", "--now", "--yes")
    run(kt, "verify", "--all")
    assert app.read(OTHER) == app.written[OTHER]


STRANGE = {
    "UPDATE {deks} SET algorithm = 'ChaCha20' WHERE tenant_id = 'zeta'": '"ChaCha20"',
    "UPDATE {keks} SET key_algorithm = 'AES-128' WHERE tenant_id = 'zeta'": '"AES-128"',
    "UPDATE {keks} SET master_algorithm = 'RSA' WHERE tenant_id = 'zeta'": '"RSA"',
    "UPDATE {deks} SET encrypted_dek = 'vault:v1:AAAA' WHERE tenant_id = 'zeta'": "Transit",
    "ALTER TABLE {deks} DROP algorithm": "has no column algorithm",
    "ALTER TABLE {deks} DROP CONSTRAINT stream_deks_pkey": "unique",
    "ALTER TABLE {events} ALTER stream_id TYPE text": "stream_id is text, not jsonb",
    "ALTER TABLE {keks} ADD x int NOT NULL DEFAULT 1; ALTER TABLE {keks} ALTER x DROP DEFAULT": (
        "x needs a value"
    ),
}


@pytest.mark.parametrize("change", STRANGE, ids=range(len(STRANGE)))
def test_what_is_not_known_is_refused_before_any_write(kt, change):
    app = new_application(kt, [ORDER, OTHER])
    set_root(kt, "next", os.urandom(32))
    app.sql(change)
    before = app.dump()
    for command in [["kek", "--all"], ["dek", "--all"], ["root", "next", "--offline"]]:
        assert STRANGE[change] in kt.run("rotate", *command, "--run", code=3).err
    assert app.dump() == before


def test_a_trigger_that_changes_a_key_is_refused(kt, app):
    app.sql(
        "CREATE FUNCTION cut() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN new.encrypted_dek = substr(new.encrypted_dek, 2); RETURN new; END $$;"
        "CREATE TRIGGER cut BEFORE INSERT OR UPDATE ON {deks} FOR EACH ROW EXECUTE FUNCTION cut()"
    )
    for level in ["kek", "dek"]:
        assert "a trigger" in kt.run("rotate", level, "acme", "--run", code=(1, 3)).err
    app.check()


def test_an_event_that_could_be_of_two_streams_holds_the_deks_of_both(kt):
    number, text = GoStreamId("acme", "Go", 12), RawGoStreamId("acme", "Go", "12")
    app = new_application(kt, [text])
    app.add_dek(number, 1)
    app.add_dek(text, 2)

    kt.run("retire", "acme", "--run", code=(0, 3))
    refusal = kt.run("retire", "acme", "--run", code=(0, 3))
    assert sorted(app.deks(text)) == [1, 2]
    assert refusal.code == 3
    app.check()
