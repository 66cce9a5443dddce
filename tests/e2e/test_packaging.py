"""What is installed beside the program. The install stage checks the Debian packages."""

import os
import subprocess
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS
from library_site import call

COMMON_FLAGS = {"--config", "--json", "--help"}


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.sanitized
def test_man_page_says_all_that_help_does(kt):
    rendering = ["groff", "-k", "-man", "-ww", "-Tutf8", "-P-cbou", "-rLL=2000n"]
    shown = call(*rendering, stdin=kt.run("manual").bytes)
    assert shown.err == ""
    page = squeezed(shown.out)
    for command in kt.json("help"):
        parts = ["keyturn", command["name"], command["operands"], command["summary"] + "."]
        parts.append(command["details"])
        for flag in command["flags"]:
            parts += ["--" + flag["name"], flag["value"], flag["help"]]
        parts += ["Example: keyturn", command["example"]]
        assert squeezed(" ".join(filter(None, parts))) in page


def test_bash_is_offered_every_command_and_flag(kt):
    wanted = {"": {"help"}}
    for command in kt.json("help"):
        words = command["name"].split()
        for count, word in enumerate(words):
            wanted.setdefault("".join(f"{w} " for w in words[:count]), set()).add(word)
        flags = {"--" + flag["name"] for flag in command["flags"]}
        wanted[f"{command['name']} acme -"] = flags | COMMON_FLAGS
    wanted |= {
        "-c jobs --json rotate k": {"kek"},
        "--config = jobs help rotate k": {"kek"},
        "shred acme --reason -": set(),
        "shred -- -": set(),
        "put acme ": set(),
    }
    script = kt.run("completion", "bash").out
    for line in wanted:
        words = " ".join(f"'{word}'" for word in ["keyturn", *line.split(" ")])
        script += f"COMP_WORDS=({words}) COMP_CWORD={line.count(' ') + 1}\n"
        script += '_keyturn; echo "${COMPREPLY[*]}"\n'
    answers = call("bash", "-u", stdin=script.encode()).out.splitlines()
    assert {
        line: set(answer.split()) for line, answer in zip(wanted, answers, strict=True)
    } == wanted


SHELLS = {
    "bash": (["bash", "--norc", "-i"], "source _keyturn"),
    "zsh, sourced": (["zsh", "-f", "-i"], "autoload compinit; compinit -uD; source ./_keyturn"),
    "zsh, installed": (["zsh", "-f", "-i"], "fpath+=($PWD); autoload compinit; compinit -uD"),
}


@pytest.mark.parametrize("way", SHELLS)
def test_tab_completes_in_a_real_shell(kt, way):
    shell, setup = SHELLS[way]
    (kt.folder / "_keyturn").write_text(kt.run("completion", shell[0]).out)
    lines = [
        setup + '; keyturn() { echo "$*" >>typed; }',
        "keyturn rot\tint\t--dry\t",
        "keyturn -c keyturn.i\tstat\t",
        "exit",
    ]
    keyboard, terminal = os.openpty()
    streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    env = {"PATH": os.environ["PATH"], "HOME": str(kt.folder), "TERM": "vt100"}
    os.write(keyboard, "".join(f"{line}\n" for line in lines).encode())
    subprocess.run(
        ["setsid", "--ctty", "--wait", *shell],
        cwd=kt.folder,
        env=env,
        timeout=PATIENCE_SECONDS,
        check=True,
        **streams,
    )
    os.close(keyboard)
    os.close(terminal)
    typed = (kt.folder / "typed").read_text()
    assert typed == "rotate intermediate --dry-run\n-c keyturn.ini status\n"


@pytest.mark.parametrize("command", ["worker", "serve"])
def test_unit_is_sound_and_confined(kt, tmp_path, command):
    name = f"keyturn-{command}.service"
    text = (Path(kt.binary).parent / "packaging" / name).read_text()
    assert f"\nExecStart=keyturn {command}\n" in text
    kt.run("help", command)

    unit = tmp_path / name
    unit.write_text(text.replace("ExecStart=keyturn", f"ExecStart={kt.binary}"))
    checked = call("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", unit)
    assert name not in checked.out + checked.err
    call("systemd-analyze", "security", "--offline=yes", "--threshold=25", unit)
