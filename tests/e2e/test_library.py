"""libkeyturn and the examples, against the real service, with Tink as the other side."""

import base64
import random
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from certificates import TlsSite, authority, spiffe
from harness import PATIENCE_SECONDS, key_id_of, wait_until, write_tree
from library_site import EXAMPLES, Installation, LibraryClient, LibraryError, SealingStream, call
from service_site import Site
from tink_peer import DataKey, Reader, data_key

SIZES = [0, 1, 65479, 65480, 65481, 65480 + 65520, 300_000]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="module")
def filter_program(installed):
    return installed.compile("filter", "cc", "-std=c99")


@pytest.fixture
def connect(installed):
    if installed.sanitize:
        pytest.skip("Python cannot load a library that was built with a sanitizer")
    made = []

    def make(**options):
        made.append(LibraryClient(installed.library, **options))
        return made[-1]

    yield make
    for client in made:
        client.close()


def serve(kt, key_cache="1h", tenants=None, **settings):
    """Returns the options of a client that writes only into sources."""
    kt.configure("keyturn", key_cache=key_cache)
    site = Site(kt, **settings)
    token = site.client("app", "datakey", tenants, copies="sources").token
    return {"url": site.start().url, "token": token}


def variables(options):
    return {f"KEYTURN_{name.upper()}": value for name, value in options.items()}


def await_cutoffs(kt):
    held = "SELECT count(*) FROM keyturn_keys.deks WHERE state <> 'active' AND cutoff >= now()"
    wait_until(lambda: kt.sql(held) == [(0,)], "the grants to end")


def symbols(library, which):
    lines = call("nm", "-D", f"--{which}-only", library).out.splitlines()
    return {line.split()[-1].partition("@")[0] for line in lines if line.split()[-2] != "A"}


def test_library_exports_just_what_its_header_declares(installed):
    code = call("cc", "-E", "-P", installed.header).out
    declared = set(re.findall(r"\b(keyturn_\w+)\s*\((?!\*)", code))
    assert "keyturn_seal" in declared
    assert symbols(installed.library, "defined") == declared
    assert [path.name for path in installed.header.parent.iterdir()] == ["keyturn.h"]


def test_library_needs_little_and_cannot_change_its_host(installed):
    dynamic = call("readelf", "--dynamic", installed.library).out
    needed = set(re.findall(r"Shared library: \[(?!ld-|lib\w+san)(\w+)", dynamic))
    assert needed == {"libc", "libcrypto", "libcurl", "libjansson"}
    assert "soname: [libkeyturn.so.0]" in dynamic and "PATH" not in dynamic

    meddling = (
        "setrlimit|prctl|signal|sigaction|setlocale|setenv|chdir|umask|exit|fork|.*atfork|"
        "stdout|(__)?f?printf(_chk)?|json_set_alloc_funcs|CRYPTO_secure_malloc_init|"
        "curl_global_cleanup|getenv|kill|raise"
    )
    used = symbols(installed.library, "undefined")
    assert "curl_easy_perform" in used
    assert [name for name in used if re.fullmatch(f"({meddling})(64)?", name)] == []


@pytest.mark.sanitized
def test_example_builds_from_a_moved_prefix_in_every_way(kt, installed, tmp_path):
    build = tmp_path / "build"
    found = [f"-DCMAKE_PREFIX_PATH={installed.prefix}"]
    call("cmake", "-S", EXAMPLES, "-B", build, *found, CFLAGS=" ".join(installed.sanitize))
    call("cmake", "--build", build)
    programs = [
        build / "roundtrip",
        installed.compile("roundtrip", "cc", "-std=c99"),
        installed.compile("roundtrip", "c++", "-std=c++11", "-x", "c++"),
    ]
    options = variables(serve(kt))
    for program in programs:
        assert call(program, **options).out == '82 sealed bytes hold "hello"\n'
    assert installed.pkg_config("--modversion") == [kt.json("version")["version"]]


@pytest.mark.sanitized
def test_examples_in_c_and_python_read_each_other(kt, filter_program):
    options = variables(serve(kt))
    plain = random.Random(1).randbytes(200_000)
    in_python = [sys.executable, EXAMPLES / "with_tink.py"]
    for writer, reader in [([filter_program], in_python), (in_python, [filter_program])]:
        sealed = call(*writer, "seal", "müller & co?", stdin=plain, **options).bytes
        assert call(*reader, "open", "müller & co?", stdin=sealed, **options).bytes == plain

    cut = call(filter_program, "open", "müller & co?", stdin=sealed[:-1], code=1, **options)
    assert cut.err.startswith("damaged: ") and plain.startswith(cut.bytes)


def test_tink_and_the_library_read_each_other(kt, connect, tmp_path_factory):
    client = connect(**serve(kt, listen=f"unix:{tmp_path_factory.mktemp('s')}/socket"))
    key = data_key(kt, "acme")
    for size in SIZES:
        plain = random.Random(size).randbytes(size)
        assert key.open(client.seal("acme", plain)) == plain
        assert client.open("acme", key.seal(plain)) == plain


def test_worker_rotates_what_the_library_wrote(kt, connect):
    client = connect(**serve(kt))
    files = {f"f{size}": random.Random(size).randbytes(size) for size in SIZES}
    sealed = {name: client.seal("acme", plain) for name, plain in files.items()}
    write_tree(kt.objects / "acme", sealed)

    assert kt.json("rotate", "dek", "acme", "--run")["counts"]["rewritten"] == len(files)
    assert kt.stored_key_ids("acme") == {kt.active_key_id("acme")} != {key_id_of(sealed["f0"])}
    assert {name: client.open("acme", item) for name, item in kt.stored("acme").items()} == files
    assert kt.export("acme") == files


def test_no_call_fails_through_every_kind_of_rotation(kt, connect):
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    client = connect(**serve(kt, key_cache="2s"))
    first = client.seal("acme", b"first")
    latest = {}
    done = threading.Event()

    def work():
        while not done.wait(0.01):
            sealed = client.seal("acme", b"later")
            assert (client.open("acme", sealed), client.open("acme", first)) == (b"later", b"first")
            latest[key_id_of(sealed)] = sealed

    with ThreadPoolExecutor() as pool:
        workers = [pool.submit(work) for _ in range(3)]
        try:
            for rotation in ["dek acme", "kek acme", "intermediate", "root next", "dek acme"]:
                kt.run("rotate", *rotation.split(), "--run")
                active = kt.active_key_id("acme")
                wait_until(
                    lambda active=active: active in latest or any(w.done() for w in workers),
                    "the client to take up the active key",
                )
        finally:
            done.set()
        for worker in workers:
            worker.result()
    assert kt.active_key_id("acme") in latest
    assert {Reader(kt, "acme").open(sealed) for sealed in latest.values()} == {b"later"}


def test_stream_that_outlasts_its_grant_keeps_its_key_alive(kt, connect):
    kt.configure("keyturn", retire_after="1h")
    client = connect(**serve(kt, key_cache="2s"))
    kt.run("put", "acme", "other", stdin=b"x")
    stream = SealingStream(client, "acme")
    stream.write(b"slow")
    waiting = client.seal("acme", b"queued")
    kt.run("rotate", "dek", "acme", "--run")

    for late_step in [stream.finish, lambda: client.renew("acme", waiting)]:
        await_cutoffs(kt)
        kt.run("retire", "acme", "--run", code=(0, 6))
        assert kt.dek_states("acme") == ["retired", "active"]
        late_step()
        assert kt.dek_states("acme") == ["superseded", "active"]
    assert Reader(kt, "acme").open(stream.output) == b"slow"


def test_stream_whose_key_was_destroyed_does_not_finish(kt, connect):
    client = connect(**serve(kt, key_cache="2s"))
    kt.run("put", "acme", "other", stdin=b"x")
    stream = SealingStream(client, "acme")
    stream.write(b"slow")
    kt.run("rotate", "dek", "acme", "--run")
    await_cutoffs(kt)
    kt.run("retire", "acme", "--run")
    assert kt.dek_states("acme") == ["destroyed", "active"]

    with pytest.raises(LibraryError, match="^no-key: .*destroyed"):
        stream.finish()
    assert stream.output == b""


def test_cache_bridges_an_outage(kt, connect):
    client = connect(**serve(kt))
    sealed = client.seal("acme", b"before")
    kt.processes[-1].stop()
    assert client.open("acme", sealed) == b"before"
    assert client.open("acme", client.seal("acme", b"during")) == b"during"


def test_refusals_have_their_own_codes(kt, connect):
    options = serve(kt, key_cache=0, tenants="acme, globex/default")
    client = connect(**options)
    sealed = client.seal("acme", b"x")
    assert client.open("globex", client.seal("globex", b"y")) == b"y"
    with pytest.raises(LibraryError, match="^denied: .*401"):
        connect(**options | {"token": "wrong"}).seal("acme", b"x")
    with pytest.raises(LibraryError, match="^denied: .*403"):
        client.seal("initech", b"x")
    with pytest.raises(LibraryError, match="^denied: .*403"):
        client.seal("globex", b"x", key="billing")

    kt.run("shred", "acme", "--reason", "asked", "--yes", "--run")
    with pytest.raises(LibraryError, match="^no-key: .*shredded"):
        client.open("acme", sealed)
    with pytest.raises(LibraryError, match="^no-key: .*shredded"):
        client.seal("acme", b"x")


def test_key_for_signing_seals_and_opens_nothing(kt, connect):
    client = connect(**serve(kt))
    kt.run("key", "create", "acme", "tokens", "--purpose", "sign")
    with pytest.raises(LibraryError, match="^denied: .*purpose sign"):
        client.seal("acme", b"x", key="tokens")
    assert [key["copies"] for key in kt.deks("acme")] == ["outside"]

    key = DataKey.from_answer("acme", kt.json("datakey", "acme", "--key", "tokens"))
    with pytest.raises(LibraryError, match="^denied: .*purpose sign"):
        client.open("acme", key.seal(b"x"))


@pytest.mark.sanitized
def test_mutual_tls(kt, filter_program):
    site = TlsSite(kt)
    site.workload("app", "datakey", "acme")
    site.start()

    def attempt(identity, trusted=site.server_ca, code=1, **changes):
        files = {"cert_file": identity.chain, "key_file": identity.key_pem, "ca_file": trusted.pem}
        for name, text in (files | changes).items():
            (kt.scratch / name).write_text(text)
        options = variables({name: kt.scratch / name for name in files} | {"url": site.url})
        return call(filter_program, "seal", "acme", stdin=b"x", code=code, **options)

    app = site.ca.svid(spiffe("app"))
    assert Reader(kt, "acme").open(attempt(app, code=0).bytes) == b"x"
    assert attempt(site.ca.svid(spiffe("other"))).err.startswith("denied: ")
    assert attempt(authority().svid(spiffe("app"))).err.startswith("denied: ")
    assert re.match("invalid: .*ca_file", attempt(app, trusted=authority()).err)
    assert re.match("invalid: .*key_file", attempt(app, key_file=site.ca.key_pem).err)


def writable_memory(pid):
    """Of a child of this process."""
    maps = Path(f"/proc/{pid}/maps").read_text()
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for start, end in re.findall(r"^(\w+)-(\w+) rw", maps, re.MULTILINE):
            memory.seek(int(start, 16))
            yield memory.read(int(end, 16) - int(start, 16))


@pytest.mark.parametrize("key_cache", ["1h", "2s"])
def test_idle_process_holds_its_key_only_while_it_is_granted(
    kt, installed, filter_program, key_cache
):
    if installed.sanitize:
        pytest.skip("a sanitizer's memory is too large to search")
    options = variables(serve(kt, key_cache=key_cache))
    key = data_key(kt, "acme").bytes

    # What is freed without being wiped then stays to be found.
    options["LD_PRELOAD"] = kt.scratch / "never_free.so"
    source = b"void free(void *memory) {}"
    call("cc", "-shared", "-fPIC", "-x", "c", "-", "-o", options["LD_PRELOAD"], stdin=source)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([filter_program, "seal", "acme"], env=options, **pipes) as process:

        def holds(secret):
            return any(secret in region for region in writable_memory(process.pid))

        process.stdin.write(bytes(70_000))
        process.stdin.flush()
        assert process.stdout.read(65_000).startswith(b"KTRN")
        assert not holds(base64.b64encode(key))
        if key_cache == "1h":
            assert holds(key)
        else:
            wait_until(lambda: not holds(key), "the key to be wiped")
        process.communicate(timeout=PATIENCE_SECONDS)
    assert process.returncode == 0
