import contextlib
import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

pytest.register_assert_rewrite("harness", "profile_contract")

from harness import (  # noqa: E402
    PATIENCE_SECONDS,
    SHARED_DATABASES,
    Result,
    Workspace,
    new_database,
    server,
    sql,
)
from kafka_peer import Bus  # noqa: E402
from own_server import OwnServer  # noqa: E402
from pseudo_terminal import Terminal  # noqa: E402


@pytest.fixture(autouse=True)
def drop_databases():
    """They would come to gigabytes. One that holds a prepared transaction has to stay."""
    earlier = len(SHARED_DATABASES)
    yield
    while len(SHARED_DATABASES) > earlier:
        statement = f"DROP DATABASE IF EXISTS {SHARED_DATABASES.pop()} WITH (FORCE)"
        with contextlib.suppress(psycopg.errors.ObjectInUse):
            sql(server("KEYTURN_TEST_DATABASE"), statement)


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


@pytest.fixture
def terminal(kt):
    with contextlib.ExitStack() as opened:

        def start(*args, columns=80):
            return opened.enter_context(Terminal(kt, kt.command(args), columns))

        yield start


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


class Account:
    """Runs keyturn as one user, in a home that nobody else can enter."""

    def __init__(self, parent, user):
        self.binary = shutil.copy(server("KEYTURN_BINARY"), parent)
        self.home = parent / "home"
        self.home.mkdir(mode=0o700)
        self.identity = {}
        if user.pw_uid != os.geteuid():
            os.chown(self.home, user.pw_uid, user.pw_gid)
            self.identity = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        self.env = {"PATH": "/usr/bin:/bin", "HOME": str(self.home), "TMPDIR": str(self.home)}

    def call(self, *command, code=0, stdin=b"", cwd=None):
        options = {"cwd": cwd or self.home, "env": self.env, "timeout": PATIENCE_SECONDS}
        result = Result(
            subprocess.run(
                command, input=stdin, capture_output=True, check=False, **options, **self.identity
            )
        )
        assert result.code == code, f"{command}: exit {result.code}\n{result.out}\n{result.err}"
        return result

    def run(self, *args, **options):
        return self.call(self.binary, *args, **options)


@pytest.fixture
def account(request):
    """An ordinary user's, or root's if it is parametrized with "root"."""
    wants_root = getattr(request, "param", None) == "root"
    if wants_root and os.geteuid() != 0:
        pytest.skip("needs root")
    steps_down = os.geteuid() == 0 and not wants_root
    with tempfile.TemporaryDirectory() as parent:
        Path(parent).chmod(0o755)
        user = pwd.getpwnam("nobody") if steps_down else pwd.getpwuid(os.geteuid())
        made = Account(Path(parent), user)
        yield made
        for private in made.home.rglob(".keyturn"):
            made.run("db", "stop", cwd=private.parent)
