"""Tenants' KEKs in a real Transit engine, under the least policy that the docs give."""

import base64
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from harness import new_database, sample_files, server, wait_until
from providers import Transit

REPOSITORY = Path(__file__).parents[2]
sys.path.append(str(REPOSITORY / "tests" / "servers"))
from fault_proxy import FaultProxy  # noqa: E402

pytestmark = [pytest.mark.services, pytest.mark.slow]

SEALED = {"status": 503, "body": '{"errors": ["Vault is sealed"]}'}


@pytest.fixture
def bao():
    return Transit()


@pytest.fixture
def proxy(kt, bao):
    """Stands between keyturn and Transit, which gets the new KEKs."""
    policies = re.findall(r"```hcl\n(.*?)```", (REPOSITORY / "docs/roots.md").read_text(), re.S)
    (policy,) = [policy for policy in policies if "keyturn-*" in policy]
    token = bao.token_for(policy.replace('"transit/', f'"{bao.mount}/'))
    with FaultProxy(bao.address) as faults:
        kt.configure("transit bao", address=faults.url, mount=bao.mount, token=token)
        kt.configure("keyturn", keks="bao")
        yield faults


def keks(kt, tenant):
    """(state, version in Transit) for each of the tenant's KEKs."""
    return kt.sql(
        "SELECT state, transit_version FROM keyturn_keys.keks WHERE tenant = %s ORDER BY version",
        [tenant],
    )


def key_name(kt, tenant):
    query = "SELECT transit_key FROM keyturn_keys.keks WHERE tenant = %s ORDER BY version DESC"
    return kt.sql(query, [tenant])[0][0]


def wrapped_deks(kt, tenant):
    query = "SELECT id, wrapped FROM keyturn_keys.deks WHERE tenant = %s ORDER BY name, version"
    return kt.sql(query, [tenant])


def requests_to(proxy, part):
    return sum(part in request["line"] for request in proxy.report()["requests"])


def decrypt(bao, name, tenant, key_id, wrapped):
    """What an administrator of Transit gets for a wrapped DEK, or None."""
    context = base64.b64encode(b"keyturn/1/dek\0" + tenant.encode() + b"\0" + key_id).decode()
    body = {"ciphertext": wrapped.decode(), "context": context}
    try:
        return bao.api("POST", f"{bao.mount}/decrypt/{name}", body)["data"]["plaintext"]
    except AssertionError:
        return None


def shred(kt, tenant, *flags, **options):
    return kt.run("shred", tenant, "--reason", "asked", "--yes", "--now", *flags, **options)


def copy_database(kt):
    programs = Path(server("KEYTURN_TEST_PG_BIN"))
    copy = new_database()
    dump = subprocess.check_output([programs / "pg_dump", kt.database])
    command = [programs / "psql", "-q", "-v", "ON_ERROR_STOP=1", copy]
    subprocess.run(command, input=dump, check=True, capture_output=True)
    return copy


@pytest.mark.sanitized
def test_each_tenant_has_one_key_which_rotates_and_is_trimmed(kt, bao, proxy):
    tenants = ["acme", "Acme", "a b?c#d%2F..é"]
    files = {tenant: kt.load(tenant, sample_files(3, seed=tenant)) for tenant in tenants}
    ((installation,),) = kt.sql("SELECT id FROM keyturn_keys.keyring")
    assert len(bao.key_names()) == len(tenants)
    assert all(name.startswith(f"keyturn-{installation}-") for name in bao.key_names())

    kt.run("rotate", "dek", "--all", "--run")
    assert kt.json("rotate", "kek", "--all", "--run")["counts"]["rewritten"] == 2 * len(tenants)
    for tenant in tenants:
        key = bao.key(key_name(kt, tenant))
        assert (key["derived"], key["latest_version"], key["min_available_version"]) == (True, 2, 2)
        assert keks(kt, tenant) == [("destroyed", 1), ("active", 2)]
        assert kt.export(tenant) == files[tenant]


def test_a_rewrapped_key_still_opens_only_as_itself(kt, bao, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    kt.run("rotate", "kek", "acme", "--run")
    ((key_id, wrapped),) = wrapped_deks(kt, "acme")
    name = key_name(kt, "acme")
    assert wrapped.startswith(b"vault:v2:")
    assert decrypt(bao, name, "acme", key_id, wrapped) == kt.json("datakey", "acme")["key"]
    assert decrypt(bao, name, "bolt", key_id, wrapped) is None
    assert decrypt(bao, name, "acme", bytes(16), wrapped) is None


@pytest.mark.sanitized
def test_tenants_move_in_and_out_and_between_engines(kt, bao, proxy):
    kt.configure("keyturn", keks=None)
    files = {tenant: kt.load(tenant, sample_files(3, seed=tenant)) for tenant in ("acme", "bolt")}
    other = Transit()
    kt.configure("transit other", **other.settings())
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")

    def move(to):
        kt.configure("keyturn", keks=to)
        kt.run("rotate", "kek", "acme", "--run")
        assert {tenant: kt.export(tenant) for tenant in files} == files
        return len(bao.key_names()), len(other.key_names())

    assert move("bao") == (1, 0)
    proxy.set_rules([])
    before = keks(kt, "acme"), wrapped_deks(kt, "acme")
    assert kt.json("rotate", "intermediate", "--run")["counts"]["rewritten"] == 1
    assert kt.json("rotate", "root", "next", "--run")["counts"]["rewritten"] == 1
    assert (keks(kt, "acme"), wrapped_deks(kt, "acme")) == before
    assert requests_to(proxy, bao.mount) == 0
    assert kt.json("verify", "--all", "--run")["counts"]["seen"] == 6

    assert move("other") == (0, 1)
    assert move(None) == (0, 0)
    kt.unconfigure("transit bao")
    kt.unconfigure("transit other")
    assert kt.export("acme") == files["acme"]


def test_calls_grow_with_neither_items_nor_deks(kt, proxy):
    def calls_for(*command):
        proxy.set_rules([])
        kt.run(*command, "--run")
        return requests_to(proxy, "/v1/transit")

    kt.load("small", sample_files(1))
    kt.load("large", sample_files(60))
    for _ in range(12):
        kt.run("rotate", "dek", "large", "--lazy", "--run")
    for command in (["rotate", "kek"], ["verify"], ["rotate", "dek"]):
        assert 0 < calls_for(*command, "large") == calls_for(*command, "small")


@pytest.mark.parametrize("step", ["/rotate", "/rewrap/", "/config", "/trim"])
def test_a_kill_after_transit_has_acted_makes_one_version(kt, bao, proxy, step):
    files = kt.load("acme", sample_files(3))
    name = key_name(kt, "acme")
    acted = {
        "/rotate": lambda: bao.key(name)["latest_version"] == 2,
        "/rewrap/": lambda: requests_to(proxy, step) > 0,
        "/config": lambda: bao.key(name)["min_decryption_version"] == 2,
        "/trim": lambda: bao.key(name)["min_available_version"] == 2,
    }
    proxy.set_rules([{"target": step, "forward": True, "hang": True}])
    process = kt.start("rotate", "kek", "acme", "--id", "once", "--run")
    wait_until(acted[step], "Transit to act")
    process.kill()

    proxy.set_rules([])
    assert kt.export("acme") == files
    kt.run("rotate", "kek", "acme", "--id", "once", "--run")
    assert keks(kt, "acme") == [("destroyed", 1), ("active", 2)]
    assert (bao.key(name)["latest_version"], bao.key(name)["min_available_version"]) == (2, 2)
    assert kt.export("acme") == files


@pytest.mark.sanitized
@pytest.mark.parametrize(
    "results",
    [
        [],
        [{}],
        [{"ciphertext": "vault:v1:AAAA"}],
        [{"ciphertext": "vault:v2:" + "A" * 80}],
        [{"ciphertext": "vault:v2:AAAA", "reference": "7"}],
    ],
    ids=["short", "empty", "old-version", "does-not-open", "out-of-order"],
)
def test_a_bad_batch_reply_is_not_stored(kt, proxy, results):
    files = kt.load("acme", sample_files(2))
    body = json.dumps({"data": {"batch_results": results}})
    proxy.set_rules([{"target": "/rewrap/", "times": 1, "status": 200, "body": body}])
    counts = kt.json("rotate", "kek", "acme", "--run")["counts"]
    assert (counts["rewritten"], counts["failed"], requests_to(proxy, "/rewrap/")) == (1, 0, 2)
    assert kt.export("acme") == files


def test_a_damaged_dek_is_named_and_keeps_its_version(kt, bao, proxy):
    kt.load("acme", sample_files(2))
    kt.run("rotate", "dek", "acme", "--run")
    (old_id, old), (_, other) = wrapped_deks(kt, "acme")
    replace = "UPDATE keyturn_keys.deks SET wrapped = %s WHERE id = %s"
    kt.sql(replace, [other, old_id])

    job = kt.json("rotate", "kek", "acme", "--run", code=1)
    assert (job["state"], job["counts"]["rewritten"]) == ("incomplete", 1)
    assert [failure["name"] for failure in job["failures"]] == [f"DEK {old_id.hex()}"]
    assert bao.key(key_name(kt, "acme"))["min_decryption_version"] == 1

    kt.sql(replace, [old, old_id])
    kt.run("jobs", "retry", job["id"])
    kt.run("worker", "--drain")
    assert bao.key(key_name(kt, "acme"))["min_available_version"] == 2


def test_a_scan_whose_kek_is_trimmed_under_it_reads_the_rows_again(kt, bao, proxy):
    files = kt.load("acme", sample_files(2))
    too_old = {"error": "ciphertext or signature version is disallowed by policy (too old)"}
    body = json.dumps({"data": {"batch_results": [too_old]}})
    proxy.set_rules([{"target": "/decrypt/", "times": 1, "status": 400, "body": body}])
    assert kt.json("verify", "acme", "--run")["counts"]["seen"] == len(files)


def test_an_outage_stalls_and_is_never_called_damage(kt, proxy):
    files = kt.load("acme", sample_files(4))
    kt.worker()
    proxy.set_rules([SEALED])
    assert "sealed" in kt.run("get", "acme", next(iter(files)), code=5).err
    assert "sealed" in kt.run("put", "bolt", "a", code=5).err

    proxy.set_rules([SEALED])
    job = kt.json("verify", "acme")
    wait_until(lambda: requests_to(proxy, "/decrypt/") >= 3, "the worker to try again")
    proxy.set_rules([])
    assert kt.await_job(job["id"], "done")["counts"]["failed"] == 0


def test_a_transaction_outlasts_a_slow_transit(kt, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    # The database gives a silent transaction five seconds.
    proxy.set_rules([{"target": "/rewrap/", "delay": 6}])
    kt.configure("transit bao", timeout="2m")
    kt.run("rotate", "kek", "acme", "--run")
    assert requests_to(proxy, "/rewrap/") == 1


def test_the_wrong_engine_is_neither_damage_nor_proof_of_a_shred(kt, bao, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    right = kt.sections["transit bao"]
    other = Transit()
    kt.configure("transit bao", **other.settings())
    for command in (["get", "acme", "a"], ["rotate", "kek", "acme", "--run"]):
        assert "is not the engine" in kt.run(*command, code=2).err
    assert "is not the engine" in shred(kt, "acme", "--run", code=2).err
    assert (len(bao.key_names()), other.key_names()) == (1, [])

    kt.configure("transit bao", **right)
    shred(kt, "acme", "--run")
    assert bao.key_names() == []


def test_a_missing_section_is_named(kt, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    kt.unconfigure("transit bao")
    assert "there is no section [transit bao]" in kt.run("get", "acme", "a", code=2).err
    kt.configure("keyturn", keks=None)
    assert "add a section [transit bao]" in kt.run("get", "acme", "a", code=2).err


@pytest.mark.sanitized
def test_a_dump_from_before_a_shred_opens_nothing_of_that_tenant(kt, bao, proxy):
    files = {tenant: kt.load(tenant, sample_files(3, seed=tenant)) for tenant in ("acme", "bolt")}
    name, deks = key_name(kt, "acme"), wrapped_deks(kt, "acme")
    assert all(decrypt(bao, name, "acme", *dek) for dek in deks)
    copy = copy_database(kt)

    proxy.set_rules([{"method": "DELETE", "times": 1, **SEALED}])
    shred(kt, "acme", "--run")
    assert bao.key_names() == [key_name(kt, "bolt")]
    assert not any(decrypt(bao, name, "acme", *dek) for dek in deks)

    # Whoever holds the dump has no record of the shred, and here has every right in Transit.
    kt.configure("keyturn", database=copy, receipts="none")
    kt.configure("transit bao", **bao.settings())
    assert kt.export("bolt") == files["bolt"]
    for item in files["acme"]:
        assert "gone from Transit" in kt.run("get", "acme", item, code=4).err
    kt.run("put", "acme", "new", code=4)
    kt.run("datakey", "acme", "--key", "another", code=4)
    kt.run("rotate", "dek", "acme", "--run", code=4)
    kt.run("rotate", "kek", "acme", "--run", code=4)
    assert bao.key_names() == [key_name(kt, "bolt")]


def test_shredding_one_key_trims_the_version_that_wrapped_it(kt, bao, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    kt.run("datakey", "acme", "--key", "mail")
    name, (_, mail) = key_name(kt, "acme"), wrapped_deks(kt, "acme")
    assert decrypt(bao, name, "acme", *mail)
    shred(kt, "acme", "--key", "mail", "--run")
    assert bao.key(name)["min_available_version"] == 2
    assert decrypt(bao, name, "acme", *mail) is None
    assert kt.run("get", "acme", "a").bytes == b"a"


def test_an_idle_worker_renews_its_token(kt, proxy):
    kt.run("db", "migrate")
    proxy.set_rules([])
    kt.worker()
    wait_until(lambda: requests_to(proxy, "/renew-self") > 0, "a renewal")
    assert requests_to(proxy, "/v1/transit") == 0


def test_doctor_tries_the_engine(kt, bao, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    assert "transit bao" in kt.run("doctor").out
    kt.configure("transit bao", token=bao.token_for('path "other/*" { capabilities = ["read"] }'))
    assert "answered 403" in kt.run("doctor", code=2).out


def test_a_receipt_is_final_at_once_only_if_every_kek_was_in_transit(kt, proxy):
    kt.run("put", "born-there", "a", stdin=b"a")
    kt.configure("keyturn", keks=None)
    kt.run("put", "moved-there", "a", stdin=b"a")
    kt.configure("keyturn", keks="bao")
    kt.run("rotate", "kek", "--all", "--run")
    for tenant, state in (("born-there", "final"), ("moved-there", "destroyed")):
        shred(kt, tenant, "--run")
        assert kt.json("receipt", "show", tenant)["statement"]["state"] == state


def test_the_shred_of_an_exportable_key_is_never_final(kt, bao, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    bao.api("POST", f"{bao.mount}/keys/{key_name(kt, 'acme')}/config", {"exportable": True})
    shred(kt, "acme", "--run")
    said = kt.json("receipt", "show", "acme")["statement"]
    assert (said["state"], said["keks_may_have_copies"]) == ("destroyed", True)
    assert "an export" in said["meaning"] and bao.key_names() == []


def test_a_destruction_is_on_record_even_while_transit_is_down(kt, proxy):
    kt.run("put", "acme", "a", stdin=b"a")
    kt.configure("keyturn", patience=0)
    proxy.set_rules([SEALED])
    kt.run("shred", "acme", "--reason", "x", "--yes", "--run", code=5)
    records = [json.loads(path.read_text()) for path in (kt.folder / "receipts/records").iterdir()]
    assert "keyturn.erasure-destruction.v1" in [record["statement"]["type"] for record in records]


def test_one_tenants_missing_key_does_not_stop_the_others(kt, bao, proxy):
    for tenant in "abc":
        kt.run("put", tenant, "item", stdin=b"x")
    bao.delete_key(key_name(kt, "b"))
    job = kt.json("rotate", "kek", "--all", "--run", code=1)
    assert (job["state"], {failure["tenant"] for failure in job["failures"]}) == (
        "incomplete",
        {"b"},
    )
    assert [len(keks(kt, tenant)) for tenant in "abc"] == [2, 1, 2]
