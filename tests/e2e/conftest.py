import os
import subprocess
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Workspace, new_database, server  # noqa: E402
from kafka_peer import Bus  # noqa: E402

SERVERS = Path(__file__).parents[2] / "scripts" / "servers"


@pytest.fixture
def workspaces(tmp_path):
    """Makes workspaces: on a database of the shared server, unless another is given."""
    made = []

    def make(database=None):
        made.append(Workspace(tmp_path / str(len(made)), database or new_database()))
        return made[-1]

    yield make
    for workspace in made:
        workspace.close()


@pytest.fixture
def kt(workspaces):
    return workspaces()


class OwnServer:
    """A server from scripts/servers that one test has to itself, and may crash."""

    def __init__(self, name, folder):
        self.script = SERVERS / name
        self.folder = folder
        exports = self.tell("start")
        listing = subprocess.check_output(["bash", "-c", f"{exports}\nenv -0"], text=True)
        self.env = dict(entry.split("=", 1) for entry in listing.split("\0") if entry)

    def tell(self, verb, *args):
        command = [self.script, verb, self.folder, *args]
        return subprocess.check_output(command, text=True, env=os.environ)


@pytest.fixture
def own_server():
    started = []
    with tempfile.TemporaryDirectory() as parent:

        def start(name):
            started.append(OwnServer(name, Path(parent) / str(len(started))))
            return started[-1]

        yield start
        for server in started:
            server.tell("stop")


@pytest.fixture
def buses():
    """Makes sets of Kafka topics: on the shared broker, unless another is given."""
    made = []

    def make(address=None, **options):
        made.append(Bus(address or server("KEYTURN_TEST_KAFKA"), **options))
        return made[-1]

    yield make
    for bus in made:
        bus.close()
