"""What a person sees on a real pseudo-terminal, and what a pipe is spared."""

import re
import signal

import pytest
from harness import sample_files

ERASE = "\x1b[K"
BAR = r"job \d+: \w+ (\[[#.]+\])? *\d+% .*/s  .* left"


SLOW_ROTATION = ["rotate", "dek", "acme", "--run", "--id", "slow", "--max-items-per-second", 10]


@pytest.mark.sanitized
@pytest.mark.parametrize("columns", [80, 50])
def test_bar_shows_rate_and_time_left_and_then_goes(kt, terminal, columns):
    kt.load("acme", sample_files(600))
    session = terminal(*SLOW_ROTATION, columns=columns)
    session.expect(BAR)
    kt.run("jobs", "cap", "slow", "--max-items-per-second", 0)

    *frames, result = session.finish(0).split(ERASE)
    assert all(frame.startswith("\r") and len(frame) <= columns for frame in frames)
    assert frames[-1] == "\r"
    assert "600 " in result
    assert "done" in result


def test_ctrl_c_clears_the_bar_and_says_how_to_go_on(kt, terminal):
    kt.load("acme", sample_files(600))
    session = terminal(*SLOW_ROTATION)
    session.expect(BAR)
    session.popen.send_signal(signal.SIGINT)
    assert "keyturn jobs resume 1 --run" in session.finish(6).split(f"\r{ERASE}")[-1]


def test_pipe_gets_no_bar(kt):
    kt.load("acme", sample_files(15))
    result = kt.run(*SLOW_ROTATION, env=kt.env | {"TERM": "xterm"})
    assert result.err == ""
    assert result.out.replace("\n", "").isprintable()


def test_shred_asks_for_the_name(kt, terminal):
    kt.load("Zoë", {"a": b"1"})
    for keys, code in [("yes\n", 3), ("zoë\n", 3), ("\x04", 3), ("Zoë\n", 0)]:
        assert kt.json("jobs", "list") == []
        session = terminal("shred", "Zoë", "--reason", "asked", "--run")
        session.expect("Type the tenant's name")
        session.type(keys)
        session.finish(code)
    kt.run("get", "Zoë", "a", code=4)


def test_only_text_is_shown(kt, terminal):
    unfit = {"binary": b"\x00\x01", "escape": b"\x1b[2J", "latin": b"\xe9", "c1": b"\xc2\x9b"}
    kt.load("acme", unfit | {"text": "€\t1\n".encode() * 30000})
    assert terminal("get", "acme", "text").finish(0) == "€\t1\r\n" * 30000
    for name in unfit:
        shown = terminal("get", "acme", name).finish(2)
        assert re.fullmatch(r"keyturn: [ -~]*not text[ -~\r\n]*", shown)


def test_reports_fit_80_columns(kt, terminal):
    kt.load("acme-industries", sample_files(1200))
    kt.run("rotate", "dek", "acme-industries", "--run")
    kt.run("rotate", "intermediate")
    for line in ["status", "jobs list", "jobs show 1", "keys acme-industries", "root list"]:
        shown = terminal(*line.split()).finish(0)
        assert max(map(len, shown.splitlines())) <= 80, shown


@pytest.mark.sanitized
@pytest.mark.parametrize("columns", [80, 50])
def test_live_view_fits_and_follows_the_work(kt, terminal, columns):
    wide = "株式会社" * 10
    kt.load("acme", sample_files(600))
    kt.load(wide, {"a": b"1"})
    session = terminal("status", "--watch", columns=columns)
    session.await_screen("0 workers; no open jobs$")

    kt.run(*(word for word in SLOW_ROTATION if word != "--run"))
    kt.run("jobs", "pause", kt.json("verify", wide)["id"])
    for _ in range(25):
        kt.run("verify", "acme")
    worker = kt.worker("--threads", 2)
    lines = session.await_screen(r"\d+% .*/s  .* left").splitlines()
    assert "1 worker; jobs: 1 running" in lines[0] and len(lines) == 23
    assert re.match(r" ?[0-2]/2  ", lines[3].lstrip())
    assert lines[6].split()[:3] == ["1", "rotate-dek", "acme"]
    assert re.match(r" 2  verify +(株式会社)+.?.?.?…", lines[8])
    assert lines[-1] == "… and 12 more"

    kt.run("jobs", "cap", "slow", "--max-items-per-second", 0)
    assert "acme" not in session.await_screen("jobs: 1 paused\n")
    worker.stop()
    session.type("\x03")
    session.finish(0)
