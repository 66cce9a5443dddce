"""The lenzeye profile's objects: both layouts, the known-plaintext check, and damage."""

import hashlib
import random
import signal

import pytest
from harness import let_the_dead_lapse, server
from lenzeye_peer import HMAC_FIELD, KEY_FIELD, Layout
from lenzeye_site import SAMPLE_OWNER, SAMPLES, install
from stores import numbered

pytestmark = [pytest.mark.services, pytest.mark.slow]

ANN = "ann@example.com"
SIZES = [0, 1, 16, 17, 33, 200_000]


@pytest.fixture
def app(kt):
    return install(kt)


def upload_both_kinds(app, sizes=SIZES, **attributes):
    files = {}
    for place in SAMPLES:
        batch = {f"{place}/{size} ü+.bin": random.Random(size).randbytes(size) for size in sizes}
        files |= app.upload(ANN, batch, place, **attributes)
    return files


def assert_all_under_the_active_key(app):
    assert app.versions_in_use(ANN) == {version for version, _, active in app.rows(ANN) if active}


@pytest.mark.parametrize(
    ("variable", "layout"),
    [
        ("KEYTURN_TEST_RGW", Layout()),
        ("KEYTURN_TEST_MOTO", Layout("block", "iv", "base64")),
        ("KEYTURN_TEST_MOTO", Layout("iv", "iv", "base64url")),
    ],
    ids=["ceph", "swapped", "base64url"],
)
def test_a_rotation_rewrites_both_kinds_and_keeps_all_else(kt, variable, layout):
    app = install(kt, server(variable), layout=layout)
    kt.configure("lenzeye", **vars(layout), hmac_name=f"X-Amz-Meta-{HMAC_FIELD.upper()}")
    files = upload_both_kinds(app, Metadata={"album": "summer"}, ContentType="image/jpeg")
    before, others = app.stored(ANN), app.stored(SAMPLE_OWNER)

    assert kt.json("rotate", "dek", ANN, "--run")["counts"]["rewritten"] == len(files)
    assert [active for _, _, active in app.rows(ANN)] == [False, True]
    assert_all_under_the_active_key(app)
    assert app.download(ANN) == kt.export(ANN) == files
    assert app.stored(SAMPLE_OWNER) == others

    after = app.stored(ANN)
    for name, (body, metadata) in after.items():
        assert (len(body), set(metadata)) == (len(before[name][0]), set(before[name][1]))
        assert (metadata["album"], body[8:16]) == ("summer", bytes(8))
    assert len({body[:8] for body, _ in after.values()}) == len(files)
    assert app.bucket.call("head_object", Key=f"{ANN}/{name}")["ContentType"] == "image/jpeg"

    app.layout = Layout("block", "block", layout.hmac_encoding)
    assert app.download(ANN) == files


def test_large_objects_go_in_parts_and_damaged_ones_give_no_plaintext(kt, app):
    kt.configure("source uploads", multipart_threshold="5MiB", part_size="5MiB")
    files = upload_both_kinds(app, [6 << 20])
    kt.run("rotate", "dek", ANN, "--run", "--offline")
    assert_all_under_the_active_key(app)
    assert app.download(ANN) == files

    for name, (body, metadata) in app.stored(ANN).items():
        assert kt.run("get", ANN, name).bytes == files[name]
        damaged = body[:-40] + bytes([body[-40] ^ 1]) + body[-39:]
        app.bucket.put(ANN, name, damaged, Metadata=metadata)
        assert kt.run("get", ANN, name, code=1).bytes == b""

    before = app.stored(ANN)
    assert kt.json("rotate", "dek", ANN, "--run", "--offline", code=1)["counts"]["failed"] == 2
    assert app.stored(ANN) == before
    assert "Uploads" not in app.bucket.call("list_multipart_uploads")


def test_what_cannot_be_trusted_is_named_left_alone_and_keeps_its_key(kt, app):
    good = app.upload(ANN, {"good": b"good"})
    key = app.active_key(ANN)
    body, fields = app.layout.seal(key, bytes(200_000), "trailer")
    bare, with_hmac = app.layout.seal(key, bytes(200_000), "metadata")
    cases = {
        "flipped": (body[:99] + bytes([body[99] ^ 1]) + body[100:], fields, "not authenticate"),
        "cut": (bare[:-1], with_hmac, "not authenticate"),
        "stub": (body[:47], fields, "too short"),
        "hmac-yet-to-come": (bare, fields, "not authenticate"),
        "capitals": (bare, with_hmac | {HMAC_FIELD: with_hmac[HMAC_FIELD].upper()}, "not auth"),
        "iv-in-metadata": (body, fields | {"iv": body[:16].hex()}, "field iv repeats"),
        "no-metadata": (body, {}, f"no {KEY_FIELD}"),
        "odd-version": (body, {KEY_FIELD: "v1"}, "not 64"),
        "other-key": (body, {KEY_FIELD: app.rows(SAMPLE_OWNER)[0][0]}, "not this tenant's"),
    }
    for name, (content, metadata, _) in cases.items():
        app.bucket.put(ANN, name, content, Metadata=metadata)

    job = kt.json("rotate", "dek", ANN, "--run", code=1)
    errors = {failure["name"]: failure["error"] for failure in job["failures"]}
    assert (job["counts"]["rewritten"], set(errors)) == (1, set(cases))
    stored = app.stored(ANN)
    for name, (content, metadata, problem) in cases.items():
        assert problem in errors[name]
        assert stored[name] == (content, metadata)
    assert app.layout.open(app.active_key(ANN), *stored["good"]) == good["good"]

    kt.run("retire", ANN, "--run", code=3)
    assert len(app.rows(ANN)) == 2


@pytest.mark.parametrize(("place", "wrong"), [("trailer", "block"), ("metadata", "iv")])
def test_the_wrong_counter_mode_passes_the_hmac_but_not_the_sample(kt, app, place, wrong):
    files = upload_both_kinds(app, [50])
    before = (app.rows(), app.stored(ANN))
    right = kt.sections["lenzeye"][f"{place}_counter"]
    kt.configure("lenzeye", **{f"{place}_counter": wrong})

    assert kt.json("verify", ANN, "--run")["counts"]["current"] == len(files)
    for command in (["--run"], ["--dry-run"], []):
        assert (
            f"set {place}_counter = {right}" in kt.run("rotate", "dek", ANN, *command, code=3).err
        )
    assert kt.run("get", ANN, next(iter(files)), code=3).bytes == b""
    assert (app.rows(), app.stored(ANN)) == before


def test_a_sample_that_proves_nothing_is_refused(kt, app):
    app.upload(ANN, {"zeros": b"known"}, iv=b"8 random" + bytes(8))
    app.upload(ANN, {"empty": b"", "fine": b"known"})
    app.upload(ANN, {"other-kind": b"known"}, "metadata")
    before = (app.rows(), app.stored(ANN))
    for name, content, problem in [
        ("zeros", b"known", "same in both counter modes"),
        ("empty", b"", "same in both counter modes"),
        ("fine", b"something else", "in neither counter mode"),
        ("other-kind", b"known", "of the other kind"),
        ("absent", b"known", "is in no source"),
    ]:
        digest = hashlib.sha256(content).hexdigest()
        kt.configure("lenzeye", trailer_sample=f"{ANN}/{name}", trailer_sample_sha256=digest)
        assert problem in kt.run("rotate", "dek", ANN, "--run", code=3).err

    kt.configure("lenzeye", trailer_sample=None, trailer_sample_sha256=None)
    assert "needs trailer_sample" in kt.run("rotate", "dek", ANN, "--run", code=3).err
    assert (app.rows(), app.stored(ANN)) == before


def test_samples_still_tell_the_modes_apart_after_their_own_rotation(kt, app):
    for _ in range(2):
        assert kt.json("rotate", "dek", SAMPLE_OWNER, "--run")["counts"]["rewritten"] == 2
    assert app.download(SAMPLE_OWNER) == SAMPLES["trailer"] | SAMPLES["metadata"]
    kt.configure("lenzeye", metadata_counter="iv")
    kt.run("rotate", "dek", SAMPLE_OWNER, "--run", code=3)


def test_a_worker_that_joins_a_job_checks_its_own_settings(kt, app):
    app.upload(ANN, numbered(2))
    before = app.stored(ANN)
    trap = kt.scratch / "trap"
    trap.write_text("kill * new-keys/*job_enter")
    env = kt.env | {"KEYTURN_TRAP": str(trap)}
    kt.run("rotate", "dek", ANN, "--run", env=env, code=-signal.SIGKILL)
    let_the_dead_lapse(kt)
    assert kt.job(1)["progress"]["step"] == "rewrite"

    kt.configure("lenzeye", trailer_counter="block")
    kt.run("worker", "--drain")
    assert "counter mode" in kt.await_job(1, "failed")["error"]
    assert app.stored(ANN) == before


def test_one_layout_alone_needs_only_its_own_settings(kt, app):
    trailing = app.upload(ANN, {"one": b"one part"})
    in_parts = app.upload(ANN, {"many": b"many parts"}, "metadata")
    both = dict(kt.sections["lenzeye"])
    for place, left_out in [("trailer", "many"), ("metadata", "one")]:
        own = ("database", "session", place, "hmac_" if place == "metadata" else place)
        kt.sections["lenzeye"] = {k: v for k, v in both.items() if k.startswith(own)}
        kt.configure("lenzeye", hmac_place=place)
        job = kt.json("rotate", "dek", ANN, "--run", code=1)
        assert [failure["name"] for failure in job["failures"]] == [left_out]
        assert app.download(ANN) == trailing | in_parts

    assert "metadata" in kt.run("put", ANN, "new", stdin=b"new", code=2).err
    kt.configure("lenzeye", **both)
    kt.run("put", ANN, "new", stdin=b"new")
    assert app.download(ANN)["new"] == b"new"


def test_nothing_of_the_layout_has_a_default(kt, app):
    sound = kt.sections["lenzeye"]
    for settings, problem in [
        ({"trailer_counter": None}, "trailer_counter"),
        ({"metadata_counter": None}, "metadata_counter"),
        ({"hmac_name": None}, "hmac_name"),
        ({"hmac_encoding": None}, "hmac_encoding"),
        ({"hmac_place": None}, "needs hmac_place"),
        ({"hmac_place": "trailer"}, "needs hmac_place = metadata or both"),
        ({"hmac_name": KEY_FIELD}, "must name a metadata field"),
        ({"hmac_name": "a: b"}, "must name a metadata field"),
        ({"trailer_sample": ANN}, "EMAIL/FOLDER/FILE"),
        ({"trailer_sample_sha256": None}, "trailer_sample_sha256"),
        ({"metadata_sample_sha256": "abcd"}, "64 hex digits"),
    ]:
        kt.configure("lenzeye", **(sound | settings))
        refusal = kt.run("keys", ANN, code=2).err
        assert problem in refusal
        assert "keyturn.ini" in refusal
