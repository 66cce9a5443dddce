"""put, get, import and export: pipes, interruptions, full disks and odd folders."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS, new_database, read_tree, sample_files, sql, write_tree

MIB = 1 << 20


def piped(kt, *args):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(kt.command(args), cwd=kt.folder, env=kt.env, **pipes)


def peak_memory(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def entries(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.slow
def test_large_item_goes_through_pipes_in_bounded_memory(kt):
    block, blocks = os.urandom(MIB), 384
    with piped(kt, "put", "acme", "large") as put:
        for _ in range(blocks):
            put.stdin.write(block)
        assert peak_memory(put) < 64 * MIB
        put.communicate(timeout=PATIENCE_SECONDS)
    assert put.returncode == 0

    with piped(kt, "get", "acme", "large") as get:
        assert all(get.stdout.read(MIB) == block for _ in range(blocks - 1))
        assert peak_memory(get) < 64 * MIB
        assert get.stdout.read() == block
    assert get.returncode == 0
    (kt.objects / "acme/large").unlink()


@pytest.mark.sanitized
def test_failed_get_leaves_no_file_and_spares_an_old_one(kt):
    plain = os.urandom(200_000)
    kt.run("put", "acme", "damaged", stdin=plain)
    stored = kt.objects / "acme/damaged"
    stored.write_bytes(stored.read_bytes()[:-1])
    out = kt.fresh_folder()
    write_tree(out, {"old": b"old"})

    for tenant, name, code in [("acme", "damaged", 1), ("acme", "absent", 4), ("nobody", "a", 4)]:
        kt.run("get", tenant, name, out / "new", code=code)
        kt.run("get", tenant, name, out / "old", code=code)
        assert read_tree(out) == {"old": b"old"}

    partial = kt.run("get", "acme", "damaged", code=1).bytes
    assert plain.startswith(partial)
    assert len(partial) < len(plain)


def test_plaintext_never_replaces_a_stored_item(kt):
    kt.load("acme", {"a": b"1"})
    kt.load("globex", {"a": b"2"})
    kt.run("get", "acme", "a", "objects/acme/a", code=3)
    kt.run("export", "acme", "objects/globex", code=3)
    assert (kt.export("acme"), kt.export("globex")) == ({"a": b"1"}, {"a": b"2"})


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_interrupted_put_leaves_the_old_item_and_nothing_else(kt, number):
    kt.run("put", "acme", "a", stdin=b"old")
    before = read_tree(kt.objects)
    with piped(kt, "put", "acme", "a") as put:
        put.stdin.write(bytes(4 * MIB))
        put.stdin.flush()
        put.send_signal(number)
        # Ctrl-C ends a pipeline's producer too, and that must not pass for the end of the item.
        put.communicate(timeout=PATIENCE_SECONDS)
    assert put.returncode in (1, -signal.SIGKILL)
    assert kt.run("get", "acme", "a").out == "old"
    if number == signal.SIGKILL:
        # Its unfinished ciphertext stays until a job rewrites that folder.
        kt.run("rotate", "dek", "acme", "--run")
    assert read_tree(kt.objects).keys() == before.keys()


def test_get_past_a_file_size_limit_leaves_nothing(kt):
    kt.run("put", "acme", "a", stdin=bytes(MIB))
    out = kt.fresh_folder()
    out.mkdir()
    limited = ["prlimit", "--fsize=100000", *kt.command(["get", "acme", "a", out / "a"])]
    assert subprocess.run(limited, cwd=kt.folder, env=kt.env, check=False).returncode == 1
    assert entries(out) == []


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "small"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "small", folder]
    if subprocess.run(mount, capture_output=True, check=False).returncode != 0:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.mark.sanitized
def test_full_disk_loses_nothing(small_disk, kt):
    kt.configure("source files", path=small_disk)
    kt.configure("keyturn", patience=0)
    files = kt.load("acme", {"large": os.urandom(1200_000), "small": b"s"})
    before = read_tree(small_disk)

    assert "No space" in kt.run("put", "acme", "small", stdin=bytes(MIB), code=1).err
    write_tree(kt.scratch / "more", {"large": bytes(MIB)})
    assert "No space" in kt.run("import", "acme", kt.scratch / "more", code=1).err
    assert "No space" in kt.run("get", "acme", "large", small_disk / "out", code=1).err
    assert read_tree(small_disk) == before

    assert "No space" in kt.run("rotate", "dek", "acme", "--run", "--id", "full", code=1).err
    assert read_tree(small_disk).keys() == before.keys()
    assert kt.export("acme") == files

    subprocess.run(["mount", "-o", "remount,size=4m", small_disk], check=True)
    kt.run("jobs", "retry", "full", "--run")
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.json("verify", "acme", "--run")["keys"][0]["key_id"] == kt.active_key_id("acme")
    assert kt.export("acme") == files


@pytest.mark.sanitized
def test_odd_names_come_back_and_other_entries_are_skipped(kt):
    names = ["a b", "-x", "%2F", "é", "e\u0301", "new\nline", "\udcff", "x" * 255, "d/" * 30 + "f"]
    files = {name: os.fsencode(name) for name in names} | {"empty": b"", ".hidden": b"KTRN\x01"}
    folder = kt.fresh_folder()
    write_tree(folder, files | {".keyturn/data": b"not the user's"})
    (folder / "link").symlink_to("a b")
    (folder / "loop").symlink_to(".")
    os.mkfifo(folder / "pipe")
    (kt.folder / "way in").symlink_to(folder)

    answer = kt.json("import", "acme", "way in//")
    assert (answer["items"], answer["skipped"]) == (len(files), 4)
    assert kt.export("acme") == files


@pytest.mark.parametrize("count", [0, 1024, 1025])
def test_import_at_the_edges_of_a_batch(kt, count):
    files = kt.load("acme", sample_files(count, largest=10))
    assert kt.export("acme") == files
    assert kt.dek_states("acme") == ["active"]


def test_import_checks_everything_before_it_writes(kt):
    write_tree(kt.folder / "in", {"a": b"1", "d/" * 300 + "deep": b"2", "z": b"3"})
    assert "--skip-unusable" in kt.run("import", "acme", "in", code=2).err
    assert "keyturn put" in kt.run("import", "acme", "in/a", code=2).err
    assert "keyturn import" in kt.run("put", "acme", "a", "in", code=2).err
    kt.run("import", "acme", "absent", code=2)
    assert kt.json("status")["tenants"] == []

    assert kt.json("import", "acme", "in", "--skip-unusable")["skipped"] == 1
    assert kt.export("acme") == {"a": b"1", "z": b"3"}


def test_import_of_a_folder_that_holds_the_source_ends(kt):
    kt.load("acme", {"a": b"1"})
    assert kt.json("import", "acme", "objects")["items"] == 1
    assert sorted(kt.stored("acme")) == ["a", "acme/a"]


@pytest.mark.sanitized
def test_export_goes_on_past_what_it_cannot_write(kt):
    kt.load("acme", {"damaged": b"1", "folder": b"2", "link/a": b"3", "old": b"4", "via": b"5"})
    (kt.objects / "acme/damaged").write_bytes(b"junk")
    out, elsewhere = kt.fresh_folder(), kt.fresh_folder()
    write_tree(elsewhere, {"kept": b"kept"})
    write_tree(out, {"folder/mine": b"mine", "old": b"old"})
    (out / "link").symlink_to(elsewhere)
    (out / "via").symlink_to(elsewhere / "kept")

    answer = kt.json("export", "acme", out, code=1)

    assert sorted(failure["name"] for failure in answer["failures"]) == [
        "damaged",
        "folder",
        "link/a",
    ]
    assert (answer["items"], answer["bytes"]) == (2, 2)
    assert read_tree(out) == {"folder/mine": b"mine", "old": b"4", "via": b"5"}
    assert read_tree(elsewhere) == {"kept": b"kept"}

    kt.run("export", "nobody", out / "new", code=4)
    assert not (out / "new").exists()


@pytest.mark.sanitized
def test_text_column_tells_plaintext_from_ciphertext(kt):
    database = new_database()
    values = {"word": b"password", "token": b"0123456789abcdef" * 2, "prose": "é, ü".encode()}
    sql(database, "CREATE TABLE notes (tenant text, id text PRIMARY KEY, value text)")
    for name, value in values.items():
        sql(database, "INSERT INTO notes VALUES ('acme', %s, %s)", (name, value.decode()))
    kt.unconfigure("source files")
    columns = {"tenant_column": "tenant", "key_columns": "id", "value_columns": "value"}
    kt.configure(
        "source notes", type="table", database=database, table="notes", plaintext="allow", **columns
    )
    kt.run("datakey", "acme")

    assert kt.export("acme") == values
    assert kt.json("encrypt", "acme", "--run")["counts"]["rewritten"] == 3
    assert kt.export("acme") == values

    # Neither a damaged magic number nor a character that is not base64 makes it plaintext.
    sql(database, "UPDATE notes SET value = 'A' || substr(value, 2) WHERE id = 'word'")
    sql(database, "UPDATE notes SET value = overlay(value PLACING '!' FROM 90) WHERE id = 'token'")
    before = sql(database, "SELECT value FROM notes ORDER BY id")
    kt.run("encrypt", "acme", "--run", code=1)
    assert sql(database, "SELECT value FROM notes ORDER BY id") == before
    assert kt.json("verify", "acme", "--run", code=1)["counts"]["failed"] == 2
