"""Writes tests/upgrade/VERSION: a workspace of this version, which all later ones must open.

    scripts/test quick shell env PYTHONPATH=tests/e2e python tests/upgrade/record.py

Its root key and recovery phrase protect nothing but these made-up items.
"""

import hashlib
import json
import re
import sys
import tarfile
import tempfile
from pathlib import Path

from backups import dump
from harness import Workspace, new_database, sample_files

TENANTS = {
    "acme": sample_files(150, largest=40) | {"two segments": b"x" * 70_000},
    "Zoë & Co": {"résumé.txt": b"hello"},
    "held": {"a": b"evidence"},
}


def fill(kt):
    for tenant, files in (TENANTS | {"gone": {"a": b"1"}, "leaving": {"a": b"2"}}).items():
        kt.load(tenant, files)
    kt.run("secret", "put", "acme", "token", stdin=b"hush")
    kt.run("key", "create", "acme", "tokens", "--purpose", "sign")
    kt.run("slot", "add", "held", "recovery", "--phrase-file", "held.phrase")
    kt.run("hold", "add", "held", "--reason", "case 1")
    kt.run("rotate", "kek", "--all", "--run")
    kt.run("rotate", "dek", "Zoë & Co", "--lazy", "--run")
    kt.run("shred", "gone", "--reason", "asked", "--id", "erased", "--yes", "--run")
    kt.configure("keyturn", shred_after="1s")
    kt.run("shred", "leaving", "--reason", "asked", "--id", "waiting", "--yes", "--run", code=6)


def leave_a_job_half_done(kt):
    """Killed, so that its shards are still held."""
    kt.run("rotate", "dek", "acme", "--id", "half-done", "--max-items-per-second", 30)
    process = kt.start("jobs", "resume", "half-done", "--run", "--threads", 1)
    kt.await_job("half-done", lambda job: job["counts"]["rewritten"] > 0)
    process.kill()
    kt.run("jobs", "cap", "half-done", "--max-items-per-second", 0)
    assert len(kt.stored_key_ids("acme")) == 2


def describe(kt):
    digests = {
        tenant: {name: hashlib.sha256(content).hexdigest()[:16] for name, content in files.items()}
        for tenant, files in TENANTS.items()
    }
    return {
        "items": digests,
        "signing key": kt.json("datakey", "acme", "--key", "tokens"),
        "keys": {tenant: kt.json("keys", tenant) for tenant in TENANTS},
        "receipt": kt.json("receipt", "show", "gone"),
        "public key": kt.run("receipt", "public-key").out,
    }


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def save(kt, folder):
    folder.mkdir()
    (kt.folder / "expected.json").write_text(json.dumps(describe(kt), ensure_ascii=False))

    # Only a recent psql knows \restrict.
    script = dump(kt.database, "--no-owner", "--no-privileges")
    (kt.folder / "database.sql").write_bytes(re.sub(rb"(?m)^\\(un)?restrict .*\n", b"", script))
    kt.configure("keyturn", database="${DATABASE}")
    with tarfile.open(folder / "workspace.tar.gz", "w:gz") as archive:
        archive.add(kt.folder, ".", filter=anonymous)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        kt = Workspace(Path(scratch), new_database())
        folder = Path(__file__).parent / kt.json("--version")["version"]
        if folder.exists():
            sys.exit(f"{folder} exists, and must never change")
        fill(kt)
        leave_a_job_half_done(kt)
        save(kt, folder)


if __name__ == "__main__":
    main()
