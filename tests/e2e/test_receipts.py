"""Receipts: what they say, how they are checked, and when they become final."""

import base64
import json
import subprocess

import pytest
from backups import dump, opened_items, reachable_deks, restore
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from harness import new_database, sample_files, write_tree

FILES = {"a": b"first", "b": b"second"}


def shred(kt, tenant, *flags, reason="ticket 1", **options):
    return kt.json("shred", tenant, "--reason", reason, "--yes", "--run", *flags, **options)


def receipt(kt, tenant, *flags):
    return kt.json("receipt", "show", tenant, *flags)["statement"]


def move_to_root(kt, name):
    kt.run("keygen", f"{name}.key")
    kt.configure(f"root {name}", type="file", path=f"{name}.key")
    kt.run("rotate", "root", name, "--run")
    kt.configure("keyturn", root=name)


def destroy_root(kt, name):
    (kt.folder / kt.sections[f"root {name}"]["path"]).unlink()
    return kt.json("root", "destroyed", name)


@pytest.mark.sanitized
def test_a_receipt_says_what_was_done_and_what_was_not(kt):
    kt.configure("source files", plaintext="allow")
    kt.load("acme", FILES)
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    write_tree(kt.objects / "acme", {"notes.txt": b"never encrypted"})
    kt.configure("keyturn", key_cache="1h")
    expiry = kt.json("datakey", "acme")["expires_at"]
    kt.configure("keyturn", key_cache=0)
    kt.run("receipt", "show", "acme", code=4)

    job = shred(kt, "acme", "--id", "ticket-1")
    said = receipt(kt, "acme")
    assert (said["state"], said["tenant"], said["key"]) == ("destroyed", "acme", None)
    assert (said["reason"], said["request_id"]) == ("ticket 1", "ticket-1")
    assert said["requested_by"] == job["actor"] and job["actor"].endswith("command line")
    assert said["requested_at"] <= said["scheduled_at"] <= said["destroyed_at"] <= said["issued_at"]
    assert said["cached_until"] >= expiry
    assert {k["key_id"] for k in said["keys_destroyed"]} == {k["key_id"] for k in kt.deks("acme")}
    assert said["roots"] == [{"name": "main", "destroyed": False}]
    assert said["check"] == {
        "clean": False,
        "sources": ["files"],
        "sources_not_checked": [],
        "items_checked": 2,
        "items_that_still_open": 0,
        "items_deleted": 0,
        "unrecognised_items": 0,
        "plaintext_items": 1,
        "plaintext_examples": [{"source": "files", "name": "notes.txt"}],
    }
    shown = kt.run("receipt", "show", "acme").out
    assert "main could still open a backup" in shown and "files: notes.txt" in shown
    assert max(map(len, shown.splitlines())) <= 80

    (kt.objects / "acme/notes.txt").unlink()
    kt.run("jobs", "retry", job["id"], "--run")
    again = receipt(kt, "acme")
    assert again["check"]["clean"] and again["destroyed_at"] == said["destroyed_at"]


def test_a_source_that_is_astray_delays_nothing_and_is_named(kt):
    (kt.folder / "old").mkdir()
    kt.configure("source old", type="dir", path="old")
    kt.load("acme", FILES, "--source", "old")
    kt.unconfigure("source old")

    assert shred(kt, "acme", code=1)["state"] == "incomplete"
    assert kt.dek_states("acme") == ["destroyed"]
    assert [s["source"] for s in receipt(kt, "acme")["check"]["sources_not_checked"]] == ["old"]


@pytest.fixture
def evidence(kt):
    """An empty folder with a receipt and the public key: no config, and no database."""
    kt.load("Ünï \u202e", FILES)
    shred(kt, "Ünï \u202e", reason='a "reason" \\ with\nlines, \x1b[31m, \x7f, é, \u2028 and 🔑')
    folder = kt.fresh_folder()
    write_tree(
        folder,
        {
            "receipt.json": kt.run("--json", "receipt", "show", "Ünï \u202e").bytes,
            "keyturn.pem": kt.run("receipt", "public-key").bytes,
        },
    )
    return folder


def verify(kt, folder, code=0):
    command = ("receipt", "verify", "receipt.json", "--public-key", "keyturn.pem")
    return kt.run(*command, cwd=folder, code=code)


def test_it_verifies_anywhere_and_however_it_was_saved(kt, evidence):
    assert "\x1b" not in verify(kt, evidence).out
    document = json.loads((evidence / "receipt.json").read_text())
    for encoding in ("utf-8-sig", "utf-16"):
        text = json.dumps(document, indent=4, sort_keys=True, ensure_ascii=False)
        (evidence / "receipt.json").write_text(text, encoding=encoding, newline="\r\n")
        verify(kt, evidence)

    signed = json.dumps(
        document["statement"], sort_keys=True, separators=(",", ":"), ensure_ascii=False
    )
    key = load_pem_public_key((evidence / "keyturn.pem").read_bytes())
    key.verify(base64.b64decode(document["signature"]), signed.encode())


def test_the_documented_openssl_check_works(evidence, request):
    manual = (request.config.rootpath.parents[1] / "docs/erasure.md").read_text()
    (recipe,) = [part for part in manual.split("```") if "openssl pkeyutl" in part]
    command = ["bash", "-eo", "pipefail", "-c", recipe.removeprefix("sh")]
    assert subprocess.run(command, cwd=evidence, check=False).returncode == 0

    path = evidence / "receipt.json"
    path.write_text(path.read_text().replace('"destroyed",', '"final",'))
    assert subprocess.run(command, cwd=evidence, check=False).returncode != 0


def test_any_alteration_fails(kt, workspaces, evidence):
    path = evidence / "receipt.json"
    text = path.read_text()
    document = json.loads(text)
    (order,) = [
        p for p in (kt.folder / "receipts/records").iterdir() if "order.v1" in p.read_text()
    ]
    for forgery in (
        json.dumps(document | {"statement": document["statement"] | {"state": "final"}}),
        json.dumps(document | {"state": "final"}),
        json.dumps(document | {"signature": ""}),
        text.replace('"state":', '"state": "final", "state":'),
        text[:-20],
        order.read_text(),
    ):
        path.write_text(forgery)
        verify(kt, evidence, code=1)

    path.write_text(text)
    (evidence / "keyturn.pem").write_bytes(workspaces().run("receipt", "public-key").bytes)
    assert "does not match" in verify(kt, evidence, code=1).err
    (evidence / "keyturn.pem").write_text("not a key")
    verify(kt, evidence, code=2)


@pytest.mark.sanitized
def test_it_is_final_once_every_root_that_protected_the_keys_is_gone(kt):
    public_key = kt.run("receipt", "public-key").out
    kt.load("early", FILES)
    kt.load("gone-first", FILES)
    shred(kt, "gone-first")
    move_to_root(kt, "second")
    kt.load("late", FILES)
    shred(kt, "early")
    shred(kt, "late")
    assert "still needed" in kt.run("root", "destroyed", "second", code=3).err
    assert "still exists" in kt.run("root", "destroyed", "main", code=3).err
    kt.run("root", "destroyed", "unheard-of", code=4)

    def states():
        return [receipt(kt, tenant)["state"] for tenant in ("gone-first", "early", "late")]

    move_to_root(kt, "third")
    assert states() == ["destroyed"] * 3
    assert destroy_root(kt, "second")["receipts_finalised"] == 1
    assert states() == ["destroyed", "destroyed", "final"]
    assert destroy_root(kt, "main")["receipts_finalised"] == 2
    assert states() == ["final"] * 3

    roots = receipt(kt, "early")["roots"]
    assert [(r["name"], r["evidence"]) for r in roots] == [
        ("main", "attested"),
        ("second", "attested"),
    ]
    assert roots[0]["attested_by"].endswith("command line")
    assert kt.run("receipt", "public-key").out == public_key
    assert "root main: destroyed" in kt.run("root", "list").out


def test_a_dump_and_every_surviving_secret_open_nothing_of_the_shredded(kt):
    files = {tenant: kt.load(tenant, sample_files(20, tenant)) for tenant in ("acme", "globex")}
    kt.run("rotate", "dek", "--all", "--lazy", "--run")
    stolen = new_database()
    restore(stolen, dump(kt.database))

    def opens(tenant):
        secrets = [bytes.fromhex(path.read_text()) for path in kt.folder.glob("*.key")]
        deks = reachable_deks([stolen, kt.database], secrets)
        return opened_items(tenant, kt.stored(tenant), deks)

    shred(kt, "acme")
    assert opens("acme") == files["acme"] and receipt(kt, "acme")["state"] == "destroyed"

    move_to_root(kt, "next")
    destroy_root(kt, "main")
    assert opens("acme") == {} and receipt(kt, "acme")["state"] == "final"
    assert opens("globex") == kt.export("globex") == files["globex"]


def test_the_live_kek_does_not_open_a_shredded_key_in_an_old_dump(kt):
    kt.load("acme", FILES)
    kt.load("acme", {"chart": b"private"}, "--key", "health")
    stolen = new_database()
    restore(stolen, dump(kt.database))

    shred(kt, "acme", "--key", "health")
    move_to_root(kt, "next")
    destroy_root(kt, "main")
    said = receipt(kt, "acme", "--key", "health")
    assert (said["state"], [k["name"] for k in said["keys_destroyed"]]) == ("final", ["health"])

    secrets = [bytes.fromhex((kt.folder / "next.key").read_text())]
    deks = reachable_deks([stolen, kt.database], secrets)
    assert opened_items("acme", kt.stored("acme"), deks) == FILES
