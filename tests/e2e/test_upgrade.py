"""Every version's recorded workspace opens whole, and a later version's is refused."""

import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import pytest
from backups import restore
from receipt_reader import receipts_in

RECORDED = sorted((Path(__file__).parents[1] / "upgrade").glob("*/workspace.tar.gz"))

pytestmark = pytest.mark.sanitized


def unpack(kt, path):
    shutil.rmtree(kt.folder)
    with tarfile.open(path) as archive:
        archive.extractall(kt.folder)
    restore(kt.database, (kt.folder / "database.sql").read_bytes())
    kt.env["DATABASE"] = kt.database
    kt.run("db", "migrate", "--upgrade-only")
    return json.loads((kt.folder / "expected.json").read_text())


def holds(found, wanted):
    """A later version may say more."""
    if isinstance(wanted, dict):
        return all(key in found and holds(found[key], value) for key, value in wanted.items())
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(holds, found, wanted))
    return found == wanted


def check_contents(kt, expected):
    for tenant, digests in expected["items"].items():
        files = kt.export(tenant)
        assert {name: hashlib.sha256(files[name]).hexdigest()[:16] for name in files} == digests
    assert kt.run("secret", "get", "acme", "token").out == "hush"
    signing = expected["signing key"]
    assert kt.json("datakey", "acme", "--id", signing["key_id"])["key"] == signing["key"]
    assert kt.run("receipt", "public-key").out == expected["public key"]
    kt.run("get", "gone", "a", code=4)
    kt.run("shred", "held", "--reason", "asked", "--yes", "--now", "--run", code=3)
    kt.run("recover", "held", "--phrase-file", "held.phrase", "--dry-run")
    kt.run("audit", "verify")


def test_this_version_is_recorded(kt):
    assert kt.json("--version")["version"] in [path.parent.name for path in RECORDED]


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: path.parent.name)
def test_a_recorded_workspace_opens_whole_and_its_jobs_finish(kt, path):
    expected = unpack(kt, path)
    for tenant, keys in expected["keys"].items():
        assert holds(kt.json("keys", tenant), keys), tenant
    assert kt.json("receipt", "show", "gone") == expected["receipt"]
    assert kt.job("half-done")["state"] == "running" and len(kt.stored_key_ids("acme")) == 2
    check_contents(kt, expected)

    kt.run("worker", "--drain")
    job = kt.job("half-done")
    assert job["state"] == "done" and job["counts"]["failed"] == 0
    assert job["counts"]["seen"] > len(expected["items"]["acme"])
    versions = [key for key in kt.deks("acme") if key["name"] == "default"]
    assert [key["state"] for key in versions] == ["superseded", "active"]
    assert kt.stored_key_ids("acme") == {versions[1]["key_id"]}
    assert kt.json("rotate", "dek", "acme", "--id", "half-done")["id"] == job["id"]

    assert kt.job("waiting")["state"] == "done"
    assert [receipt["tenant"] for receipt in receipts_in(kt.folder / "receipts")] == [
        "gone",
        "leaving",
    ]
    kt.run("verify", "--all", "--run")
    check_contents(kt, expected)


@pytest.mark.parametrize("schema", ["keyturn", "keyturn_keys"])
def test_a_later_versions_schema_is_refused_by_name(kt, schema):
    kt.load("acme", {"a": b"1"})
    ((known,),) = kt.sql(f"SELECT max(version) FROM {schema}.migrations")
    kt.sql(f"INSERT INTO {schema}.migrations (version) VALUES (%s)", [known + 1])
    for line in ["get acme a", "rotate dek acme", "worker --drain", "db migrate", "status"]:
        refusal = kt.run(*line.split(), code=3).err
        assert f"the schema {schema} is at version {known + 1}" in refusal
        assert f"knows only up to {known}" in refusal
