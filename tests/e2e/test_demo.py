"""keyturn demo."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from harness import PATIENCE_SECONDS, read_tree, server, wait_until, write_tree


class Demo:
    def __init__(self, temporary, *args):
        temporary.mkdir(exist_ok=True)
        self.temporary = temporary
        self.popen = subprocess.Popen(
            [server("KEYTURN_BINARY"), "demo", *args],
            env=os.environ | {"TMPDIR": str(temporary), "KEYTURN_CONFIG": "/no/such/config"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )

    def read_until(self, start):
        assert any(line.startswith(start) for line in self.popen.stdout), self.popen.stderr.read()

    def workspace(self):
        return wait_until(lambda: next(self.temporary.glob(".keyturn-demo-*"), None), "a workspace")

    def finish(self, code):
        out, err = self.popen.communicate(timeout=PATIENCE_SECONDS * 2)
        assert self.popen.returncode == code, out + err
        assert not list(self.temporary.glob(".keyturn*"))
        wait_until(lambda: not processes_in(self.temporary), "the demo's processes to be gone")
        return out, err


def processes_in(folder):
    """Commands name the workspace, and the database server works in it."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            command = (process / "cmdline").read_bytes()
            if bytes(folder) in command or (process / "cwd").readlink().is_relative_to(folder):
                found.append(command)
    return found


@pytest.fixture
def demo(tmp_path):
    started = []

    def start(*args):
        started.append(Demo(tmp_path / "tmp", *args))
        return started[-1]

    yield start
    for running in started:
        running.popen.terminate()
        running.popen.wait(PATIENCE_SECONDS)


def test_story_fits_a_screen_even_for_an_empty_folder(demo, tmp_path):
    (tmp_path / "empty").mkdir()
    out, err = demo(tmp_path / "empty").finish(0)
    lines = out.splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert "your 0 files" in out
    assert lines[-1].startswith("Every check passed")
    assert err == ""


@pytest.mark.slow
@pytest.mark.sanitized
def test_odd_folder_that_holds_the_workspace_is_only_read(demo, tmp_path):
    own = tmp_path / "tmp"
    files = {"a b/-x": b"", "new\nline\x1b[2J": b"KTRN", "\udcff": b"x", "big": os.urandom(9 << 20)}
    write_tree(own, files)
    (own / "loop").symlink_to(".")
    (own / "dangling").symlink_to("nowhere")
    os.mkfifo(own / "pipe")

    figures = json.loads(demo("--json", own).finish(0)[0])

    assert read_tree(own) == files
    assert figures["load"]["own_files"] == len(files)
    assert figures["load"]["own_bytes"] == sum(map(len, files.values()))
    total = figures["load"]["files"] + len(files)
    assert 0 < figures["kill"]["under_new_keys"] < total == figures["kill"]["readable"]
    assert figures["resume"] == {"under_new_keys": total, "new_keys": 4}
    assert figures["check"]["files"] == figures["load"]["files"] * 2 // 3 + len(files)
    assert figures["check"]["changed"] == 0


@pytest.mark.slow
def test_ordinary_user_with_an_unreadable_file(account):
    account.call(
        "sh", "-c", "mkdir own own/shut; echo a > own/a; echo b > own/b; chmod 0 own/[bs]*"
    )
    figures = json.loads(account.run("--json", "demo", "own").out)
    assert (figures["load"]["own_files"], figures["load"]["own_skipped"]) == (1, 2)
    assert [path.name for path in account.home.iterdir()] == ["own"]


@pytest.mark.slow
def test_own_file_that_changes_meanwhile_is_no_failure(demo, tmp_path):
    write_tree(tmp_path / "own", {"log": b"1", "gone": b"2"})
    running = demo(tmp_path / "own")
    running.read_until("2.")
    (tmp_path / "own/log").write_bytes(b"12")
    (tmp_path / "own/gone").unlink()
    running.read_until("   2 more decrypt")
    running.finish(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "damage", "complaint"),
    [
        ("originals/acme/file-007", lambda old: old + b"x", "differs from the original"),
        ("objects/acme/file-007", lambda old: old[:-1], "does not authenticate"),
    ],
)
def test_failed_check_is_loud(demo, path, damage, complaint):
    running = demo()
    running.read_until("2.")
    victim = running.workspace() / path
    victim.write_bytes(damage(victim.read_bytes()))
    out, err = running.finish(1)
    assert "passed" not in out
    assert f"acme/file-007 {complaint}" in err


@pytest.mark.parametrize("moment", ["at the start", "with a worker"])
def test_repeated_ctrl_c_leaves_nothing(demo, moment):
    running = demo()
    running.workspace()
    if moment == "with a worker":
        wait_until(lambda: b"--drain" in b"".join(processes_in(running.temporary)), "the worker")

    def interrupt():
        os.killpg(running.popen.pid, signal.SIGINT)
        return running.popen.poll() is not None

    wait_until(interrupt, "the demo to end")
    assert "interrupted" in running.finish(1)[1]


def test_what_is_no_folder_is_refused(demo, tmp_path):
    assert "cannot read the folder" in demo(tmp_path / "absent").finish(2)[1]
