"""The command line as a user meets it: help, JSON, exit codes, mistakes and odd names."""

import json
import os
import shlex
import subprocess

import pytest
from harness import read_tree, write_tree


def refused(kt, *args, code=2, **options):
    """Returns what a mistake earns: one line, a hint, and nothing on stdout."""
    result = kt.run(*args, code=code, **options)
    lines = result.err.splitlines()
    assert result.out == ""
    assert [line.split(": ")[0] for line in lines] == ["keyturn", "hint"], result.err
    return result.err


def test_every_command_has_help_that_fits_a_terminal(kt):
    overview = kt.run("help").out
    assert overview == kt.run("--help").out
    pages = [overview, kt.run("help", "jobs").out]
    for command in kt.json("help"):
        words = command["name"].split()
        page = kt.run("help", *words).out
        assert f"\n  {command['name']} " in overview
        assert page == kt.run(*words, "-h").out
        assert page.endswith(f"example:\n  keyturn {command['example']}\n")
        assert all(f"--{flag['name']}" in page for flag in command["flags"])
        pages.append(page)
    assert [line for page in pages for line in page.splitlines() if len(line) > 80] == []


TOUR = """
    manual; completion bash; completion zsh
    version; init other; keygen next.key; db migrate; put acme a keyturn.ini; get acme a copy
    export acme out; import globex out; datakey acme; keys acme; rotate dek acme --dry-run
    rotate dek acme --id first; jobs pause first; jobs cap first --max-items-per-second 0
    jobs resume first; worker --drain; jobs watch first; jobs retry first --run; jobs show first
    rotate kek --all --id second; jobs cancel second; jobs list; rotate intermediate --run
    rotate root next --run; encrypt acme --run; verify acme --run; retire acme --run
    shred globex --reason asked --yes --run; status; root list; source list; doctor
    slot add acme recovery --phrase-file words; recover acme --phrase-file words --dry-run
    slot list; slot remove acme recovery
    hold add acme --reason case; hold list; hold remove acme --reason closed; receipt show globex
    receipt public-key; receipt publish; audit list; audit verify; source forget files
    key create acme tokens --purpose sign; key set acme tokens --max-age 30d; key list acme
    secret put acme s keyturn.ini; secret get acme s copy; secret list acme; secret delete acme s
    copies rewritten acme --reason moved
    source mark files; serve --routes; db stop
"""


@pytest.mark.sanitized
@pytest.mark.parametrize("as_json", [False, True])
def test_tour_of_the_commands(kt, as_json):
    kt.configure("root next", type="file", path="next.key")
    kt.configure("source files", plaintext="allow")
    for line in TOUR.strip().replace("\n", ";").split(";"):
        if as_json:
            assert isinstance(kt.json(*shlex.split(line)), dict | list), line
        else:
            is_quiet = line.strip().startswith(("get ", "secret get ", "worker "))
            assert kt.run(*shlex.split(line)).out or is_quiet, line


def test_every_command_reports_a_mistake_as_one_document(kt):
    for command in kt.json("help"):
        answer = kt.json(*command["name"].split(), "--no-such-flag", code=2)
        assert answer["status"] == "usage"
        assert "--no-such-flag" in answer["error"]


@pytest.mark.sanitized
def test_exit_codes(kt):
    def check(code, line):
        kt.run(*line.split(), code=code)
        kt.json(*line.split(), code=code)

    kt.load("acme", {"a": b"1", "b": b"2"})
    (kt.objects / "acme/b").write_bytes(b"junk")
    check(0, "get acme a out")
    check(1, "get acme b out")
    check(1, "verify acme --run")
    check(1, "export acme folder")
    check(2, "get acme")
    check(2, "-c absent.ini status")
    check(3, "keygen root.key")
    check(3, "shred acme --reason unconfirmed")
    for line in ["get acme c out", "keys nobody", "jobs show 999", "rotate dek nobody"]:
        check(4, line)
    check(4, f"datakey acme --id {'0' * 32}")

    kt.configure("keyturn", shred_after="1h")
    check(6, "shred acme --reason asked --yes --run --id later")
    kt.configure("keyturn", database="host=/nonexistent/keyturn-test", patience=0)
    check(5, "status")


def test_result_that_cannot_be_written_is_a_failure(kt):
    kt.load("acme", {"a": b"1"})
    for args in [["status"], ["help"], ["get", "acme", "a"], ["datakey", "acme"]]:
        with open("/dev/full", "wb") as full:
            done = subprocess.run(
                kt.command(args), cwd=kt.folder, stdout=full, stderr=subprocess.PIPE, check=False
            )
        assert (done.returncode, b"standard output" in done.stderr) == (1, True)


@pytest.mark.sanitized
def test_slips_get_a_suggestion(kt):
    for line, advice in {
        "": "keyturn demo",
        "rotat dek": "`keyturn rotate`",
        "rotate dke acme": "`keyturn rotate dek`",
        "jobs lsit": "`keyturn jobs list`",
        "rotate": "`keyturn help rotate`",
        "verify acme --dryrun": "--dry-run",
        "--run verify acme": "after the command",
        "put acme": "keyturn put acme",
        "rotate dek": "keyturn rotate dek acme",
        "rotate dek acme --offline": "needs --run",
        "get acme a --source file": '"file"',
        "--json=1 status": "takes no value",
        "keys -5": "put --",
    }.items():
        assert advice in refused(kt, *line.split()), line


def test_tenant_may_look_like_a_flag(kt):
    for tenant in ["-5", "--json", "help"]:
        kt.run("put", "--", tenant, "-n", stdin=tenant.encode())
        assert kt.json("rotate", "dek", "--run", "--", tenant)["counts"]["rewritten"] == 1
        assert kt.run("get", "--", tenant, "-n").out == tenant


@pytest.mark.sanitized
def test_bad_names_change_nothing(kt):
    for tenant in ["", ".", "..", "a/b", "a\nb", "a\x1b[2J", b"\xff", "x" * 129, "é" * 65]:
        for args in [["put", tenant, "a"], ["datakey", tenant], ["encrypt", tenant]]:
            assert "\x1b" not in refused(kt, *args)
    for name in ["", "/a", "../a", "a/../../b", "a//b", "a/", ".", "x" * 256, "a/" * 5000 + "b"]:
        refused(kt, "put", "acme", name)
    refused(kt, "put", "acme", "a", "--key", "a\tb")

    assert list(kt.objects.iterdir()) == []
    assert kt.json("status")["tenants"] == []
    assert kt.json("jobs", "list") == []


@pytest.mark.sanitized
def test_names_are_escaped_when_printed(kt):
    name = b"a\x1b[2J\n\xff\xe2\x80\xaeb"
    shown = r"a\x1b[2J\n\xff\u202eb"
    tenant = "left\u202eright"
    assert shown in kt.run("put", tenant, name, stdin=b"x").out
    assert kt.run("get", tenant, name).out == "x"
    (kt.objects / tenant / os.fsdecode(name)).write_bytes(b"junk")

    for args in [
        ["verify", tenant, "--run", "--id", "check", "--reason", "why\u202e"],
        ["jobs", "show", "check"],
        ["get", tenant, name, "out"],
        ["export", tenant, "folder"],
        ["put", tenant, "a", name],
        [name],
    ]:
        result = kt.run(*args, code=(0, 1, 2))
        assert shown in result.out + result.err
        assert (result.out + result.err).replace("\n", "").isprintable()
        document = kt.run("--json", *args, code=result.code).bytes
        assert document.isascii()
        assert "\\u001b[2J" in json.dumps(json.loads(document))
    assert r"left\u202eright" in kt.run("status").out


def test_limits_are_named(kt):
    kt.load("acme", {"a": b"1"})
    for args, limit in [
        (["verify", "acme", "--reason", "x" * 4097], "4096"),
        (["verify", "acme", "--id", "x" * 129], "128"),
        (["worker", "--threads", "129"], "128"),
        (["jobs", "list", "--limit", "9" * 30], "1000000"),
        (["verify", "acme", "--max-bytes-per-second", "9" * 30], "64KiB"),
    ]:
        assert limit in refused(kt, *args).replace(",", "")
    assert "limit" in kt.run("-c", "/dev/zero", "status", code=2).err
    assert "limit" in kt.run("verify", "--from", "/dev/zero", code=2).err
    kt.configure("root main", path="/dev/zero")
    assert "limit" in kt.run("put", "acme", "b", code=2).err
    assert kt.json("jobs", "list") == []


def test_config_is_found_by_flag_then_variable_then_folder(workspaces):
    here, by_variable, by_flag = everywhere = [workspaces() for _ in range(3)]
    for number, kt in enumerate(everywhere):
        kt.run("put", "acme", "a", stdin=str(number).encode())
    env = here.env | {"KEYTURN_CONFIG": str(by_variable.folder / "keyturn.ini")}
    relative = os.path.relpath(by_flag.folder / "keyturn.ini", here.folder)

    assert here.run("get", "acme", "a").out == "0"
    assert here.run("get", "acme", "a", env=env).out == "1"
    here.run("-c", relative, "get", "acme", "a", "out", env=env)
    assert (here.folder / "out").read_text() == "2"
    assert "keyturn init" in refused(here, "status", cwd=here.scratch)


def test_init_and_keygen_never_overwrite(kt):
    kt.run("init", "a/b")
    made = kt.folder / "a/b"
    assert sorted(path.name for path in made.iterdir()) == ["keyturn.ini", "objects", "root.key"]
    assert (made / "root.key").stat().st_mode & 0o777 == 0o600
    before = read_tree(made)

    refused(kt, "init", "a/b", code=3)
    refused(kt, "keygen", "a/b/root.key", code=3)
    (made / "link.key").symlink_to("nowhere")
    refused(kt, "keygen", "a/b/link.key", code=3)
    (made / "keyturn.ini").unlink()
    assert kt.json("init", "a/b")["root_key_is_new"] is False
    assert read_tree(made) == before

    write_tree(kt.folder / "c", {"root.key": b"no key"})
    kt.run("init", "c", code=2)
    assert read_tree(kt.folder / "c") == {"root.key": b"no key"}
