"""No key dies on a guess."""

import pytest
from harness import key_id_of, write_tree
from tink_peer import data_key

FILES = {"a": b"first", "b": b"second", "c": b"third"}


@pytest.fixture
def rotated(kt):
    kt.load("acme", FILES)
    kt.old = kt.stored("acme")
    kt.rotation = kt.json("rotate", "dek", "acme", "--run")
    return kt


def make_due(kt, job):
    """Has the job and its retired keys behave as if their waiting time had passed."""
    kt.sql("UPDATE keyturn_keys.deks SET retired_at = retired_at - interval '2 days'")
    kt.sql("UPDATE keyturn.candidates SET due_at = due_at - interval '2 days'")
    kt.sql("UPDATE keyturn.jobs SET due_at = now() WHERE id = %s", [job["id"]])


@pytest.mark.sanitized
def test_an_unused_key_is_retired_and_after_a_second_scan_destroyed(rotated):
    kt = rotated
    kt.configure("keyturn", retire_after="1d")
    job = kt.json("retire", "acme", "--run", code=6)
    assert job["state"] == "waiting" and job["due_at"] > job["created_at"]
    assert kt.dek_states("acme") == ["retired", "active"]

    kt.run("worker", "--drain")
    assert kt.json("verify", "acme", "--run")["state"] == "done"
    assert kt.dek_states("acme") == ["retired", "active"]

    make_due(kt, job)
    kt.run("worker", "--drain")
    assert kt.job(job["id"])["state"] == "done"
    assert kt.dek_states("acme") == ["destroyed", "active"]
    assert kt.export("acme") == FILES

    write_tree(kt.objects / "acme", {"a": kt.old["a"]})
    assert "destroyed" in kt.run("get", "acme", "a", code=4).err
    kt.run("datakey", "acme", "--id", key_id_of(kt.old["a"]), code=4)


def test_a_job_that_wakes_early_destroys_nothing(rotated):
    kt = rotated
    kt.configure("keyturn", retire_after="1d")
    job = kt.json("retire", "acme", "--run", code=6)
    kt.sql("UPDATE keyturn.candidates SET due_at = now()")
    kt.sql("UPDATE keyturn.jobs SET due_at = now() WHERE id = %s", [job["id"]])
    assert kt.json("jobs", "resume", job["id"], "--run", code=6)["state"] == "waiting"
    assert kt.dek_states("acme") == ["retired", "active"]


def test_one_item_left_is_refused_with_count_and_place(rotated):
    kt = rotated
    write_tree(kt.objects / "acme", {"b": kt.old["b"]})
    result = kt.run("retire", "acme", "--run", code=3)
    assert 'version 1) is still in use: 1 file in source "files"' in result.err
    assert "acme/b" in result.err
    assert "would keep key" in kt.run("retire", "acme", "--dry-run").out
    assert kt.dek_states("acme") == ["superseded", "active"]


def test_a_cached_key_written_behind_the_cursor(kt):
    kt.load("acme", FILES)
    cached = data_key(kt, "acme")
    rotation = kt.json("rotate", "dek", "acme", "--run")
    write_tree(kt.objects / "acme", {"late": cached.seal(b"late")})

    refused = kt.json("retire", "acme", "--run", code=3)
    assert f"jobs retry {rotation['id']}" in refused["hint"]
    again = kt.json("jobs", "retry", rotation["id"], "--run")
    assert (again["counts"]["rewritten"], again["counts"]["current"]) == (1, 3)
    kt.run("jobs", "retry", refused["id"], "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"]
    assert kt.export("acme") == FILES | {"late": b"late"}


def test_the_scan_waits_for_the_latest_cutoff_ever_granted(kt):
    kt.load("acme", FILES)
    kt.configure("keyturn", key_cache="1h")
    expiry = kt.json("datakey", "acme")["expires_at"]
    kt.configure("keyturn", key_cache=0)
    kt.json("datakey", "acme")
    kt.run("rotate", "dek", "acme", "--run")

    job = kt.json("retire", "acme", "--run", code=6)
    assert (job["state"], job["counts"]["seen"]) == ("waiting", 0)
    assert job["due_at"] >= expiry
    assert kt.dek_states("acme") == ["superseded", "active"]


@pytest.mark.parametrize("use", ["get", "datakey", "verify", "scan"])
def test_any_use_makes_a_retired_key_superseded_again(rotated, use):
    kt = rotated
    kt.configure("keyturn", retire_after="1d")
    job = kt.json("retire", "acme", "--run", code=6)
    write_tree(kt.objects / "acme", {"restored": kt.old["a"]})

    if use == "get":
        assert kt.run("get", "acme", "restored").bytes == b"first"
    elif use == "datakey":
        assert data_key(kt, "acme", key_id_of(kt.old["a"])).open(kt.old["a"]) == b"first"
    elif use == "verify":
        kt.run("verify", "acme", "--run")
    else:
        make_due(kt, job)
        kt.run("jobs", "resume", job["id"], "--run", code=3)
    assert kt.dek_states("acme") == ["superseded", "active"]


def test_a_key_that_was_used_again_starts_its_wait_afresh(rotated):
    kt = rotated
    kt.configure("keyturn", retire_after="1d")
    job = kt.json("retire", "acme", "--run", code=6)
    make_due(kt, job)
    data_key(kt, "acme", key_id_of(kt.old["a"]))
    kt.run("jobs", "resume", job["id"], "--run", code=6)
    assert kt.dek_states("acme") == ["retired", "active"]


@pytest.mark.parametrize("stray", ["unrecognised", "link"])
def test_what_cannot_be_read_blocks_only_its_tenant(rotated, stray):
    kt = rotated
    kt.load("globex", FILES)
    kt.run("rotate", "dek", "globex", "--run")
    if stray == "link":
        (kt.objects / "acme/stray").symlink_to(kt.scratch)
    else:
        write_tree(kt.objects / "acme", {"stray": b"who knows"})

    result = kt.run("retire", "--all", "--run", code=3)
    assert "could not be checked" in result.err and "acme/stray" in result.err
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert kt.dek_states("globex") == ["retired", "active"]


@pytest.mark.parametrize("fault", ["dropped", "repointed", "new prefix", "unmounted", "swapped"])
def test_a_source_that_is_not_what_it_was_blocks_the_proof(kt, fault):
    archive = kt.folder / "archive"
    archive.mkdir()
    kt.configure("source archive", type="dir", path="archive")
    kt.load("acme", FILES, "--source", "archive")
    kt.run("rotate", "dek", "acme", "--lazy", "--run")

    if fault == "dropped":
        kt.unconfigure("source archive")
    elif fault == "repointed":
        (kt.folder / "elsewhere").mkdir()
        kt.configure("source archive", path="elsewhere")
    elif fault == "new prefix":
        kt.configure("source archive", prefix="v2/{tenant}/")
    else:
        archive.rename(kt.folder / "away")
        archive.mkdir()
    if fault == "swapped":
        (archive / ".keyturn-source").write_text("0" * 32 + "\n")

    job = kt.json("retire", "acme", "--run", code=3)
    assert '"archive"' in job["error"]
    assert kt.dek_states("acme") == ["superseded", "active"]
    assert any(s["name"] == "archive" and s["problem"] for s in kt.json("source", "list"))

    kt.run("source", "forget", "archive")
    kt.run("jobs", "retry", job["id"], "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"]


def test_nothing_is_written_to_an_unmounted_source(rotated):
    kt = rotated
    kt.objects.rename(kt.folder / "away")
    kt.objects.mkdir()
    assert "lost its marker" in kt.run("put", "acme", "x", code=3).err
    assert "lost its marker" in kt.run("rotate", "dek", "acme", "--run", code=3).err
    assert list(kt.objects.iterdir()) == []
    assert len(kt.deks("acme")) == 2


def test_with_no_source_nothing_can_be_proved(kt):
    kt.unconfigure("source files")
    kt.json("datakey", "acme")
    kt.run("rotate", "dek", "acme", "--run")
    assert "no source" in kt.run("retire", "acme", "--run", code=3).err


def test_a_put_that_is_still_open_keeps_its_key(kt):
    kt.load("acme", FILES)
    with kt.open_put("acme", "slow", b"x" * 300000) as put:
        kt.run("rotate", "dek", "acme", "--run")
        assert "since before the key's cutoff" in kt.run("retire", "acme", "--run", code=3).err
    assert put.returncode == 0
    assert kt.run("get", "acme", "slow").bytes == b"x" * 300000


def test_with_no_old_key_there_is_nothing_to_do(kt):
    kt.load("acme", FILES)
    job = kt.json("retire", "acme", "--run")
    assert (job["state"], job["notes"]) == ("done", ["there is no old key to retire"])
    assert kt.dek_states("acme") == ["active"]


@pytest.mark.parametrize("first_seen", ["by datakey", "by verify", "never"])
def test_an_empty_mount_point_is_never_taken_for_the_source(kt, first_seen):
    source = None if first_seen == "by datakey" else kt.unconfigure("source files")
    write_tree(kt.objects / "acme", {"a": data_key(kt, "acme").seal(b"the application's")})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    kt.configure("source files", **source or {})
    if first_seen == "by verify":
        kt.run("verify", "acme", "--run")

    kt.objects.rename(kt.folder / "away")
    kt.objects.mkdir()
    assert "marker" in kt.run("retire", "acme", "--run", code=3).err
    kt.objects.rmdir()
    (kt.folder / "away").rename(kt.objects)

    kt.run("source", "mark", "files")
    assert "still in use" in kt.run("retire", "acme", "--run", code=3).err
