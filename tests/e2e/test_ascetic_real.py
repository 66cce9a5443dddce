"""The profile ascetic against the real package, and against dumps that it wrote."""

import json
import os
import subprocess
import uuid
from pathlib import Path

import pytest
from ascetic_ddd.seedwork.infrastructure.repository.exceptions import DekNotFound
from ascetic_package import Package
from ascetic_peer import Application, StreamId, version_of
from ascetic_site import STREAMS, adopt, rotate_everything, rotate_master, run
from harness import new_database, server
from providers import Transit

FIXTURES = Path(__file__).parents[3] / "shared" / "fixtures" / "ascetic"
ID_TYPES = {"str": str, "int": int, "UUID": uuid.UUID}


@pytest.mark.parametrize("keks", ["table", pytest.param("transit", marks=pytest.mark.services)])
def test_the_package_reads_and_writes_after_every_rotation(kt, keks):
    database, master = new_database(), os.urandom(32)
    transit = Transit() if keks == "transit" else None
    streams = [*STREAMS, StreamId("acme", "T", "1001"), StreamId("acme", "T", "it's\u200b\tзаказ")]
    package = Package(database, master, transit)
    package.create_tables()
    package.append(streams, 1, {"n": 1})
    package.run(package.kms.rotate_kek, "acme")
    adopt(kt, database, master, transit)

    new_master = rotate_master(kt)
    package = Package(database, new_master, transit)
    rotate_everything(kt)
    package.append(streams, 2, {"n": 2})
    assert package.read(streams) == [[{"n": 1}, {"n": 2}]] * len(streams)
    assert Application(database).sql("SELECT DISTINCT version FROM {deks}") == [(2,)]
    assert run(kt, "verify", "--all")["counts"]["current"] == 2 * len(streams)

    run(kt, "shred", "acme", "--reason", "asked", "--now", "--yes")
    with pytest.raises(DekNotFound):
        package.read(streams[:1])
    assert package.read([STREAMS[-1]]) == [[{"n": 1}, {"n": 2}]]

    package.append([StreamId("acme", "T", "late")], 1, {})
    assert "was shredded" in run(kt, "verify", "--all", code=1)["failures"][0]["error"]


def load_dump(name):
    if not FIXTURES.is_dir():
        pytest.skip("there are no dumps of ascetic-ddd beside the checkout")
    expected = json.loads((FIXTURES / "expected.json").read_text())
    (facts,) = [entry for entry in expected["databases"] if entry["dump"] == name]
    database = new_database()
    psql = Path(server("KEYTURN_TEST_PG_BIN")) / "psql"
    command = [psql, "-Xq", "-v", "ON_ERROR_STOP=1", "-f", FIXTURES / name, database]
    subprocess.run(command, check=True, capture_output=True)
    return Application(database, bytes.fromhex(expected["master_key_hex"])), facts


def stream_of(entry):
    own_id = ID_TYPES[entry["stream_id_python_type"]](entry["stream_id"])
    return StreamId(entry["tenant_id"], entry["stream_type"], own_id)


@pytest.mark.sanitized
@pytest.mark.parametrize("dump", ["dump.sql", "dump-int-tenants.sql"])
def test_a_dump_rotates_at_all_three_levels(kt, dump):
    app, facts = load_dump(dump)
    adopt(kt, app.database, app.keks.master)
    readable = {stream_of(entry): entry for entry in facts["streams"] if entry["readable"]}
    shredded = [stream_of(entry) for entry in facts["streams"] if not entry["readable"]]
    dead = [app.payloads(stream) for stream in shredded]

    rotate_everything(kt, app.keks)
    for stream, entry in readable.items():
        assert app.texts(stream) == [event["plaintext"] for event in entry["events"]]
        ((version, dek),) = app.deks(stream).items()
        assert version == max(old["version"] for old in entry["deks"]) + 1
        assert dek.hex() not in [old["key_hex"] for old in entry["deks"]]
        assert {version_of(payload) for payload in app.payloads(stream)} <= {version}
    with app.transaction() as db:
        for old in facts["keks"]:
            ((version, kek),) = app.keks.all(db, old["tenant_id"]).items()
            assert version > old["key_version"]
            assert kek.hex() != old["key_hex"]
    assert [app.payloads(stream) for stream in shredded] == dead

    texts = [[json.loads(e["plaintext"]) for e in entry["events"]] for entry in readable.values()]
    assert Package(app.database, app.keks.master).read(readable) == texts
