"""The service's cached keys, through rotations, shreds and outages."""

import contextlib
import itertools
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from harness import key_id_of, new_database, wait_until
from key_reader import spellings
from service_calls import StatementLog, codes, serve, under_id
from service_site import b64
from tink_peer import data_key


def copies(kt, tenant="acme"):
    return [key["copies"] for key in kt.deks(tenant)]


def await_cutoffs(kt):
    query = "SELECT 1 FROM keyturn_keys.deks WHERE state <> 'active' AND cutoff >= now()"
    wait_until(lambda: not kt.sql(query), "the grants of old keys to end")


def state_rewritten(kt):
    kt.run("copies", "rewritten", "acme", "--reason", "migrated")


def retire(kt, code=6):
    """One round of retire, which then waits for retire_after."""
    await_cutoffs(kt)
    return kt.run("retire", "acme", "--run", code=code)


class Application:
    """Keeps sealing new records and opening its old ones, and moves those to the active key."""

    def __init__(self, caller):
        self.caller = caller
        self.rounds = 0
        self.key_ids = set()
        self.stops = threading.Event()

    def run(self):
        caller = self.caller
        plaintext = os.urandom(100)
        kept, made = caller.encrypt(plaintext), caller.call("generate")
        wrapped = made["wrapped"]
        while not self.stops.wait(0.02):
            fresh = os.urandom(50)
            assert caller.decrypt(caller.encrypt(fresh)) == fresh
            assert caller.decrypt(kept) == plaintext
            assert caller.call("unwrap", wrapped=wrapped)["plaintext"] == made["plaintext"]
            kept = caller.call("reencrypt", ciphertext=kept)["ciphertext"]
            wrapped = caller.call("rewrap", wrapped=wrapped)["wrapped"]
            self.key_ids = {kept[5:21].hex(), wrapped[5:21].hex()}
            self.rounds += 1


@pytest.mark.sanitized
@pytest.mark.parametrize("key_cache", ["2s", "0"])
def test_no_call_fails_through_any_kind_of_rotation(kt, key_cache):
    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    site, app = serve(kt, key_cache)
    applications = [Application(app) for _ in range(2)]

    def all_of_them(condition):
        def look():
            for run in runs:
                assert not run.done(), run.result()
            return all(map(condition, applications))

        wait_until(look, "the applications")

    def keep_going():
        goal = max(application.rounds for application in applications) + 2
        all_of_them(lambda application: application.rounds >= goal)

    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as stack:
        runs = [pool.submit(application.run) for application in applications]
        for application in applications:
            stack.callback(application.stops.set)
        for words in ("dek acme", "kek acme", "intermediate", "root next", "dek acme"):
            keep_going()
            assert kt.json("rotate", *words.split(), "--run")["state"] == "done"
        active = kt.active_key_id("acme")
        all_of_them(lambda application: application.key_ids == {active})

        keep_going()
        await_cutoffs(kt)
        state_rewritten(kt)
        kt.run("retire", "acme", "--run", code=(0, 6))
        kt.run("worker", "--drain")
        assert kt.dek_states("acme") == ["destroyed", "destroyed", "active"]
        keep_going()
    for run in runs:
        run.result()
    site.stop()


def test_retire_keeps_a_served_key_until_the_statement_which_a_use_voids(kt):
    kt.configure("keyturn", retire_after="1d")
    site, app = serve(kt, "0")
    sealed = app.encrypt(b"kept elsewhere")
    kt.run("rotate", "dek", "acme", "--run")
    assert "outside" in retire(kt, code=3).err
    assert kt.dek_states("acme") == ["superseded", "active"]

    state_rewritten(kt)
    retire(kt)
    assert kt.dek_states("acme") == ["retired", "active"]
    assert app.decrypt(sealed) == b"kept elsewhere"
    assert (kt.dek_states("acme")[0], copies(kt)[0]) == ("superseded", "outside")
    retire(kt, code=3)


def test_a_mark_is_made_though_the_key_was_cached_for_a_client_that_leaves_none(kt):
    _, app, tidy = serve(kt, tidy={"copies": "sources"})
    for tenant, use in [
        ("a", lambda sealed: app.at("a").encrypt(b"x")),
        ("b", lambda sealed: app.at("b").decrypt(sealed)),
        ("c", lambda sealed: app.at("c").call("datakey")),
        ("d", lambda sealed: tidy.at("d").call("generate")),
    ]:
        sealed = tidy.at(tenant).encrypt(b"x")
        tidy.at(tenant).call("reencrypt", ciphertext=sealed)
        tidy.at(tenant).call("datakey")
        assert copies(kt, tenant) == ["none"]
        use(sealed)
        assert copies(kt, tenant) == ["outside"]


@pytest.mark.sanitized
def test_a_rotation_or_a_shred_reaches_cached_keys_long_before_their_grants_end(kt):
    kt.configure("keyturn", shred_after="1d")
    site, app = serve(kt, "1h")
    app.call("keys", name="billing")
    sealed, invoice = app.encrypt(b"x"), app.encrypt(b"y", key="billing")
    kt.run("rotate", "dek", "acme", "--key", "default", "--run")
    wait_until(lambda: key_id_of(app.encrypt(b"x")) != key_id_of(sealed), "the new key")

    kt.run("shred", "acme", "--key", "billing", "--reason", "asked", "--now", "--yes", "--run")
    wait_until(lambda: app.status("decrypt", ciphertext=invoice) == 404, "the key's shred")
    assert "was shredded" in app.refusal(404, "encrypt", plaintext=b"", key="billing")["message"]
    assert app.decrypt(sealed) == b"x"

    job = kt.json("shred", "acme", "--reason", "asked", "--yes", "--run", code=6)
    wait_until(lambda: app.status("decrypt", ciphertext=sealed) == 404, "the tenant's shred")
    wait_until(lambda: app.status("encrypt", plaintext=b"") == 404, "the tenant's shred")
    assert "to be shredded" in app.refusal(404, "datakey")["message"]
    kt.run("jobs", "cancel", job["id"])
    wait_until(lambda: app.status("decrypt", ciphertext=sealed) == 200, "the shred to be off")
    site.stop()


def test_without_any_news_a_shred_holds_by_the_end_of_the_grant(kt):
    _, app = serve(kt, "1s")
    sealed = app.encrypt(b"x")
    kt.sql(
        "INSERT INTO keyturn_keys.erasures (request_id, tenant, state, reason, actor, due_at) "
        "VALUES ('unheard', 'acme', 'scheduled', '', '', now() + interval '1 day')"
    )
    wait_until(lambda: kt.sql("SELECT 1 FROM keyturn_keys.deks WHERE cutoff < now()"), "the cutoff")
    app.refusal(404, "decrypt", ciphertext=sealed)
    app.refusal(404, "encrypt", plaintext=b"x")


def test_reencrypt_never_goes_back_to_an_older_key(kt):
    def activate_unheard(version):
        kt.sql("UPDATE keyturn_keys.deks SET state = 'superseded'")
        kt.sql("UPDATE keyturn_keys.deks SET state = 'active' WHERE version = %s", [version])

    older = data_key(kt, "acme")
    kt.run("rotate", "dek", "acme", "--run")
    newer = data_key(kt, "acme")
    activate_unheard(1)
    _, app = serve(kt, "1h")
    app.encrypt(b"x")
    activate_unheard(2)
    assert key_id_of(app.encrypt(b"x")) == older.id
    assert app.call("reencrypt", ciphertext=newer.seal(b"x"))["key_id"] == newer.id


@pytest.mark.parametrize("fault", ["damaged key", "unknown root"])
def test_a_key_that_the_service_cannot_open_is_not_blamed_on_the_caller(kt, fault):
    site, app = serve(kt, "0")
    sealed = app.encrypt(b"x")
    if fault == "damaged key":
        flipped = "set_byte(wrapped, 20, get_byte(wrapped, 20) # 1)"
        kt.sql(f"UPDATE keyturn_keys.deks SET wrapped = {flipped}")
    else:
        kt.run("keygen", "next.key")
        kt.configure("root next", type="file", path="next.key")
        site.process.signal(signal.SIGSTOP)
        kt.sql("DELETE FROM keyturn.workers")
        kt.run("rotate", "root", "next", "--run")
        site.process.signal(signal.SIGCONT)

    app.refusal(500, "decrypt", ciphertext=sealed)
    app.refusal(500, "encrypt", plaintext=b"x")
    app.refusal(500, "datakey")
    assert codes(app.batch("generate", [{}] * 2)) == ["internal"] * 2
    cause = "damaged in the key database" if fault == "damaged key" else '"next"'
    assert re.search(f"decrypt by client app: .*{cause}", site.process.log), site.process.log


def key_statements(log):
    """All but those by which a service tells the ledger that it is alive."""
    return [line for line in log.take() if not re.search(r"jobs/(lease|root_check)\.sql", line)]


def test_cached_calls_need_no_database(workspaces, own_server):
    postgres = own_server("postgres")
    kt = workspaces(new_database(postgres.env["KEYTURN_TEST_DATABASE"]))
    log = StatementLog(kt, postgres.folder)
    site, app = serve(kt, "1h")
    sealed, made = app.encrypt(b"x"), app.call("generate")
    assert key_statements(log)

    def call_them_all():
        assert app.decrypt(app.encrypt(b"y")) == b"y"
        assert app.decrypt(app.call("reencrypt", ciphertext=sealed)["ciphertext"]) == b"x"
        wrapped = app.call("rewrap", wrapped=made["wrapped"])["wrapped"]
        assert app.call("unwrap", wrapped=wrapped)["plaintext"] == made["plaintext"]
        assert codes(app.batch("generate", [{}] * 3)) == ["ok"] * 3

    for _ in range(30):
        call_them_all()
    assert key_statements(log) == []

    made_up = [{"ciphertext": under_id(sealed, os.urandom(16))} for _ in range(900)]
    results = codes(app.batch("decrypt", [*made_up, {"ciphertext": sealed}]))
    assert results[-1] == "ok" and set(results[:-1]) == {"not_found", "unavailable"}
    assert sum(":deks_find" in line for line in log.take()) == results.count("not_found") < 500

    postgres.tell("crash")
    call_them_all()
    app.refusal(503, "datakey")
    assert codes(app.at("globex").batch("generate", [{}] * 3)) == ["unavailable"] * 3
    postgres.tell("resume")
    wait_until(lambda: app.at("globex").status("generate") == 200, "the database")

    wait_until(
        lambda: "the key database answers again" in site.process.log, "the service to listen"
    )
    kt.run("shred", "acme", "--reason", "asked", "--now", "--yes", "--run")
    wait_until(lambda: app.status("decrypt", ciphertext=sealed) == 404, "the shred")


def test_a_key_in_use_is_renewed_while_calls_go_on(kt):
    _, app = serve(kt, "10s")
    sealed = app.encrypt(b"x")
    ((first,),) = kt.sql("SELECT cutoff FROM keyturn_keys.deks")
    with kt.connect() as connection:
        connection.execute("SELECT FROM keyturn_keys.tenants FOR UPDATE")
        wait_until(lambda: app.decrypt(sealed) and kt.lock_waiters(), "a renewal to be held up")
        assert app.decrypt(sealed) == b"x"
    wait_until(lambda: kt.sql("SELECT cutoff FROM keyturn_keys.deks")[0][0] > first, "the renewal")


def memory_of(pid):
    maps = Path(f"/proc/{pid}/maps").read_text()
    with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
        for start, end in re.findall(r"^(\w+)-(\w+) rw", maps, re.MULTILINE):
            with contextlib.suppress(OSError):
                memory.seek(int(start, 16))
                yield memory.read(int(end, 16) - int(start, 16))


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_plaintext_is_wiped_after_a_call_and_a_key_after_its_grant(kt):
    site, app = serve(kt, "1h")

    def is_in_memory(*secrets):
        forms = list(itertools.chain.from_iterable(map(spellings, secrets)))
        return any(form in part for part in memory_of(site.process.pid) for form in forms)

    plaintext = os.urandom(3000)
    app.decrypt(app.encrypt(plaintext))
    app.batch("encrypt", [{"plaintext": plaintext}, "so that Jansson reads it"])
    made = app.call("generate")
    app.client.put(app.path("secrets", "s"), {"value": b64(plaintext)})
    app.client.get(app.path("secrets", "s"))
    key = data_key(kt, "acme").bytes
    assert is_in_memory(key)

    pieces = [plaintext[at : at + 48] for at in (48, 1500, 2952)]
    wait_until(lambda: not is_in_memory(made["plaintext"], *pieces), "the plaintext to go")

    site.stop()
    site, app = serve(kt, "1s")
    app.encrypt(b"x")
    wait_until(lambda: not is_in_memory(key), "the key to go")
