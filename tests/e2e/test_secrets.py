"""No key and no plaintext is left anywhere, after the whole life of some tenants."""

import base64
import os
import resource
import signal
from contextlib import suppress
from pathlib import Path

import pytest
from backups import unwrap
from harness import write_tree
from key_reader import spellings

PLAINTEXT = b"the launch code is 0451, tell nobody"


class Life:
    """Runs commands, and keeps all that they print and every key that has ever existed."""

    def __init__(self, kt):
        self.kt = kt
        self.secrets = {"plaintext": PLAINTEXT}
        self.seen = {}

    def run(self, *args, **options):
        result = self.kt.run(*args, **options)
        self.seen[f"output {len(self.seen)} of {args}"] = result.bytes + result.err.encode()
        return result

    def live_keys(self, table, columns):
        query = f"SELECT encode(wrapped, 'hex'), {columns} FROM {table} WHERE wrapped IS NOT NULL"
        lines = self.kt.run("db", "shell", "--", "-XAtc", query).out.splitlines()
        return [(bytes.fromhex(line.split("|")[0]), *line.split("|")[1:]) for line in lines]

    def take_stock(self):
        keys = self.secrets
        for path in self.kt.folder.glob("*.key"):
            keys["root", path.stem] = bytes.fromhex(path.read_text())
        for wrapped, version, root in self.live_keys(
            "keyturn_keys.intermediate_keys", "version, root"
        ):
            keys["intermediate", version] = unwrap(
                keys["root", root], wrapped, "intermediate", "", version.encode()
            )
        for wrapped, tenant, version, parent in self.live_keys(
            "keyturn_keys.keks", "tenant, version, intermediate_version"
        ):
            keys["kek", tenant, version] = unwrap(
                keys["intermediate", parent], wrapped, "kek", tenant, version.encode()
            )
        for wrapped, tenant, key_id, parent in self.live_keys(
            "keyturn_keys.deks", "tenant, encode(id, 'hex'), kek_version"
        ):
            keys["dek", key_id] = unwrap(
                keys["kek", tenant, parent], wrapped, "dek", tenant, bytes.fromhex(key_id)
            )
            handed_out = self.kt.json("datakey", tenant, "--id", key_id)["key"]
            assert base64.b64decode(handed_out) == keys["dek", key_id]
        for wrapped, public, parent in self.live_keys(
            "keyturn_keys.signing_key", "encode(public_key, 'hex'), intermediate_version"
        ):
            keys["signing"] = unwrap(
                keys["intermediate", parent], wrapped, "signing", "", bytes.fromhex(public)
            )
        self.run("db", "dump")

    def note_files(self, moment):
        """All under the scratch folder: the workspace, its server, logs and temporary files."""
        for path in self.kt.scratch.rglob("*"):
            if path.is_file() and path.suffix != ".key":
                with suppress(FileNotFoundError):
                    self.seen[f"{path} {moment}"] = path.read_bytes().rstrip(b"\0")

    def note_arguments(self, pid):
        with suppress(FileNotFoundError, ProcessLookupError):
            self.seen[f"arguments of {pid}"] = Path(f"/proc/{pid}/cmdline").read_bytes()
            for children in Path(f"/proc/{pid}/task").glob("*/children"):
                for child in children.read_text().split():
                    self.note_arguments(child)

    def leaks(self, places):
        forms = {form: name for name, secret in self.secrets.items() for form in spellings(secret)}
        distinct = {content: place for place, content in places.items()}
        return {
            (name, place)
            for content, place in distinct.items()
            for form, name in forms.items()
            if form in content
        }


def suffer_a_crash(life):
    kt = life.kt
    life.run("rotate", "dek", "acme", "--id", "crash", "--max-items-per-second", 5)
    worker = kt.worker()
    kt.await_job("crash", lambda job: job["counts"]["rewritten"] > 0)
    life.note_arguments(worker.pid)
    life.note_arguments(
        (kt.folder / ".keyturn/postgres/data/postmaster.pid").read_text().split()[0]
    )
    worker.kill()
    life.note_files("after the kill")
    life.run("jobs", "cap", "crash", "--max-items-per-second", 0)
    life.run("jobs", "resume", "crash", "--run")


def suffer_failures(life):
    kt = life.kt
    victim = kt.objects / "globex/note"
    sound = victim.read_bytes()
    victim.write_bytes(sound[:-1])
    life.run("get", "globex", "note", kt.folder / "partly", code=1)
    life.run("--json", "rotate", "dek", "globex", "--run", "--id", "damaged", code=1)
    victim.write_bytes(PLAINTEXT)
    life.run("verify", "globex", "--run", code=1)
    victim.write_bytes(sound)
    life.run("jobs", "retry", "damaged", "--run")

    key_file = kt.folder / "main.key"
    root = key_file.read_text()
    key_file.write_text(root.strip() + "zz")
    life.run("put", "acme", "more", stdin=PLAINTEXT, code=2)
    key_file.write_text(os.urandom(32).hex())
    life.run("rotate", "kek", "acme", "--run", code=3)
    key_file.write_text(root)


@pytest.mark.slow
def test_nothing_leaks_in_a_whole_life(workspaces, tmp_path):
    kt = workspaces("embedded")
    (kt.folder / "root.key").rename(kt.folder / "main.key")
    kt.configure("root main", path="main.key")
    kt.configure("keyturn", after_new_key="cat /proc/$$/cmdline /proc/$$/environ >> hook.log")
    kt.env["TMPDIR"] = str(kt.scratch)
    life = Life(kt)

    write_tree(tmp_path / "originals", {f"f{i}": PLAINTEXT * (i + 1) for i in range(300)})
    life.run("import", "acme", tmp_path / "originals")
    life.run("put", "globex", "note", stdin=PLAINTEXT * 5000)
    life.take_stock()
    suffer_a_crash(life)
    suffer_failures(life)
    life.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    for words in ["rotate kek --all", "rotate intermediate", "rotate root next", "retire --all"]:
        life.run(*words.split(), "--run")
        life.take_stock()
    life.run("shred", "globex", "--reason", "asked", "--yes", "--run")
    for words in ["status", "jobs list", "jobs show damaged", "keys acme", "db dump", "db stop"]:
        life.run(*words.split())
    life.note_files("at the end")

    levels = [name[0] for name in life.secrets]
    assert [levels.count(level) for level in ("root", "intermediate", "kek", "dek")] == [2, 3, 4, 4]
    assert (kt.folder / "hook.log").stat().st_size > 0
    assert life.leaks(life.seen) == set()

    # The same search finds a key that does pass through the database.
    name = ("kek", "acme", "1")
    plant = f"CREATE TABLE planted AS SELECT '\\x{life.secrets[name].hex()}'::bytea"
    life.seen.clear()
    life.run("db", "shell", stdin=plant.encode())
    life.run("db", "dump")
    life.run("db", "stop")
    life.note_files("after planting")
    places = " ".join(place for found, place in life.leaks(life.seen) if found == name)
    assert all(part in places for part in ("'dump'", "/pg_wal/", "/base/"))


@pytest.mark.parametrize("before", [b"", b"a", b"ab"])
def test_search_knows_base64_at_any_offset(before):
    secret = os.urandom(32)
    assert any(form in base64.b64encode(before + secret + b"z") for form in spellings(secret))


def test_keys_are_locked_in_memory_and_never_dumped(kt):
    before = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (before[1], before[1]))
    try:
        worker = kt.worker()
    finally:
        resource.setrlimit(resource.RLIMIT_CORE, before)

    process = Path(f"/proc/{worker.pid}")
    facts = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
    assert int(facts["VmLck"].split()[0]) > 0
    assert resource.prlimit(worker.pid, resource.RLIMIT_CORE) == (0, 0)
    if os.geteuid() == 0:
        flags = [set(line.split()) for line in (process / "smaps").read_text().splitlines()]
        assert any({"VmFlags:", "lo", "dd"} <= line for line in flags)
    else:
        # The kernel gives the entries of a process that cannot be dumped to root.
        assert (process / "mem").stat().st_uid == 0

    worker.signal(signal.SIGABRT)
    assert os.waitid(os.P_PID, worker.pid, os.WEXITED | os.WNOWAIT).si_code == os.CLD_KILLED
