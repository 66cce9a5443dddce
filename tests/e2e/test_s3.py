"""Jobs on buckets, with boto3 and Tink as the application."""

import random
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from harness import key_id_of, read_tree, server, wait_until
from stores import Bucket, numbered
from tink_peer import Reader, data_key

sys.path.append(str(Path(__file__).parents[1] / "servers"))
from fault_proxy import FaultProxy

pytestmark = pytest.mark.services

LARGE = random.Random(0).randbytes(6 << 20)


@pytest.fixture
def ceph(kt):
    kt.unconfigure("source files")
    return Bucket(server("KEYTURN_TEST_RGW")).attach(kt)


@pytest.fixture
def moto(kt):
    kt.unconfigure("source files")
    return Bucket(server("KEYTURN_TEST_MOTO"), versioned=True).attach(kt)


@pytest.fixture
def proxy(kt, ceph):
    with FaultProxy(ceph.endpoint) as running:
        ceph.attach(kt, endpoint=running.url)
        yield running


@pytest.fixture
def lax(kt):
    """A bucket and a proxy before it. Ceph would miss a dropped header in the signature."""
    kt.unconfigure("source files")
    bucket = Bucket(server("KEYTURN_TEST_MOTO"))
    with FaultProxy(bucket.endpoint) as running:
        yield bucket.attach(kt, endpoint=running.url), running


def assert_rotated(kt, bucket, files):
    assert bucket.opened(Reader(kt, "acme")) == files
    assert bucket.key_ids("acme") == {kt.active_key_id("acme")}
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]


def test_versions_keep_their_key_until_they_are_gone(kt, moto):
    old = data_key(kt, "acme")
    moto.put("acme", "twice", old.seal(b"first"))
    moto.put("acme", "twice", old.seal(b"second"))
    moto.put("acme", "deleted", old.seal(b"hidden"))
    moto.delete("acme", "deleted")

    assert kt.json("rotate", "dek", "acme", "--run")["counts"]["rewritten"] == 1
    assert_rotated(kt, moto, {"twice": b"second"})

    refusal = kt.run("retire", "acme", "--run", code=3)
    assert "noncurrent version" in refusal.out + refusal.err
    reader = Reader(kt, "acme")
    versions = moto.versions("acme")
    assert sorted(map(reader.open, versions.values())) == [
        b"first",
        b"hidden",
        b"second",
        b"second",
    ]

    for (name, version), sealed in versions.items():
        if key_id_of(sealed) == old.id:
            moto.delete("acme", name, VersionId=version)
    kt.run("retire", "acme", "--run")
    assert sorted(kt.dek_states("acme")) == ["active", "destroyed"]


def test_after_a_shred_no_version_decrypts_and_a_purge_leaves_none(kt, moto):
    for tenant in ("acme", "acme2"):
        key = data_key(kt, tenant)
        moto.fill(key, {"twice": b"first", "deleted": b"hidden"})
        moto.fill(key, {"twice": b"second"})
        moto.delete(tenant, "deleted")
    kt.run("rotate", "dek", "acme", "--run")
    key_ids = {key_id_of(sealed) for sealed in moto.versions("acme").values()}
    spared = moto.versions("acme2")

    job = kt.json("shred", "acme", "--reason", "asked", "--purge", "--now", "--yes", "--run")
    assert (job["counts"]["rewritten"], len(key_ids)) == (4, 2)
    for key_id in key_ids:
        kt.run("datakey", "acme", "--id", key_id, code=4)
    assert moto.versions("acme") == {}
    assert moto.versions("acme2") == spared


def test_an_archived_object_is_named_and_keeps_its_key(kt):
    bucket = Bucket(server("KEYTURN_TEST_MOTO")).attach(kt)
    old = data_key(kt, "acme")
    bucket.put("acme", "warm", old.seal(b"warm"))
    bucket.put("acme", "cold", old.seal(b"cold"), StorageClass="GLACIER")

    job = kt.json("rotate", "dek", "acme", "--run", code=1)
    (failure,) = job["failures"]
    assert (job["counts"]["rewritten"], "cold" in failure["name"]) == (1, True)
    assert "archived in GLACIER" in failure["error"]
    kt.run("retire", "acme", "--run", code=3)

    bucket.call("restore_object", Key="acme/cold", RestoreRequest={"Days": 1})
    assert Reader(kt, "acme").open(bucket.get("acme", "cold")) == b"cold"
    kt.run("jobs", "retry", job["id"], "--run")
    assert bucket.call("head_object", Key="acme/cold")["StorageClass"] == "GLACIER"


@pytest.mark.parametrize("content", [b"small", LARGE], ids=["small", "multipart"])
def test_attributes_are_kept(kt, moto, content):
    moto.attach(kt, multipart_threshold="5MiB", part_size="5MiB")
    attributes = {
        "ContentType": "application/pdf",
        "ContentLanguage": "de",
        "ContentDisposition": 'attachment; filename="a b.pdf"',
        "CacheControl": "max-age=60",
        "Metadata": {"owner": "ann", "owner-id": "7"},
        "StorageClass": "STANDARD_IA",
    }
    moto.put("acme", "a", data_key(kt, "acme").seal(content), Tagging="team=a%20b", **attributes)
    kt.run("rotate", "dek", "acme", "--run", *(["--offline"] if content is LARGE else []))

    assert_rotated(kt, moto, {"a": content})
    head = moto.call("head_object", Key="acme/a")
    assert {name: head[name] for name in attributes} == attributes
    assert ("-" in head["ETag"]) == (content is LARGE)
    tags = moto.call("get_object_tagging", Key="acme/a")["TagSet"]
    assert tags == [{"Key": "team", "Value": "a b"}]


@pytest.mark.sanitized
def test_odd_names_rotate_as_themselves(kt, ceph, proxy):
    plain = ["a=b", "a b", "a+b", "a%20b", "100%", "a?b", "a#b", "é", "a&b<c>"]
    unfit = ["a//b", "../other/x", "../../escaped", "/rooted", "d/./e"]
    files = ceph.fill(data_key(kt, "acme"), {name: name.encode() for name in plain + unfit})
    ceph.fill(data_key(kt, "other"), {"x": b"not acme's"})
    others = ceph.stored("other")

    kt.run("rotate", "dek", "acme", "--run")
    assert_rotated(kt, ceph, files)
    assert ceph.stored("other") == others
    paths = {request["line"].split()[1].split("?")[0] for request in proxy.report()["requests"]}
    keys = {unquote(path).removeprefix(f"/{ceph.name}").removeprefix("/") for path in paths}
    assert {key for key in keys if key and ".keyturn-" not in key} == {f"acme/{n}" for n in files}

    outer = kt.fresh_folder()
    result = kt.json("export", "acme", outer / "in" / "side", code=1)
    assert read_tree(outer) == {f"in/side/{name}": name.encode() for name in plain}
    assert result["failed"] == len(unfit)
    assert kt.run("get", "acme", "../other/x").bytes == b"../other/x"


def test_empty_plaintext_rotates_and_a_folder_marker_is_left(kt, ceph):
    ceph.fill(data_key(kt, "acme"), {"empty": b""})
    ceph.put("acme", "folder/", b"")
    counts = kt.json("rotate", "dek", "acme", "--run")["counts"]
    assert (counts["seen"], counts["rewritten"], counts["skipped"]) == (2, 1, 1)
    assert_rotated(kt, ceph, {"empty": b""})
    assert ceph.get("acme", "folder/") == b""
    kt.run("retire", "acme", "--run")


def test_the_applications_write_and_delete_win(kt, ceph, proxy):
    old = data_key(kt, "acme")
    ceph.fill(old, {"changed": b"stale", "deleted": b"stale"})

    # No PUT of the worker's gets through until the application has had its turn.
    held = {"method": "PUT", "target": "/acme/", "status": 503, "code": "SlowDown"}
    proxy.set_rules([held])
    run = kt.start("rotate", "dek", "acme", "--run")
    wait_until(lambda: any(is_rewrite(r) for r in proxy.report()["requests"]), "a rewrite")
    ceph.fill(old, {"changed": b"fresh"})
    ceph.delete("acme", "deleted")
    proxy.set_rules([])

    assert run.wait() == 0, run.log
    assert_rotated(kt, ceph, {"changed": b"fresh"})


def is_rewrite(request):
    return request["line"].startswith("PUT") and "/acme/" in request["line"]


def test_a_proxy_that_drops_if_match_is_refused_before_a_key_is_made(kt, lax):
    bucket, proxy = lax
    files = bucket.fill(data_key(kt, "acme"), numbered(3))
    before = bucket.stored("acme")
    proxy.set_rules([{"drop_header": "if-match"}])

    assert "--offline" in kt.run("rotate", "dek", "acme", "--run", code=3).err
    assert "ignores If-Match" in kt.run("doctor", code=3).out
    assert (kt.dek_states("acme"), bucket.stored("acme")) == (["active"], before)

    kt.run("rotate", "dek", "acme", "--offline", code=2)
    kt.run("rotate", "dek", "acme", "--run", "--offline")
    assert_rotated(kt, bucket, files)


def test_a_dropped_if_match_that_breaks_the_signature_is_refused_too(kt, ceph, proxy):
    ceph.attach(kt, endpoint=proxy.url, multipart_threshold="5MiB", part_size="5MiB")
    files = ceph.fill(data_key(kt, "acme"), {"small": b"small", "large": LARGE})
    before = ceph.stored("acme")
    proxy.set_rules([{"drop_header": "if-match"}])

    assert "--offline" in kt.run("rotate", "dek", "acme", "--run", code=3).err
    assert "a proxy drops that header" in kt.run("doctor", code=3).out
    assert (kt.dek_states("acme"), ceph.stored("acme")) == (["active"], before)

    kt.run("rotate", "dek", "acme", "--run", "--offline")
    assert_rotated(kt, ceph, files)


def test_a_listing_that_skips_keys_proves_nothing(kt, lax):
    bucket, proxy = lax
    files = bucket.fill(data_key(kt, "acme"), {"a.txt": b"under the old key"})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    skipped = r"<(Contents|Version)>((?!</\1>).)*a\.txt</Key>.*?</\1>"
    proxy.set_rules([{"method": "GET", "target": "prefix=", "edit_reply": [skipped, ""]}])

    # Neither of these writes, so neither can try the listing.
    kt.run("verify", "acme", "--run")
    kt.run("rotate", "dek", "acme", "--dry-run")
    assert all(request["line"].startswith("GET") for request in proxy.report()["requests"])

    assert "skips keys" in kt.run("retire", "acme", "--run", code=3).err
    assert "skips keys" in kt.run("rotate", "dek", "acme", "--run", "--offline", code=3).err
    assert "skips keys" in kt.run("doctor", code=3).out
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]
    assert bucket.opened(Reader(kt, "acme")) == files


def test_a_listed_object_that_cannot_be_found_keeps_its_key(kt, lax):
    bucket, proxy = lax
    bucket.fill(data_key(kt, "acme"), {"a//b": b"under the old key"})
    kt.run("rotate", "dek", "acme", "--lazy", "--run")
    proxy.set_rules([{"target": "/a//b", "status": 404, "code": "NoSuchKey"}])
    refusal = kt.run("retire", "acme", "--run", code=3)
    assert "a//b" in refusal.out + refusal.err
    assert sorted(kt.dek_states("acme")) == ["active", "superseded"]


@pytest.mark.slow
def test_offline_must_be_given_again_to_resume(kt, lax):
    bucket, proxy = lax
    files = bucket.fill(data_key(kt, "acme"), numbered(60))
    proxy.set_rules([{"drop_header": "if-match"}])
    bystander = kt.worker()
    flags = ["--id", "slow", "--run", "--offline", "--max-items-per-second", 2]
    run = kt.start("rotate", "dek", "acme", *flags)
    wait_until(lambda: any(is_rewrite(r) for r in proxy.report()["requests"]), "a rewrite")
    run.kill()
    (stored,) = kt.sql("SELECT options::text || memo::text FROM keyturn.jobs")[0]
    assert "offline" not in stored

    # The other worker inherits the job, but not the operator's word that writers are stopped.
    job = kt.await_job("slow", lambda job: job["ended_at"] is not None)
    assert job["state"] == "failed"
    halfway = bucket.stored("acme")
    kt.run("jobs", "retry", "slow", "--run", code=3)
    assert bucket.stored("acme") == halfway
    assert bucket.opened(Reader(kt, "acme")) == files

    run = kt.start("jobs", "retry", "slow", "--run", "--offline")
    wait_until(lambda: kt.job("slow")["ended_at"] is None, "the retry")
    kt.run("jobs", "cap", "slow", "--max-items-per-second", 0)
    assert run.wait() == 0, run.log
    assert_rotated(kt, bucket, files)
    assert " rewritten" not in bystander.log.replace(" 0 rewritten", "")


def test_a_large_object_is_left_if_completion_ignores_if_match(kt, lax):
    bucket, proxy = lax
    bucket.attach(kt, endpoint=proxy.url, multipart_threshold="5MiB", part_size="5MiB")
    files = bucket.fill(data_key(kt, "acme"), {"small": b"small", "large": LARGE})
    before = bucket.get("acme", "large")
    proxy.set_rules([{"method": "POST", "drop_header": "if-match"}])
    job = kt.json("rotate", "dek", "acme", "--run", code=1)
    assert (job["counts"]["rewritten"], job["counts"]["failed"]) == (1, 1)
    assert bucket.get("acme", "large") == before

    # A completion that answers 200 and then an error has not happened.
    completion = {"method": "POST", "target": r"/acme/large\?uploadId"}
    proxy.set_rules([completion | {"times": 1, "status": 200, "code": "InternalError"}])
    job = kt.json("jobs", "retry", job["id"], "--run", "--offline")
    lines = [request["line"] for request in proxy.report()["requests"]]
    assert sum(line.startswith("POST") and "/acme/large?uploadId" in line for line in lines) == 2
    assert job["counts"]["rewritten"] == 1
    assert_rotated(kt, bucket, files)


@pytest.mark.slow
def test_an_outage_is_ridden_out_and_patience_has_an_end(kt, ceph, proxy):
    files = ceph.fill(data_key(kt, "acme"), numbered(5))
    proxy.set_rules([{"target": "/acme/", "status": 503, "code": "SlowDown"}])
    kt.configure("keyturn", patience="1s")
    kt.run("rotate", "dek", "acme", "--id", "turn", "--run", code=5)
    assert kt.job("turn")["ended_at"] is None

    proxy.set_rules([{"hang_up": True}])
    worker = kt.worker()
    wait_until(lambda: "trying again" in worker.log, "the worker to back off")
    proxy.set_rules([])
    assert kt.await_job("turn", "done")["counts"]["failed"] == 0
    assert_rotated(kt, ceph, files)
