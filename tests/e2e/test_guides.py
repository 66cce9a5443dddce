"""Every block of commands in the manual is run here, or is listed with what stands in for that."""

import ast
import base64
import json
import os
import re
import shutil
import signal
from pathlib import Path

import lenzeye_site
import pytest
from ascetic_site import ORDER, new_application
from guides import REPOSITORY, block, blocks, follow, shell_command
from harness import sql, wait_until
from monitored import fetch, free_port
from pseudo_terminal import Terminal
from tink_peer import data_key

FILES = {"a": b"1", "reports/2023.pdf": b"2"}
PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(REPOSITORY.glob("docs/*.md")))]

ELSEWHERE = {
    "the suite's own stages run them": ["scripts/", "cmake -S", "fuzz_libfuzzer"],
    "test_receipts.py runs it": ["openssl pkeyutl"],
    "they need systemd, Docker or a cluster": ["systemctl", "docker build", "helm install"],
}


@pytest.fixture
def acme(kt):
    kt.configure("keyturn", root="main")
    kt.load("acme", FILES)


def test_no_block_is_left_out():
    calls = [node for node in ast.walk(ast.parse(Path(__file__).read_text())) if is_use(node)]
    used = {block(*(arg.value for arg in call.args if is_text(arg))) for call in calls}
    excused = [words for group in ELSEWHERE.values() for words in group]
    rest = [text for page in PAGES for text in blocks(page) if text not in used]
    assert [text for text in rest if not any(words in text for words in excused)] == []


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def is_use(node):
    is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("follow", "block")
    return (
        is_call
        and not any(k.arg == "language" for k in node.keywords)
        and any(map(is_text, node.args))
    )


def test_every_link_leads_somewhere():
    def anchors(path):
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]

    for page in PAGES:
        here = REPOSITORY / page
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", here.read_text()):
            target = here.parent / name if name else here
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                name,
                anchor,
            )
    readme = (REPOSITORY / "README.md").read_text() + (REPOSITORY / "docs/profiles.md").read_text()
    assert [page for page in PAGES[1:] if f"{Path(page).name})" not in readme] == []


def test_first_steps_then_a_restore_and_a_move_of_the_database(workspaces, own_server):
    kt = workspaces(own_server("postgres").env["KEYTURN_TEST_DATABASE"])
    first, second = kt.scratch / "workspace-1/workspace", kt.scratch / "workspace-2"
    first.parent.mkdir()
    port, password = re.search(r"port=(\d+) .*password=(\S+)", kt.database).groups()
    kt.env |= {"PGPORT": port, "PGUSER": "postgres", "PGPASSWORD": password}
    try:
        done = follow(kt, "README.md", "keyturn init", cwd=first.parent)
        assert "1 rewritten\nhello\n" in done.out
        follow(kt, "docs/database.md", "while workers run", cwd=first)
        shutil.copytree(first, second, ignore=shutil.ignore_patterns(".keyturn"))
        follow(kt, "docs/database.md", "db shell <", cwd=second)
        assert kt.run("get", "acme", "note.txt", cwd=second).out == "hello\n"

        typed = f"psql -h 127.0.0.1 -c \"ALTER ROLE keyturn PASSWORD '{password}'\""
        swap = {"db.internal": "127.0.0.1", "--pwprompt keyturn": f"keyturn; {typed}"}
        follow(kt, "docs/database.md", "createdb", swap, cwd=second)
    finally:
        for folder in filter(Path.exists, [first, second]):
            kt.run("db", "stop", cwd=folder)
    config = second / "keyturn.ini"
    moved = f"database = postgresql://keyturn@127.0.0.1:{port}/keyturn"
    config.write_text(config.read_text().replace("database = embedded", moved))
    assert kt.run("get", "acme", "note.txt", cwd=second).out == "hello\n"
    assert sql(kt.database + " dbname=keyturn", "SELECT count(*) FROM keyturn_keys.deks") == [(2,)]


def test_routine_rotation_and_leaks(kt, acme):
    seen = kt.stored_key_ids("acme")
    for step in [
        lambda: follow(kt, "docs/runbook.md", "keyturn status"),
        lambda: follow(kt, "docs/runbook.md", "leak-1"),
        lambda: follow(kt, "docs/runbook.md", "keygen next.key"),
    ]:
        step()
        assert seen.isdisjoint(kt.stored_key_ids("acme")) and kt.export("acme") == FILES
        assert set(kt.dek_states("acme")[:-1]) == {"destroyed"}
        seen |= kt.stored_key_ids("acme")


def test_an_erasure_from_the_hold_to_the_final_receipt(kt, acme):
    follow(kt, "docs/erasure.md", "hold add")
    follow(kt, "docs/runbook.md", "hold list")
    follow(kt, "docs/runbook.md", "receipt show")
    assert json.loads((kt.folder / "acme.json").read_text())["statement"]["state"] == "destroyed"

    kt.run("keygen", "next.key")
    kt.configure("root next", type="file", path="next.key")
    destroy = {"# destroy the old root, and every copy of it": "rm root.key"}
    follow(kt, "docs/erasure.md", "root destroyed", destroy)
    receipt = kt.json("receipt", "show", "acme")
    assert receipt["statement"]["state"] == "final"
    (kt.folder / "receipt.json").write_text(json.dumps(receipt))
    (kt.folder / "keyturn.pem").write_text(kt.run("receipt", "public-key").out)
    follow(kt, "docs/erasure.md", "receipt verify")


def test_data_keys_named_keys_and_copies(kt, acme):
    key = data_key(kt, "acme")
    assert follow(kt, "docs/formats.md", "datakey", {"HEX": key.id}).out.count(key.id) == 2

    (kt.folder / "password.txt").write_text("hush")
    assert follow(kt, "docs/named-keys.md", "key create").out.endswith("hush")
    for _ in range(3):
        kt.run("datakey", "acme", "--leaves-copies")
        kt.run("rotate", "dek", "acme", "--key", "default", "--run")
    follow(kt, "docs/named-keys.md", "copies rewritten")
    assert kt.dek_states("acme")[:4] == ["destroyed"] * 3 + ["active"]


def test_an_applications_writes_to_a_folder(kt, acme):
    (kt.folder / "report.enc").write_bytes(data_key(kt, "acme").seal(b"3"))
    follow(kt, "docs/source-dir.md", "flock")
    assert kt.export("acme") == {"a": b"1", "reports/2024.pdf": b"3"}


def test_slots_and_recovery(kt, acme):
    def converse(script, *exchanges):
        with Terminal(kt, shell_command(kt, script), 80) as session:
            for prompt, keys in exchanges:
                session.expect(prompt)
                session.type(keys + "\r")
            return session.finish(0)

    password = "correct horse battery staple"
    asked = [(prompt, password) for prompt in ["new password", "again: ", "The password for"]]
    shown = converse(block("docs/slots.md", "slot add"), *asked)
    words = " ".join(re.findall(r"^((?:[a-z]+ ){5}[a-z]+)\r$", shown, re.MULTILINE))
    kt.load("globex", FILES)
    other = kt.run("slot", "add", "globex", "recovery").out

    (kt.folder / "root.key").unlink()
    asked = [("phrase for acme: ", words), ("phrase for globex: ", " ".join(other.split()))]
    converse(block("docs/slots.md", "recover globex"), *asked)
    assert kt.export("acme") == kt.export("globex") == FILES


@pytest.mark.services
def test_the_service(kt, acme):
    address = f"127.0.0.1:{free_port()}"
    example = block("docs/service.md", "[client billing]", language="ini")
    with (kt.folder / "keyturn.ini").open("a") as config:
        config.write(
            example.replace("127.0.0.1:8060", address).replace("rotate-dek", "shred, receipt")
        )
    swap = {"127.0.0.1:8060": address}

    # A reader's fingers are slow enough for the service to start.
    started = f"""keyturn serve & service=$!; trap 'kill $service; wait' EXIT
        until curl -s {address}/readyz >&2; do kill -0 $service; sleep 0.1; done"""
    answer = follow(kt, "docs/service.md", "keyturn serve &", swap | {"keyturn serve &": started})
    sealed = json.loads(answer.out)["ciphertext"]
    assert data_key(kt, "acme").open(base64.b64decode(sealed)) == b"hello"

    kt.start("serve")
    wait_until(lambda: fetch(f"http://{address}/readyz")[0] == 200, "the service")
    token = (kt.folder / "billing.token").read_text().strip()
    kt.env |= {"TOKEN": token, "URL": f"http://{address}"}
    answers = follow(kt, "docs/service-calls.md", "call()", swap | {"S1RSTgE…": sealed}).out
    assert json.loads(answers.splitlines()[1])["plaintext"] == "aGVsbG8="

    (kt.folder / "auth").write_text(f"Authorization: Bearer {token}")
    follow(
        kt, "docs/service.md", "gdpr-118", {"# waiting, and then done": "; keyturn worker --drain"}
    )
    assert json.loads((kt.folder / "acme.json").read_text())["statement"]["tenant"] == "acme"


@pytest.mark.parametrize("line", [0, 1])
def test_monitoring(kt, line):
    script = block("docs/monitoring.md", "--monitor").replace(":8061", ":0").splitlines()[line]
    with Terminal(kt, shell_command(kt, f"exec {script}"), 80) as session:
        session.expect(['"message":"monitoring on', "no open jobs"][line])
        os.kill(session.popen.pid, signal.SIGTERM)
        session.finish(0)


@pytest.mark.services
def test_a_key_in_an_hsm(kt, acme, own_server):
    hsm = own_server("softhsm").env
    module, pin = hsm["KEYTURN_TEST_SOFTHSM"], hsm["KEYTURN_TEST_SOFTHSM_PIN"]
    kt.env |= {"SOFTHSM2_CONF": hsm["SOFTHSM2_CONF"], "MODULE": module}
    follow(kt, "docs/roots.md", "pkcs11-tool", {"keyturn --login": f"first --login --pin {pin}"})
    kt.configure("root hsm", type="pkcs11", module=module, token="first", key="root-2027", pin=pin)
    kt.run("rotate", "root", "hsm", "--run")
    assert kt.export("acme") == FILES


def test_ascetic(kt):
    peer = new_application(kt, [ORDER])
    assert follow(kt, "docs/profile-ascetic.md", "verify --all").out.count(": done") == 3
    peer.check()


@pytest.mark.services
def test_lenzeye(kt):
    application = lenzeye_site.install(kt)
    for place in lenzeye_site.SAMPLES:
        application.upload("ops@example.com", {f"album/{place}": b"photo"}, place)
    assert "would be" in follow(kt, "docs/profile-lenzeye.md", "verify --all").out
