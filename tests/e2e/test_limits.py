"""Input past a limit of docs/limits.md is refused, by a process with little memory and CPU time."""

import json
import os
import re
import subprocess
import sys

import pytest
from flood import OK, Flood, endless, whole
from harness import PATIENCE_SECONDS, Result, server
from kafka_peer import request_ids, rotation
from stores import Table

MIB = 1 << 20


def caps(memory_mib):
    """RLIMIT_DATA, since RLIMIT_AS also counts what is only reserved."""
    return ["prlimit", f"--data={memory_mib * MIB}", f"--stack={2 * MIB}", "--cpu=20"]


def capped(kt, *args, code, memory_mib=128):
    """Runs keyturn on an endless standard input, and returns what it complains of."""
    with open("/dev/zero", "rb") as zeros:
        command = caps(memory_mib) + kt.command(args)
        options = {"cwd": kt.folder, "env": kt.env, "timeout": PATIENCE_SECONDS, "stdin": zeros}
        result = Result(subprocess.run(command, capture_output=True, check=False, **options))
    assert result.code == code, f"{args}: exit {result.code}\n{result.err}"
    assert len(result.err) < 4096
    return result.err


def write(kt, name, content):
    (kt.folder / name).write_bytes(content)
    return name


def too_large(kt):
    """A file that never ends, and one of a terabyte."""
    os.truncate(kt.folder / write(kt, "sparse", b""), 1 << 40)
    return ["/dev/zero", "sparse"]


@pytest.fixture
def flood(kt):
    """Starts servers, and keeps keyturn from every other."""
    started = []
    kt.env = {k: v for k, v in kt.env.items() if not k.startswith("AWS_")} | {
        "AWS_ACCESS_KEY_ID": "testaccess",
        "AWS_SECRET_ACCESS_KEY": "testsecret",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
        "no_proxy": "127.0.0.1",
    }

    def start(reply):
        started.append(Flood(reply))
        return started[-1].url

    yield start
    for each in started:
        each.close()


def use_root(kt, **settings):
    kt.sections["root main"] = {}
    kt.configure("root main", **settings)


def test_the_cap_on_memory_holds():
    greedy = [*caps(128), sys.executable, "-c", f"bytearray({128 * MIB})"]
    assert b"MemoryError" in subprocess.run(greedy, capture_output=True, check=False).stderr


def test_config(kt):
    kt.env["LONG"] = "x" * 100_000
    for path in too_large(kt):
        assert "limit of 1.0 MiB" in capped(kt, "-c", path, "status", code=2)
    for text, limit in [
        ("[keyturn]\nroot = " + "x" * 70_000, "64.0 KiB"),
        ("".join(f"[root {n}]\n" for n in range(10_001)), "10,000 sections"),
        ("[keyturn]\n" + "".join(f"k{n} = 1\n" for n in range(1001)), "1,000 keys"),
        ("[keyturn]\nroot = " + "${LONG}" * 9000, "4.0 MiB"),
        ("[keyturn]\n" + "".join(f"k{n} = {'${LONG}' * 30}\n" for n in range(999)), "4.0 MiB"),
    ]:
        path = write(kt, "large.ini", text.encode())
        assert f"limit of {limit}" in capped(kt, "-c", path, "status", code=2)


def test_key_and_token_files(kt, flood):
    address = flood(whole(bytes))
    for path in too_large(kt):
        use_root(kt, type="file", path=path)
        assert "limit of 4.0 KiB" in capped(kt, "datakey", "acme", code=2)
        use_root(kt, type="transit", address=address, key="main", token_file=path)
        assert "limit of 64.0 KiB" in capped(kt, "datakey", "acme", code=2)


@pytest.mark.services
def test_pin_file(kt):
    module = server("KEYTURN_TEST_SOFTHSM")
    for path in too_large(kt):
        use_root(kt, type="pkcs11", module=module, token="first", key="main", pin_file=path)
        assert "limit of 1.0 KiB" in capped(kt, "datakey", "acme", code=2)


def test_tenant_lists(kt):
    kt.run("datakey", "a")
    too_large(kt)
    assert "limit of 256.0 MiB" in capped(kt, "verify", "--from", "sparse", code=2)
    assert "limit of 256.0 MiB" in capped(kt, "verify", "--from", "-", code=2, memory_mib=512)
    for content, limit in [
        (b"a\n" * 1_000_001, "limit of 1,000,000 tenants"),
        (b"a\n" + b"x" * (8 * MIB), "list:2: the line is longer than the limit of 1.0 MiB"),
        (b"a\n" + b'"' * 100_000, "128 bytes"),
        (b"tenant,plan\na" + b",x" * 100_000, "columns"),
    ]:
        assert limit in capped(kt, "verify", "--from", write(kt, "list", content), code=2)
    assert kt.json("jobs", "list") == []


def test_names_and_reasons(kt):
    long = "x" * 100_000
    Table(kt.database).attach(kt)
    kt.run("datakey", "acme")
    for args, limit in [
        (["datakey", long], "128"),
        (["verify", "acme", "--id", long], "128"),
        (["verify", "acme", "--key", long], "128"),
        (["rotate", "root", long], "128"),
        (["shred", "acme", "--yes", "--reason", long], "4096"),
        (["hold", "add", "acme", "--reason", long], "4096"),
        (["put", "acme", long, "--source", "files"], "4095"),
        (["put", "acme", long, "--source", "secrets"], "4096"),
    ]:
        assert limit in capped(kt, *args, code=2).replace(",", "")


def test_receipts_and_their_key(kt):
    pem = write(kt, "key.pem", kt.run("receipt", "public-key").bytes)

    def verify(path, key=pem, **options):
        return capped(kt, "receipt", "verify", path, "--public-key", key, **options)

    for path in too_large(kt):
        assert "limit of 64.0 KiB" in verify(pem, key=path, code=2)
        assert "limit of 64.0 MiB" in verify(path, code=2, memory_mib=256)
    assert "depth" in verify(write(kt, "deep", b"[" * 500_000), code=1)
    assert "1,000,000 values" in verify(write(kt, "wide", b"[" + b"{}," * (4 * MIB)), code=1)


def test_files_in_the_place_for_receipts(kt):
    kt.run("datakey", "acme")
    records = kt.folder / "receipts" / "records"
    records.mkdir(exist_ok=True)
    os.truncate(kt.folder / write(kt, records / "000000000001-huge.json", b""), 1 << 40)
    write(kt, records / "000000000002-wide.json", b"[" + b"{}," * (4 * MIB))
    assert "1,000,000 values" in capped(kt, "datakey", "acme", code=0)

    os.truncate(kt.folder / "receipts" / "installation" / "public-key.pem", 1 << 40)
    assert "limit of 16.0 MiB" in capped(kt, "datakey", "acme", code=3)


def test_a_marker_and_an_item_of_a_terabyte(kt):
    kt.load("acme", {"a": b"1"})
    os.truncate(kt.objects / "acme" / "a", 1 << 40)
    assert "segment" in capped(kt, "get", "acme", "a", "out", code=1)

    os.truncate(kt.objects / ".keyturn-source", 1 << 40)
    assert "holds no id" in capped(kt, "put", "acme", "b", code=1)


def test_table_values(kt):
    kt.unconfigure("source files")
    table = Table(kt.database).attach(kt)
    kt.run("put", "acme", "a", stdin=b"1")
    assert "32" in capped(kt, "put", "acme", "endless", code=2, memory_mib=160)

    table.sql("UPDATE secrets SET value = value || repeat('x', %s)::bytea", (100 * MIB,))
    assert "32" in capped(kt, "get", "acme", "a", code=1, memory_mib=64)
    assert table.sql("SELECT id FROM secrets") == [("a",)]


CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"
JSON_FLOODS = [
    (endless(OK + b"\r\n[", b"1,"), 1, "limit of 4.0 MiB"),
    (whole(lambda: b"[" + b"{}," * MIB + b"1]"), 1, "250,000 values"),
    (whole(lambda: b"[" * 100_000), 5, "answer|not JSON"),
    (endless(OK, b"A: b\r\n"), 5, "2,000 lines"),
    (endless(OK, b"A: " + b"b" * 9000 + b"\r\n"), 5, "256.0 KiB"),
    (endless(b"", b"HTTP/1.1 100 Continue\r\n\r\n"), 5, "2,000 lines"),
    (endless(CHUNKED + b"0\r\n", b"A: b\r\n"), 5, "2,000 lines"),
]


@pytest.mark.parametrize("provider", ["transit", "awskms"])
def test_replies_of_key_services(kt, flood, provider):
    for reply, code, limit in JSON_FLOODS:
        url = flood(reply)
        own = {"address": url, "token": "t"} if provider == "transit" else {"endpoint": url}
        use_root(kt, type=provider, key="main", **own)
        assert re.search(limit, capped(kt, "datakey", "acme", code=code))


def laughs():
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    return f'<!DOCTYPE a [<!ENTITY e0 "ha">{levels}]><a>&e12;</a>'.encode()


def long_namespace():
    attributes = b"".join(b' p:a%d=""' % n for n in range(5000))
    return b'<a xmlns:p="' + b"u" * MIB + b'"' + attributes + b"/>"


def long_key():
    entry = b"<Contents><Key>acme/" + b"x" * (8 * MIB) + b"</Key></Contents>"
    return b"<L><IsTruncated>false</IsTruncated>" + entry + b"</L>"


S3_FLOODS = {
    "endless": (endless(OK + b"\r\n<a>", b"x"), 1, "limit of 16.0 MiB"),
    "endless fault": (endless(b"HTTP/1.1 400 Bad\r\n\r\n", b"x"), 1, "answered 400"),
    "entities": (whole(laughs), 5, "DOCTYPE"),
    "deep": (whole(lambda: b"<a>" * MIB), 5, "limit of 32"),
    "wide": (whole(lambda: b"<a>" + b"<b/>" * (3 * MIB)), 5, "200,000 elements"),
    "namespace": (whole(long_namespace), 1, "has no"),
    "key": (whole(long_key), 1, "limit of 8.0 KiB"),
}


@pytest.mark.parametrize("case", S3_FLOODS)
def test_replies_of_s3(kt, flood, case):
    reply, code, limit = S3_FLOODS[case]
    kt.run("datakey", "acme")
    kt.unconfigure("source files")
    kt.configure("source uploads", type="s3", endpoint=flood(reply), bucket="uploads")
    assert limit in capped(kt, "export", "acme", kt.fresh_folder(), code=code)


def test_aws_profiles_and_credentials(kt, flood):
    url = flood(endless(OK + b"\r\n", b"x"))
    use_root(kt, type="awskms", key="main", endpoint=url)
    del kt.env["AWS_ACCESS_KEY_ID"], kt.env["AWS_SECRET_ACCESS_KEY"]
    kt.env["AWS_ENDPOINT_URL"] = url

    def with_profile(path, code=2):
        kt.env["AWS_CONFIG_FILE"] = path
        return capped(kt, "datakey", "acme", code=code)

    def profile(text):
        return write(kt, "aws", f"[default]\n{text}\n".encode())

    role = "role_arn = arn:aws:iam::1:role/a\nweb_identity_token_file = "
    for path in too_large(kt):
        assert "limit of 4.0 MiB" in with_profile(path)
        assert "limit of 64.0 KiB" in with_profile(profile(role + path))
    assert "1,000 settings" in with_profile(profile("s" * MIB + " =\n" + " a=b\n" * 500_000))
    assert "credential_process" in with_profile(profile("credential_process = yes"))
    assert "limit of 64.0 KiB" in with_profile(profile(role + write(kt, "jwt", b"t")), code=1)


@pytest.mark.services
def test_kafka_messages(kt, buses):
    kt.run("datakey", "acme")
    bus = buses().attach(kt)
    bus.send(b"x" * 900_000, b"[" * 500_000, json.dumps([{}] * 100_000).encode(), rotation("good"))
    capped(kt, "worker", "--drain", "--threads", 1, code=0, memory_mib=192)

    reasons = [notice["reason"] for notice in bus.rejections()]
    for reason, limit in zip(reasons, ["limit is 524288", "depth", "JSON object"], strict=True):
        assert limit in reason
    assert request_ids(kt) == ["good"]
