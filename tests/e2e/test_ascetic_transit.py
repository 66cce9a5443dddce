"""The profile ascetic with its KEKs in Transit, on a real OpenBao."""

import json
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from ascetic_peer import StreamId, TransitKeks
from ascetic_site import ORDER, STREAMS, manual, new_application, retire, run
from harness import let_the_dead_lapse
from providers import Transit

pytestmark = pytest.mark.services


@pytest.fixture
def transit():
    return Transit()


@pytest.fixture
def app(kt, transit):
    return new_application(kt, transit=transit)


def shred(kt, tenant, code=0):
    return kt.run("shred", tenant, "--reason", "asked", "--now", "--yes", "--run", code=code)


@pytest.mark.sanitized
def test_the_manuals_config_and_policy_serve_every_job(kt, transit):
    many = [StreamId("acme", "T", i) for i in range(140)]
    app = new_application(kt, STREAMS + many, transit=transit)
    transit.new_root()
    for section in ["ascetic", "transit vault"]:
        kt.unconfigure(section)
    example = manual("ini")[1].replace("mount = transit", f"mount = {transit.mount}")
    with (kt.folder / "keyturn.ini").open("a") as config:
        config.write(example.replace("keks = vault", "keks = vault\nrewrite_delay = 0"))
    kt.env |= {
        "APP_DATABASE_URL": app.database,
        "VAULT_ADDR": transit.address,
        "VAULT_TOKEN": transit.token_for(manual("hcl")[0].replace("transit", transit.mount)),
    }

    for _ in range(2):
        run(kt, "rotate", "kek", "acme", "--id", "once")
    run(kt, "rotate", "dek", "acme")
    retire(kt, "acme")
    assert list(transit.key("acme")["keys"]) == ["2"]
    assert transit.key("acme")["min_available_version"] == 2
    assert app.sql(
        "SELECT DISTINCT version, substr(encrypted_dek, 1, 9) FROM {deks} WHERE tenant_id = 'acme'"
    ) == [(2, b"vault:v2:")]
    app.check()

    shred(kt, "zeta")
    assert [name for name in transit.key_names() if not name.startswith("root")] == ["acme"]
    assert kt.json("receipt", "show", "zeta")["statement"]["state"] == "final"


def test_a_version_that_wraps_a_dek_is_not_trimmed(kt, app, transit):
    app.rotate_kek("acme")
    app.rotate_kek("acme")
    assert "it wraps 3 DEKs" in kt.run("retire", "acme", "--run", code=3).err
    kt.run("retire", "acme", "--run", code=3)
    assert list(transit.key("acme")["keys"]) == ["1", "2", "3"]
    app.check()


def test_another_mounts_key_of_the_same_name_is_left_alone(kt, app):
    other = Transit()
    TransitKeks(other).wrap(None, "acme", b"someone else's")
    TransitKeks(other).rotate(None, "acme")
    kt.configure("transit vault", **other.settings())
    before = app.dump()

    assert "opens none" in shred(kt, "acme", code=3).err
    for command in [["rotate", "kek"], ["rotate", "dek"], ["retire"]]:
        kt.run(*command, "acme", "--run", code=(1, 3))
    assert list(other.key("acme")["keys"]) == ["1", "2"]
    assert app.dump() == before


def test_a_key_that_the_application_deleted_is_not_made_again(kt, app, transit):
    transit.delete_key("acme")
    before = app.dump()
    for level in ["kek", "dek"]:
        run(kt, "rotate", level, "acme", code=1)
    assert app.dump() == before
    assert transit.key_names() == ["zeta"]

    shred(kt, "acme")
    assert app.deks(ORDER) == {}
    assert kt.json("receipt", "show", "acme")["statement"]["state"] == "destroyed"
    run(kt, "rotate", "dek", "--all")


def test_deks_under_a_table_of_keks_are_refused(kt, transit):
    app = new_application(kt)
    kt.configure("transit vault", **transit.settings())
    kt.configure("ascetic", keks="vault")
    assert "remove `keks`" in kt.run("rotate", "kek", "--all", "--run", code=3).err
    assert transit.key_names() == []
    app.check()


def test_a_trim_that_is_cut_short_is_finished(kt, app, transit):
    run(kt, "rotate", "kek", "acme")
    trap = kt.scratch / "trap"
    trap.write_text("kill *transit:old-versions-barred")
    command = ["retire", "acme", "--id", "cut"]
    kt.run(*command, "--run", env=kt.env | {"KEYTURN_TRAP": str(trap)}, code=-signal.SIGKILL)
    key = transit.key("acme")
    assert (key["min_decryption_version"], key["min_available_version"]) == (2, 0)

    let_the_dead_lapse(kt)
    retire(kt, *command[1:])
    retire(kt, "acme")
    assert transit.key("acme")["min_available_version"] == 2
    app.check()


class LateRotation(BaseHTTPRequestHandler):
    """A gateway that times out on the first rotation, and delivers it late.

    That is once the key has been read three times in a row, or just ahead of a second rotation.
    """

    def relay(self):
        gateway, path = self.server, self.path.removeprefix("/v1/")
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        is_rotation = path.endswith("/rotate")
        gateway.reads = gateway.reads + 1 if self.command == "GET" else 0
        gateway.rotations += is_rotation
        if is_rotation and gateway.rotations == 1:
            gateway.held = path
            self.send_error(504)
            return
        if gateway.held and (is_rotation or gateway.reads == 3):
            gateway.transit.api("POST", gateway.held, {})
            gateway.held = None
        reply = json.dumps(gateway.transit.api(self.command, path, body)).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_PUT = relay


def test_a_rotation_that_gets_no_answer_is_not_sent_again(kt, app, transit):
    with HTTPServer(("127.0.0.1", 0), LateRotation) as gateway:
        vars(gateway).update(transit=transit, reads=0, rotations=0, held=None)
        threading.Thread(target=gateway.serve_forever, daemon=True).start()
        kt.configure("transit vault", address=f"http://127.0.0.1:{gateway.server_port}")
        try:
            run(kt, "rotate", "kek", "acme")
        finally:
            gateway.shutdown()
    assert (gateway.rotations, transit.key("acme")["latest_version"]) == (1, 2)
    app.check()
