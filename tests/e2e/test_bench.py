"""The benchmark runs, at a size that says nothing about speed, and its checks can fail."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from harness import server

TESTS = Path(__file__).parents[1]


def bench(*cases, **variables):
    server("KEYTURN_BINARY")
    paths = os.pathsep.join(str(TESTS / folder) for folder in ("e2e", "servers"))
    command = [sys.executable, TESTS / "bench" / "bench.py", "--runs=1", "--scale=0.002", *cases]
    env = os.environ | {"PYTHONPATH": paths} | variables
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)


@pytest.mark.slow
@pytest.mark.services
def test_every_case_gives_its_figures():
    done = bench()
    assert done.returncode == 0, done.stderr
    for words in (
        "beside cp",
        "beside GET and PUT",
        "beside one UPDATE",
        "root calls",
        "8 workers",
        "beside /healthz",
    ):
        assert words in done.stdout


@pytest.mark.slow
@pytest.mark.services
def test_a_rotation_that_only_claims_to_be_done_is_caught(tmp_path):
    cheat = tmp_path / "keyturn"
    cheat.write_text(
        f"""#!/bin/sh
        case "$*" in *rotate*--run)
            '{server("KEYTURN_BINARY")}' "$@" --lazy >/dev/null
            exec echo '{{"state": "done", "counts": {{"rewritten": 100}}}}' ;;
        esac
        exec '{server("KEYTURN_BINARY")}' "$@"
        """
    )
    cheat.chmod(0o755)
    done = bench("small-files", KEYTURN_BINARY=str(cheat))
    assert done.returncode == 1 and "in check_rotated" in done.stderr
