"""The profile ascetic: every level of rotation, on each layout that the application can have."""

import json
import os
import shlex
import uuid
import zlib

import pytest
from ascetic_peer import Application, GoStreamId, RawGoStreamId, StreamId, seal, unseal
from ascetic_site import (
    INVOICE,
    ORDER,
    OTHER,
    STREAMS,
    adopt,
    app_fixture,  # noqa: F401
    manual,
    new_application,
    retire,
    rotate_everything,
    rotate_master,
    run,
    set_root,
)
from harness import new_database

AN_ID = uuid.UUID("9a2fc08b-5ee7-4057-a254-37f90d6391dc")


def check_all_rotated(app, version=2):
    app.check()
    assert {v for stream in app.written for v in app.event_versions(stream)} == {version}
    assert app.sql("SELECT DISTINCT version FROM {deks}") == [(version,)]
    assert app.sql("SELECT DISTINCT key_version FROM {keks}") == [(version,)]


def test_the_manuals_config_and_commands(kt):
    app = new_application(kt)
    (kt.folder / "keyturn.ini").write_text(manual("ini")[0])
    kt.env |= {
        "KEYTURN_DATABASE_URL": kt.database,
        "APP_DATABASE_URL": app.database,
        "MASTER_KEY": (kt.folder / "main.key").read_text(),
    }
    for line in manual("sh")[0].splitlines():
        kt.run(*shlex.split(line)[1:])
    app.check()
    assert app.event_versions(ORDER) == [2, 2]
    kt.run("doctor")


@pytest.mark.sanitized
def test_ids_of_every_kind_need_no_setting(kt):
    ids = ["x", 7, "7", -7, 2**70, AN_ID, str(AN_ID).upper(), "", "a/b%2F", "o'k", "'\"", "\t\\\n"]
    ids += ["заказ", "zero\u200b\u00a0\x7f", "\U0001f680\U0001fae8\U000e0001", "x" * 1500]
    streams = [StreamId("acme", "a/b%T", an_id) for an_id in ids]
    streams += [StreamId(t, "T", str(AN_ID)) for t in ["42", "o'brien", "müller\u00a0🚀", "-5"]]
    streams += [GoStreamId("acme", "Go", an_id) for an_id in ["x", 'it\'s "7"', str(AN_ID)]]
    streams += [RawGoStreamId("acme", "Go", "12")]
    app = new_application(kt, streams)
    rotate_everything(kt, app.keks)
    check_all_rotated(app)


@pytest.mark.parametrize(
    ("column", "tenants"), [("integer", [7, 10, "9", -1]), ("uuid", [AN_ID, str(uuid.uuid4())])]
)
def test_tenants_of_other_types(kt, column, tenants):
    app = new_application(kt, [StreamId(t, "T", i) for t in tenants for i in ["x", 1]], column)
    rotate_everything(kt, app.keks)
    check_all_rotated(app)
    for stranger in ["acme", "07", "99999999999"]:
        kt.run("rotate", "dek", stranger, "--run", code=4)


def test_each_event_keeps_the_associated_data_that_opened_it(kt, app):
    by_go = GoStreamId(ORDER.tenant_id, ORDER.stream_type, ORDER.stream_id)
    payload = seal(app.deks(ORDER)[1], 1, b"from Go", by_go)
    app.sql(
        "UPDATE {events} SET payload = %s WHERE payload = %s", [payload, app.payloads(ORDER)[0]]
    )
    run(kt, "rotate", "dek", "acme")
    first, second = app.payloads(ORDER)
    assert unseal(app.deks(ORDER)[2], first, by_go) == b"from Go"
    assert unseal(app.deks(ORDER)[2], second, ORDER)


def test_renamed_tables_and_one_of_snapshots(kt):
    tables = {"keks": 'es."Key {table}s"', "deks": "es.deks", "events": '"Log, --"'}
    app = Application(new_database(), os.urandom(32), **tables)
    snapshots = Application(app.database, app.keks.master, **tables | {"events": "snapshots"})
    app.sql("CREATE SCHEMA es")
    app.create_tables()
    snapshots.sql('CREATE TABLE snapshots (LIKE "Log, --" INCLUDING ALL)')
    app.fill(STREAMS)
    snapshots.fill([ORDER], 1)

    names = {f"{kind[:-1]}_table": name for kind, name in tables.items()}
    adopt(kt, app.database, app.keks.master, **names)
    kt.configure(
        "source snapshots",
        type="table",
        database=app.database,
        table="snapshots",
        tenant_column="tenant_id",
        key_columns="stream_id, stream_position, stream_type",
        value_columns="payload",
    )
    rotate_everything(kt, app.keks)
    snapshots.keks = app.keks
    check_all_rotated(app)
    check_all_rotated(snapshots)


def test_keks_in_a_database_of_their_own(kt, app):
    vault = Application(new_database(), app.keks.master)
    vault.create_tables()

    def move_keks(source, target):
        for row in source.sql("DELETE FROM {keks} RETURNING *"):
            target.sql("INSERT INTO {keks} VALUES (%s, %s, %s, %s, %s, %s)", row)

    move_keks(app, vault)
    kt.configure("ascetic", kek_database=vault.database)
    rotate_everything(kt, app.keks)
    move_keks(vault, app)
    check_all_rotated(app)


def test_each_level_touches_only_its_own_rows(kt, app):
    before = app.dump()
    for level in ["kek", "dek"]:
        run(kt, "rotate", level, "acme", "--dry-run")
    assert app.dump() == before

    assert run(kt, "rotate", "kek", "acme")["counts"]["rewritten"] == 3
    after = app.dump()
    assert after["events"] == before["events"]
    assert [row[4][:4] for row in after["deks"]] == [b"\0\0\0\2"] * 3 + [b"\0\0\0\1"]
    assert set(before["keks"]) < set(after["keks"])

    job = run(kt, "rotate", "dek", "acme", "--key", 'sales.Order/"order-1"')
    assert job["counts"]["rewritten"] == 2
    assert [app.event_versions(s) for s in (ORDER, INVOICE, OTHER)] == [[2, 2], [1, 1], [1, 1]]
    assert app.sql("SELECT count(*) FROM {deks}") == [(5,)]
    app.check()

    refusal = kt.run("rotate", "dek", "acme", "--key", "sales.Order/order-1", code=4)
    assert "there is no key" in refusal.err
    plain = kt.run("get", "acme", "billing.Invoice/1001/2").bytes
    assert json.loads(zlib.decompress(plain)) == app.written[INVOICE][1]
    kt.run("put", "acme", "billing.Invoice/1001/3", stdin=b"x", code=2)


def test_master_rotation_is_offline_and_one_transaction(kt):
    odd = [StreamId(tenant, "T", 1) for tenant in ["org/team", "é" * 100, "new\nline", ""]]
    app = new_application(kt, [StreamId(f"t{i}", "T", 1) for i in range(300)] + odd)
    before = app.dump()
    set_root(kt, "next", os.urandom(32))
    refusal = kt.run("rotate", "root", "next", "--run", code=3).err
    assert refusal.index("stop every process") < refusal.index("and start it")
    assert app.dump() == before

    app.keks.master = rotate_master(kt)
    assert app.sql("SELECT count(DISTINCT xmin::text), count(*) FROM {keks}") == [(1, 304)]
    assert app.dump() | {"keks": None} == before | {"keks": None}
    app.check()
    assert "leaves out 4 tenants" in kt.run("rotate", "kek", "--all", "--dry-run", "--run").err


@pytest.mark.slow
def test_a_tenant_with_more_streams_than_a_page(kt):
    app = new_application(kt, [ORDER, OTHER])
    kt.configure("keyturn", lease="30s")
    count = 5010
    with app.transaction() as db:
        key = app.keks.all(db, "acme")[1]
        deks = {StreamId("acme", f"T{i % 3}", i): os.urandom(32) for i in range(count)}
        with db.cursor().copy("COPY stream_deks FROM STDIN") as copy:
            for stream, dek in deks.items():
                copy.write_row([*stream.row(), 1, seal(key, 1, dek, "acme"), "AES-256-GCM", "now"])
        with db.cursor().copy("COPY event_log FROM STDIN") as copy:
            for stream, dek in deks.items():
                copy.write_row([*stream.row(), 1, "E", 1, seal(dek, 1, b"old", stream), None])

    assert run(kt, "rotate", "kek", "--all")["counts"]["rewritten"] == count + 2
    transactions = "SELECT xact_commit FROM pg_stat_database WHERE datname = current_database()"
    assert run(kt, "rotate", "dek", "--all")["counts"]["rewritten"] == count + 4
    assert app.sql(transactions)[0][0] < count / 10
    retire(kt, "--all")
    assert app.sql("SELECT version, count(*) FROM {deks} GROUP BY 1") == [(2, count + 2)]

    with app.transaction() as db:
        key = app.keks.all(db, "acme")[2]
    rows = app.sql(
        "SELECT stream_type, stream_id, encrypted_dek, payload FROM {deks} "
        "JOIN {events} USING (tenant_id, stream_type, stream_id) WHERE event_type = 'E'"
    )
    opened = [unseal(unseal(key, d, "acme"), p, StreamId("acme", t, i)) for t, i, d, p in rows]
    assert opened == [b"old"] * count

    run(kt, "shred", "acme", "--reason", "asked", "--now", "--yes")
    said = kt.json("receipt", "show", "acme")["statement"]
    assert len(said["keys_destroyed"]) + said.get("keys_not_listed", 0) == 2 * (count + 1)
