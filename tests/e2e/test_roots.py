"""Roots at real providers, as an operator moves between them."""

import os
import shutil
import sys
import threading
from pathlib import Path

import pytest
from harness import sample_files, server, wait_until
from providers import Transit, new_awskms_root, new_pkcs11_root

sys.path.append(str(Path(__file__).parents[1] / "servers"))
from fault_proxy import FaultProxy

pytestmark = pytest.mark.services

REMOTE_ROOTS = {
    "transit": ("address", lambda: Transit().new_root()),
    "awskms": ("endpoint", new_awskms_root),
}
OUTAGES = {
    "transit": {"status": 503, "body": '{"errors": ["Vault is sealed"]}'},
    "awskms": {"status": 400, "body": '{"__type": "ThrottlingException"}'},
}
INTERMEDIATES = "SELECT version, state FROM keyturn_keys.intermediate_keys ORDER BY version"


def proxied_root(kt, kind):
    """Configures the root "remote" behind a proxy, which is yet to be entered."""
    setting, make = REMOTE_ROOTS[kind]
    root = make()
    kt.configure("root remote", **root)
    return FaultProxy(root[setting]), setting


@pytest.mark.sanitized
def test_the_root_moves_through_every_type_under_a_reader(kt, own_server):
    server("KEYTURN_TEST_SOFTHSM")
    hsm = own_server("softhsm").env
    kt.env |= {"SOFTHSM2_CONF": hsm["SOFTHSM2_CONF"], "ROOT_KEY": os.urandom(32).hex()}
    kt.run("keygen", "last.key")
    roots = {
        "bao": Transit().new_root(),
        "kms": new_awskms_root(),
        "hsm": new_pkcs11_root(hsm),
        "hsm-again": new_pkcs11_root(hsm),
        "variable": {"type": "env", "name": "ROOT_KEY"},
        "bao-again": Transit().new_root(),
        "last": {"type": "file", "path": "last.key"},
    }
    for name, root in roots.items():
        kt.configure(f"root {name}", **root)
    files = {tenant: kt.load(tenant, sample_files(5, seed=tenant)) for tenant in ("acme", "bolt")}
    item, content = next(iter(files["acme"].items()))

    # As on another machine: SoftHSM's files are not safe from two processes that log in at once.
    conf = Path(hsm["SOFTHSM2_CONF"])
    copy = shutil.copytree(conf.parent, kt.fresh_folder())
    (copy / conf.name).write_text(conf.read_text().replace(str(conf.parent), str(copy)))
    elsewhere = kt.env | {"SOFTHSM2_CONF": str(copy / conf.name)}
    reads, done = [], threading.Event()

    def read():
        while not done.is_set():
            reads.append(kt.run("get", "acme", item, code=tuple(range(-64, 256)), env=elsewhere))

    reader = threading.Thread(target=read)
    reader.start()
    try:
        for name in roots:
            kt.run("rotate", "root", name, "--run")
            goal = len(reads) + 2
            wait_until(lambda goal=goal: len(reads) >= goal, "a read under the new root")
    finally:
        done.set()
        reader.join()
    assert [read.err for read in reads if read.code != 0 or read.bytes != content] == []

    kt.configure("keyturn", root="last")
    for name in {"main", *roots} - {"last"}:
        kt.unconfigure(f"root {name}")
    assert {tenant: kt.export(tenant) for tenant in files} == files


@pytest.mark.parametrize("kind", REMOTE_ROOTS)
def test_one_key_under_two_names_is_refused(kt, kind):
    root = REMOTE_ROOTS[kind][1]()
    kt.configure("root one", **root)
    kt.configure("root two", **root)
    kt.run("put", "acme", "a", stdin=b"a")
    kt.run("rotate", "root", "one", "--run")
    assert "is the same key as" in kt.run("rotate", "root", "two", "--run", code=3).err


@pytest.mark.parametrize("kind", REMOTE_ROOTS)
def test_another_key_under_a_known_name_is_refused(kt, kind):
    make = REMOTE_ROOTS[kind][1]
    kt.configure("root main", path=None, **make())
    kt.run("put", "acme", "a", stdin=b"a")
    kt.configure("root main", **make())
    assert 'the root "main" is not the key' in kt.run("put", "acme", "b", code=3).err
    assert list(kt.stored("acme")) == ["a"]


@pytest.mark.parametrize("kind", REMOTE_ROOTS)
def test_calls_to_the_root_do_not_grow_with_tenants(kt, kind):
    def calls_for(*command):
        proxy.set_rules([])
        kt.run(*command, "--run")
        return sum("/auth/" not in request["line"] for request in proxy.report()["requests"])

    def measure():
        return [
            calls_for("rotate", "intermediate"),
            calls_for("rotate", "kek", "--all"),
            calls_for("rotate", "dek", "--all"),
        ]

    proxy, setting = proxied_root(kt, kind)
    with proxy:
        kt.configure("root remote", **{setting: proxy.url})
        kt.run("put", "first", "a", stdin=b"a")
        kt.run("rotate", "root", "remote", "--run")
        for_one = measure()
        for number in range(25):
            kt.run("put", f"tenant-{number}", "a", stdin=b"a")
        assert measure() == for_one
        assert all(for_one)


@pytest.mark.parametrize("kind", REMOTE_ROOTS)
def test_an_outage_stalls_a_job_and_harms_nothing(kt, kind):
    proxy, setting = proxied_root(kt, kind)
    direct = kt.sections["root remote"][setting]
    with proxy:
        kt.configure("root remote", **{setting: proxy.url})
        files = kt.load("acme", sample_files(20))
        kt.run("rotate", "root", "remote", "--run")
        kt.worker()
        before = kt.stored("acme"), kt.sql(INTERMEDIATES)

        proxy.set_rules([OUTAGES[kind]])
        failure = kt.run("get", "acme", next(iter(files)), code=5)
        assert 'root "remote"' in failure.err

        proxy.set_rules([OUTAGES[kind]])
        # The worker keeps the config that it started with.
        kt.configure("root remote", **{setting: direct})
        job = kt.json("rotate", "intermediate")
        wait_until(
            lambda: sum("/auth/" not in r["line"] for r in proxy.report()["requests"]) >= 3,
            "the worker to try again",
        )
        assert kt.job(job["id"])["ended_at"] is None
        assert (kt.stored("acme"), kt.sql(INTERMEDIATES)) == before

        proxy.set_rules([])
        assert kt.await_job(job["id"], "done")["counts"]["rewritten"] == 1
        assert kt.export("acme") == files


def test_a_sealed_server_is_an_outage(kt, own_server):
    server("KEYTURN_TEST_OPENBAO")
    env = own_server("openbao").env
    bao = Transit(env)
    kt.configure("root main", path=None, **bao.new_root())
    kt.run("put", "acme", "a", stdin=b"a")

    bao.api("PUT", "sys/seal", {})
    assert "sealed" in kt.run("get", "acme", "a", code=5).err
    bao.api("PUT", "sys/unseal", {"key": env["KEYTURN_TEST_OPENBAO_UNSEAL"]})
    assert wait_until(lambda: kt.run("get", "acme", "a", code=(0, 5)).bytes, "the unseal") == b"a"


@pytest.mark.parametrize("becomes_exportable", [False, True])
def test_a_receipt_takes_the_providers_word_unless_the_root_could_be_copied(kt, becomes_exportable):
    bao = Transit()
    root = bao.new_root()
    kt.configure("root bao", **root)
    kt.configure("keyturn", root="bao")
    kt.run("put", "acme", "a", stdin=b"a")
    if becomes_exportable:
        bao.api("POST", f"{bao.mount}/keys/{root['key']}/config", {"exportable": True})
        kt.run("rotate", "intermediate", "--run")
    kt.run("shred", "acme", "--reason", "x", "--yes", "--run")
    kt.run("rotate", "root", "main", "--run")

    def said():
        statement = kt.json("receipt", "show", "acme")["statement"]
        return statement["state"], statement["roots"][0].get("evidence")

    assert said() == ("destroyed", None)
    assert "still exists" in kt.run("root", "destroyed", "bao", code=3).err
    bao.delete_key(root["key"])
    assert said() == (("destroyed", None) if becomes_exportable else ("final", "provider"))
    kt.run("root", "destroyed", "bao")
    assert said() == ("final", "attested" if becomes_exportable else "provider")
