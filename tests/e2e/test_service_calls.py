"""What the service's key calls take, give and refuse."""

import json
import os
import random
from datetime import UTC, datetime

import pytest
from ascetic_site import new_application
from harness import key_id_of, write_tree
from service_calls import KEY_CALLS, codes, serve, under_id
from service_site import b64, unb64
from tink_peer import DataKey, Unreadable, data_key

pytestmark = pytest.mark.sanitized

SIZES = [0, 1, 2, 3, 1000, 65480, 65481, 200_000]


def footprint(kt):
    """All that the use of a key leaves in the key database."""
    return kt.sql("SELECT id, state, cutoff, copies FROM keyturn_keys.deks ORDER BY id")


@pytest.mark.parametrize("key_cache", ["1h", "0"])
def test_tink_and_the_service_read_each_other(kt, key_cache):
    site, app = serve(kt, key_cache)
    app = app.at("Müller & Söhne")
    key = DataKey.from_answer(app.tenant, app.call("datakey"))
    assert key.bytes == data_key(kt, app.tenant).bytes
    for size in SIZES:
        plaintext = random.randbytes(size)
        sealed = app.call("encrypt", plaintext=plaintext)
        assert sealed["key_id"] == key_id_of(sealed["ciphertext"]) == key.id
        assert key.open(sealed["ciphertext"]) == plaintext
        opened = app.call("decrypt", ciphertext=key.seal(plaintext))
        assert opened == {"plaintext": plaintext, "key_id": key.id}

    assert len({app.encrypt(b"same") for _ in range(30)}) == 30
    write_tree(kt.objects / app.tenant, {"note": app.encrypt(b"from the service")})
    assert kt.export(app.tenant) == {"note": b"from the service"}
    site.stop()


def test_a_generated_key_is_wrapped_as_documented_and_opens_no_other_way(kt):
    site, app = serve(kt)
    made, other = app.batch("generate", [{}, {}])
    wrapped = made["wrapped"]
    assert len(made["plaintext"]) == 32 and made["plaintext"] != other["plaintext"]
    assert wrapped[:21] == b"KTRK\x01" + bytes.fromhex(made["key_id"]) and len(wrapped) == 109
    key = data_key(kt, "acme")
    assert (
        key.open(wrapped) == app.call("unwrap", wrapped=wrapped)["plaintext"] == made["plaintext"]
    )

    ciphertext = app.encrypt(os.urandom(32))
    for operation in ("decrypt", "reencrypt"):
        assert "not a ciphertext" in app.refusal(422, operation, ciphertext=wrapped)["message"]
        relabelled = app.refusal(422, operation, ciphertext=b"KTRN" + wrapped[4:])
        assert "does not authenticate" in relabelled["message"]
    for operation in ("unwrap", "rewrap"):
        assert "not a wrapped key" in app.refusal(422, operation, wrapped=ciphertext)["message"]
        relabelled = app.refusal(422, operation, wrapped=b"KTRK" + ciphertext[4:])
        assert "does not authenticate" in relabelled["message"]
    with pytest.raises(Unreadable):
        key.open(b"KTRN" + wrapped[4:])
    site.stop()


def test_bad_bodies_are_named_and_create_nothing(kt):
    site, app = serve(kt)
    cases = [
        ("encrypt", {}, '"plaintext" is missing'),
        ("encrypt", {"key": "default"}, '"plaintext" is missing'),
        ("encrypt", {"plaintext": None}, "must be a string"),
        ("encrypt", {"plaintext": "", "key": 7}, "must be a string"),
        ("encrypt", {"plaintext": "", "key": ""}, "key name"),
        ("encrypt", {"plaintext": "", "key": "a\nb"}, "key name"),
        ("encrypt", {"plaintext": "", "key": "k" * 129}, "key name"),
        ("encrypt", {"plaintext": "", "context": ""}, "context"),
        ("encrypt", {"plaintext": "", "items": [{"plaintext": ""}]}, "plaintext"),
        ("encrypt", {"items": {}}, "must be an array"),
        ("encrypt", b'{"plaintext": "", "plaintext": ""}', ""),
        ("encrypt", b'{"plaintext": "", "key": "default\\u0000x"}', ""),
        ("encrypt", b'{"plaintext": ""} x', ""),
        ("decrypt", {"plaintext": ""}, "plaintext"),
        ("generate", {"plaintext": ""}, "plaintext"),
        ("datakey", {"key_id": "abc"}, "32 hex digits"),
        *(
            ("encrypt", {"plaintext": f"aHVudGVyMiEh{text}"}, "is not base64")
            for text in ("Zg", "Zg=", "Zh==", "-_-_", "Zg==\n", "Zm9v Zg=", "Zg==Zg==", "éé")
        ),
    ]
    for operation, body, words in cases:
        error = app.client.post(app.path(operation), body, status=400)["error"]
        assert words in error["message"] and "aHVudGVy" not in json.dumps(error), body

    foreign = DataKey("acme", "00" * 16, bytes(32)).seal(b"x")
    for operation, fields in [
        ("decrypt", {"ciphertext": foreign}),
        ("reencrypt", {"ciphertext": foreign, "key": "default"}),
        ("rewrap", {"wrapped": b"KTRK" + foreign[4:]}),
        ("datakey", {"key_id": "00" * 16}),
        ("encrypt", {"plaintext": b"", "key": "typo"}),
    ]:
        assert 'there is no tenant "acme"' in app.refusal(404, operation, **fields)["message"]
    assert kt.sql("SELECT name FROM keyturn_keys.tenants") == []
    site.stop()


def test_any_spelling_of_json_is_read(kt):
    kt.configure("source files", key='clé "1"')
    site, app = serve(kt)
    plaintext = b"\xff" * 90
    for body in [
        json.dumps({"plaintext": b64(plaintext)}, indent="\t").replace("\n", "\r\n"),
        json.dumps({"plaintext": b64(plaintext)}).replace("/", "\\/"),
        json.dumps({"key": 'clé "1"', "plaintext": b64(plaintext)}),
        json.dumps({"key": 'clé "1"', "plaintext": b64(plaintext)}, ensure_ascii=False),
    ]:
        sealed = app.client.post(app.path("encrypt"), body.encode())
        assert app.decrypt(unb64(sealed["ciphertext"])) == plaintext
    assert app.call("datakey", key_id=sealed["key_id"])["name"] == 'clé "1"'
    site.stop()


def test_damage_and_other_tenants_ciphertext_give_no_plaintext(kt):
    site, app = serve(kt)
    sealed = app.encrypt(b"x" * 70_000)
    globex = app.at("globex")
    theirs = globex.encrypt(b"y")
    flipped = sealed[:-1] + bytes([sealed[-1] ^ 1])
    for damaged in (
        b"",
        b"plain",
        sealed[:10],
        sealed[:40],
        sealed[:65557],
        flipped,
        sealed + b"z",
    ):
        for operation in ("decrypt", "reencrypt"):
            assert "the ciphertext " in app.refusal(422, operation, ciphertext=damaged)["message"]
    assert "has no key" in globex.refusal(404, "decrypt", ciphertext=sealed)["message"]
    globex.refusal(422, "decrypt", ciphertext=under_id(sealed, theirs[5:21]))
    assert app.decrypt(sealed) == b"x" * 70_000
    site.stop()


def test_a_batch_has_a_result_for_each_item_in_order(kt):
    site, app = serve(kt)
    billing = app.call("keys", name="billing")["key_id"]
    items = [
        {"plaintext": b"a"},
        {"plaintext": "*"},
        {"plaintext": b"c", "key": "typo"},
        {"plaintext": b"c", "key": "typo"},
        {},
        {"plaintext": b"f", "key": "default"},
    ]
    wanted = ["ok", "bad_request", "not_found", "not_found", "bad_request", "ok"]
    for odd_items in ([], [7, {"plaintext": b"", "extra": 1}]):
        results = app.batch("encrypt", items + odd_items, key="billing")
        assert codes(results) == wanted + ["bad_request"] * len(odd_items)
        assert results[0]["key_id"] == billing != results[5]["key_id"]

    sealed = [results[0]["ciphertext"], results[0]["ciphertext"][:-1], results[5]["ciphertext"]]
    items = [{"ciphertext": ciphertext} for ciphertext in sealed]
    assert [r.get("plaintext") for r in app.batch("decrypt", items)] == [b"a", None, b"f"]
    assert codes(app.batch("decrypt", items, key="billing")) == ["ok", "corrupt", "refused"]
    moved = app.batch("reencrypt", items, key="billing")
    assert [result.get("key_id") for result in moved] == [billing, None, billing]
    assert app.decrypt(moved[2]["ciphertext"]) == b"f"
    handed = app.batch("datakey", [{}, {"key_id": billing}, {"key_id": "00" * 16}])
    assert [result.get("name") for result in handed] == ["default", "billing", None]

    assert app.batch("encrypt", []) == []
    kt.configure("serve", max_batch=5)
    site.stop()
    site.start()
    assert codes(app.batch("generate", [{}] * 5)) == ["ok"] * 5
    assert "limit is 5" in app.refusal(413, "generate", items=[{}] * 6)["message"]
    site.stop()


def test_a_grant_on_one_key_is_judged_by_the_key_that_is_really_used(kt):
    site, app, narrow = serve(kt, narrow={"tenants": "acme/billing"})
    app.call("keys", name="billing")
    app.call("keys", name="payroll")
    cached = app.encrypt(b"salary", key="payroll")
    wrapped = app.call("generate", key="payroll")["wrapped"]
    cold = data_key(kt, "acme").seal(b"never cached")
    own = narrow.encrypt(b"invoice", key="billing")
    assert narrow.decrypt(own) == b"invoice"

    before = footprint(kt)
    errors = [narrow.refusal(403, "encrypt", plaintext=b"x"), narrow.refusal(403, "datakey")]
    for claim in ({}, {"key": "billing"}):
        for sealed in (cached, cold, under_id(cold, bytes(16))):
            errors += [
                narrow.refusal(403, "decrypt", ciphertext=sealed, **claim),
                narrow.refusal(403, "reencrypt", ciphertext=sealed, **claim),
                narrow.refusal(403, "datakey", key_id=key_id_of(sealed), **claim),
            ]
        errors += [narrow.refusal(403, op, wrapped=wrapped, **claim) for op in ("unwrap", "rewrap")]
    for name in ("payroll", "absent"):
        errors.append(narrow.refusal(403, "reencrypt", ciphertext=own, key=name))
        errors.append(narrow.refusal(403, "generate", key=name))
        errors.append(narrow.refusal(403, "keys", name=name))
    assert footprint(kt) == before
    assert len({error["message"] for error in errors}) == 8, "one message for each operation"
    assert "payroll" not in json.dumps(errors)
    items = [{"ciphertext": own}, {"ciphertext": cached}]
    assert codes(narrow.batch("decrypt", items)) == ["ok", "forbidden"]
    site.stop()


def test_purposes_hold_for_keys_that_are_cached(kt):
    site, app = serve(kt)
    app.call("keys", name="tokens", purpose="sign")
    made = app.call("generate", key="tokens")
    assert app.call("rewrap", wrapped=made["wrapped"])["key_id"] == made["key_id"]
    forged = DataKey.from_answer("acme", app.call("datakey", key="tokens")).seal(b"x")
    plain = app.encrypt(b"x")
    for operation, fields in [
        ("encrypt", {"plaintext": b"x", "key": "tokens"}),
        ("decrypt", {"ciphertext": forged}),
        ("reencrypt", {"ciphertext": forged, "key": "default"}),
        ("reencrypt", {"ciphertext": plain, "key": "tokens"}),
    ]:
        assert "purpose sign" in app.refusal(409, operation, **fields)["message"]

    about = app.client.put(app.path("secrets", "db"), {"value": b64(b"hunter2")})
    ((sealed,),) = kt.sql("SELECT sealed FROM keyturn_keys.named_secrets")
    before = footprint(kt)
    for operation, fields in [
        ("encrypt", {"plaintext": b"x", "key": "secrets"}),
        ("decrypt", {"ciphertext": sealed}),
        ("reencrypt", {"ciphertext": sealed, "key": "default"}),
        ("datakey", {"key": "secrets"}),
        ("datakey", {"key_id": about["key_id"]}),
        ("generate", {"key": "secrets"}),
        ("unwrap", {"wrapped": b"KTRK" + sealed[4:]}),
        ("rewrap", {"wrapped": made["wrapped"], "key": "secrets"}),
    ]:
        assert "purpose secret" in app.refusal(409, operation, **fields)["message"]
    assert footprint(kt) == before
    site.stop()


def test_each_data_key_is_a_grant_of_its_own_on_the_audit_log(kt):
    site, app = serve(kt)
    app.encrypt(b"so that the key is cached")
    cutoffs = []
    for _ in range(3):
        asked = datetime.now(UTC)
        answer = app.call("datakey")
        ((cutoff,),) = kt.sql("SELECT cutoff FROM keyturn_keys.deks")
        assert asked < datetime.fromisoformat(answer["expires_at"]) <= cutoff
        assert 0 < answer["expires_in_ms"] <= min((cutoff - asked).total_seconds(), 3600) * 1000
        cutoffs.append(cutoff)
    assert cutoffs == sorted(set(cutoffs))

    site.stop()
    events = [entry for entry in kt.json("audit", "list") if entry["event"] == "dek.handed-out"]
    assert ["app" in event["actor"] for event in events] == [True] * 3
    assert answer["key"] not in site.process.log


def test_named_keys_are_created_once(kt):
    site, app = serve(kt)
    order = {"name": "tokens", "purpose": "sign", "max_age_seconds": 86400}
    app.refusal(404, "generate", key="tokens")
    made = app.client.post(app.path("keys"), order, status=201)
    assert made.items() >= order.items()
    assert app.client.post(app.path("keys"), order, status=200) == made
    assert app.call("generate", key="tokens")["key_id"] == made["key_id"]

    app.refusal(409, "keys", name="tokens")
    for fields in ({"purpose": "all"}, {"max_age_seconds": -1}, {"max_age_seconds": 2**62}):
        app.refusal(400, "keys", name="other", **fields)
    app.refusal(400, "keys")
    assert [key["name"] for key in kt.deks("acme")] == ["tokens"]
    site.stop()


def test_secrets_are_stored_read_listed_and_deleted_within_a_grant(kt):
    site, app, narrow = serve(kt, narrow={"tenants": "acme/vault"})
    path, theirs, listing = app.path("secrets", "db/pass é"), app.path("secrets", "api"), "secrets"
    value = bytes(range(256)) * 64
    assert app.client.put(path, {"value": b64(value), "if_version": 0})["version"] == 1
    app.client.put(path, {"value": "", "if_version": 0}, status=409)
    app.client.put(path, {"value": b64(value + b"x")}, status=413)
    for body in ({}, {"value": "*"}, {"value": "", "if_version": "1"}, {"value": "", "ttl": 1}):
        app.client.put(path, body, status=400)

    narrow.client.put(theirs, {"value": ""}, status=403)
    narrow.client.put(theirs, {"value": "", "key": "vault"}, status=404)
    assert [key["name"] for key in kt.json("key", "list", "acme")] == ["secrets"]
    app.call("keys", name="vault", purpose="secret")
    narrow.client.put(theirs, {"value": "", "key": "vault"})
    narrow.client.put(path, {"value": "", "key": "vault"}, status=403)
    narrow.client.get(path, status=403)
    narrow.client.delete(path, status=403)
    assert narrow.client.get(theirs)["value"] == ""
    assert [s["name"] for s in narrow.client.get(app.path(listing))["secrets"]] == ["api"]
    assert [s["name"] for s in app.client.get(app.path(listing))["secrets"]] == ["api", "db/pass é"]
    assert len(app.client.get(app.path(listing) + "?key=vault")["secrets"]) == 1

    before = app.client.get(path)
    kt.run("rotate", "dek", "acme", "--run")
    after = app.client.get(path)
    assert unb64(after["value"]) == value and after["key_id"] != before["key_id"]
    app.client.delete(path + "?if_version=x", status=400)
    app.client.delete(path + "?if_version=2", status=409)
    app.client.delete(path + "?if_version=1")
    app.client.get(path, status=404)
    site.stop()


def test_under_a_profile_every_call_is_refused_by_name(kt):
    new_application(kt)
    site, app = serve(kt)
    errors = [app.refusal(400, operation) for operation in KEY_CALLS.split(", ")]
    errors.append(app.refusal(400, "keys", name="billing"))
    errors.append(app.client.get(app.path("secrets"), status=400)["error"])
    assert all("the profile ascetic has no" in error["message"] for error in errors)
    site.stop()
