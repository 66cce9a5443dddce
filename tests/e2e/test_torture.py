"""The short torture run, and proof that it notices when a safeguard is taken out."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from faults import KINDS as FAULTS
from harness import server
from orders import KINDS
from proceedings import PROMISES

pytestmark = [pytest.mark.services, pytest.mark.slow]

TESTS = Path(__file__).parents[1]


def torture(tmp_path, *args, code):
    """As scripts/torture, but on this run's binary and Ceph."""
    server("KEYTURN_TEST_RGW")
    env = {"PYTHONPATH": f"{TESTS / 'e2e'}:{TESTS / 'servers'}", "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-B", TESTS / "torture/torture.py", "--seed", "1", *args]
    done = subprocess.run(
        command, env=os.environ | env, capture_output=True, text=True, check=False
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def test_every_promise_holds_through_every_kind_of_fault(tmp_path):
    server("KEYTURN_TEST_KAFKA")
    report = torture(tmp_path, code=0)
    counted = set(re.findall(r"^ +[\d,]+  (.*)$", report, re.M))
    assert counted >= FAULTS.keys()
    assert counted >= {f"{kind}, {way}" for kind in KINDS for way in ("command line", "kafka")}
    assert counted >= {f"{number}: {promise}" for number, promise in PROMISES.items()}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "safeguard, fault, evidence",
    [
        ("compare-and-swap", "race-in-folder", "promise 2 is broken .* in files "),
        ("compare-and-swap", "race-in-bucket", "promise 2 is broken .* in uploads "),
        ("compare-and-swap", "race-in-table", "promise 2 is broken .* in secrets "),
        ("work-before-checkpoint", "sigkill-within-page", "promise 5 is broken .* missed stage/"),
    ],
    ids=lambda text: text.split()[0],
)
def test_a_missing_safeguard_is_caught(tmp_path, safeguard, fault, evidence):
    report = torture(tmp_path, "--sabotage", safeguard, "--only", fault, code=1)
    assert f"#1 {fault}" in report
    assert re.search(f"^seed 1: FAILED .*: {evidence}", report, re.M), report


def test_the_disk_can_be_full_where_nothing_can_be_mounted(tmp_path):
    report = torture(tmp_path, "--no-mount", "--only", "disk-full", code=0)
    assert "disk: preloaded ENOSPC" in report
    assert "after a full disk" in report
