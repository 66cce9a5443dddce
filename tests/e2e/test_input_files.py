"""Configs, key files and --from lists read the same however people save them."""

import base64

import pytest
from harness import write_tree

SAVINGS = [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
TENANTS = ["Café", "Gamma, Inc", "007"]


def save(path, text, encoding="utf-8", line_end="\n"):
    path.write_bytes(text.replace("\n", line_end).encode(encoding))


@pytest.mark.sanitized
def test_config_in_any_encoding_with_a_long_line(kt):
    deep = "/".join(["données" * 10] * 6)
    (kt.folder / deep).mkdir(parents=True)
    kt.configure("source files", path=deep)
    kt.run("put", "acme", "a", stdin=b"kept")
    config = kt.folder / "keyturn.ini"
    text = config.read_text()
    for saving in SAVINGS:
        save(config, f"; première ligne\n\n{text}", *saving)
        assert kt.run("get", "acme", "a").out == "kept"


def test_config_mistake_names_its_line(kt):
    save(kt.folder / "bad.ini", "[keyturn]\n\nleese = 5s\n")
    complaint = kt.run("-c", "bad.ini", "status", code=2).err
    assert "bad.ini:3" in complaint
    assert "lease" in complaint

    kt.configure("keyturn", database="${KEYTURN_TEST_UNSET}")
    assert "KEYTURN_TEST_UNSET" in kt.run("status", code=2).err


@pytest.mark.sanitized
def test_one_key_in_every_form(kt):
    key = bytes(range(200, 231)) + b"\n"
    path = kt.folder / "root.key"
    path.write_bytes(key)
    kt.run("put", "acme", "a", stdin=b"kept")

    for text in [key.hex(), key.hex().upper() + "\n", base64.b64encode(key).decode() + "\n"]:
        for saving in SAVINGS[:3]:
            save(path, text, *saving)
            assert kt.run("get", "acme", "a").out == "kept"

    save(path, key.hex()[:-1])
    complaint = kt.run("get", "acme", "a", code=2).err
    assert "root.key" in complaint
    assert key.hex()[:8] not in complaint


def test_root_from_the_environment(kt):
    kt.run("put", "acme", "a", stdin=b"kept")
    key = bytes.fromhex((kt.folder / "root.key").read_text())
    kt.configure("root main", type="env", path=None, name="ROOT_KEY")
    assert "ROOT_KEY is not set" in kt.run("get", "acme", "a", code=2).err

    for text in [key.hex(), base64.b64encode(key).decode()]:
        assert kt.run("get", "acme", "a", env=kt.env | {"ROOT_KEY": text}).out == "kept"
    wrong = kt.env | {"ROOT_KEY": key[::-1].hex()}
    assert '"main"' in kt.run("put", "acme", "b", env=wrong, code=3).err
    assert list(kt.stored("acme")) == ["a"]

    kt.configure("root main", name="${ROOT_KEY}")
    complaint = kt.run("get", "acme", "a", env=kt.env | {"ROOT_KEY": key.hex()}, code=2).err
    assert key.hex() not in complaint


@pytest.fixture
def listed(kt):
    for tenant in [*TENANTS, "bystander"]:
        kt.run("put", tenant, "a", stdin=b"x")

    def tenants_in(*flags, **options):
        job = kt.json("verify", "--dry-run", "--from", *flags, **options)
        return {line["tenant"] for line in job["keys"]}

    return tenants_in


@pytest.mark.sanitized
def test_list_in_every_layout(kt, listed):
    layouts = [
        'Café\n\n"Gamma, Inc"\n007',
        'id,tenant\n1,Café\n2,"Gamma, Inc"\n3,007\n',
        "Tenants to rotate\n\nplan;Tenant Name\ngold;Café\n;\ntrial;Gamma, Inc\ngold;007\n",
        "name\tregion\nCafé\teu\nGamma, Inc\tus\n007\teu\n",
    ]
    for layout in layouts:
        for saving in SAVINGS:
            save(kt.folder / "list.csv", layout, *saving)
            assert listed("list.csv") == set(TENANTS), (layout, saving)
    assert listed("-", "--column", "to", stdin=b"from,to\nbystander,007\n") == {"007"}


def test_one_unknown_tenant_enqueues_nothing(kt, listed):
    save(kt.folder / "list.txt", "Café\n007\nCafe\nbystander\n")
    complaint = kt.run("rotate", "dek", "--from", "list.txt", code=4).err
    assert "list.txt:3" in complaint
    kt.run("rotate", "dek", "007", "Cafe", code=4)
    kt.run("rotate", "dek", "--from", "-", stdin=b"\n\n", code=2)
    assert kt.json("jobs", "list") == []
    assert listed("-", stdin=b"007\n007\n") == {"007"}


def test_encrypt_takes_tenants_that_are_only_plaintext_so_far(kt):
    kt.configure("source files", plaintext="allow")
    write_tree(kt.objects, {"acme/a": b"1", "globex/b": b"2"})
    kt.run("encrypt", "--from", "-", stdin=b"acme\nglobxe\n", code=4)
    assert kt.json("status")["tenants"] == []

    job = kt.json("encrypt", "--from", "-", "--run", stdin=b"tenant\nacme\nglobex\n")
    assert job["counts"]["rewritten"] == 2
    assert kt.stored_key_ids("globex") == {kt.active_key_id("globex")}
    assert kt.export("acme") == {"a": b"1"}
