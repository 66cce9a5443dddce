"""What the cases stand on: servers, workspaces at default settings, data, and checks."""

import contextlib
import json
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import Workspace, key_id_of, new_database, sql
from measure import timed
from own_server import OwnServer
from tink_peer import data_key

HERE = Path(__file__).parent
TENANT = "acme"
KIB = 1 << 10
MIB = 1 << 20
SAMPLE_SIZE = 50


class Stage(contextlib.ExitStack):
    """One case's folder and servers, all gone when its `with` ends."""

    def __init__(self, parent, runs, scale):
        super().__init__()
        self.runs = runs
        self.scale = scale
        self.parent = parent
        self.postgres_folder = self.folder() / "postgres"
        self.postgres = self.server("postgres", self.postgres_folder)["KEYTURN_TEST_DATABASE"]
        sql(self.postgres, "ALTER SYSTEM SET fsync = on")
        sql(self.postgres, "SELECT pg_reload_conf()")

    def count(self, usual, least=1):
        return max(round(usual * self.scale), least)

    def folder(self, parent=None):
        made = tempfile.TemporaryDirectory(prefix="keyturn-bench-", dir=parent or self.parent)
        return Path(self.enter_context(made))

    def server(self, name, folder=None):
        started = OwnServer(name, folder or self.folder() / name)
        self.callback(started.tell, "stop")
        return started.env

    def slow_store(self):
        """The address of an S3 stand-in that can add a delay to each request."""
        command = [sys.executable, HERE / "slow_store.py", self.folder()]
        process = self.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        self.callback(process.kill)
        return process.stdout.readline().strip()

    def workspace(self):
        kt = Workspace(self.folder(), new_database(self.postgres))
        self.callback(kt.close)
        kt.configure("keyturn", lease=None, key_cache=None, retire_after=None, shred_after=None)
        kt.env |= {"AWS_ACCESS_KEY_ID": "testaccess", "AWS_SECRET_ACCESS_KEY": "testsecret"}
        assert kt.sql("SHOW fsync") == [("on",)]
        return kt


class Dataset:
    """Items whose content follows from their number, a thousand to a folder."""

    def __init__(self, count, size):
        self.count = count
        self.size = size
        self.noise = random.Random(size).randbytes(size)

    def __str__(self):
        unit, name = (MIB, "MiB") if self.size >= MIB else (KIB, "KiB")
        size = f"{self.size // unit} {name}" if self.size >= KIB else f"{self.size} B"
        return f"{self.count:,} × {size}"

    def name(self, number):
        return f"{number // 1000:04}/{number:08}"

    def content(self, number):
        return number.to_bytes(8) + self.noise[8:]

    def write(self, folder, encode=bytes):
        for number in range(self.count):
            path = folder / self.name(number)
            if number % 1000 == 0:
                path.parent.mkdir(parents=True)
            path.write_bytes(encode(self.content(number)))
        return folder

    def load(self, kt, *flags):
        plain = self.write(kt.fresh_folder())
        kt.run("import", *flags, TENANT, plain, timeout=None)
        shutil.rmtree(plain)

    def sample(self):
        return random.sample(range(self.count), min(self.count, SAMPLE_SIZE))


def run_job(kt, *args, rewrites):
    """Times a job from the start of its command to the end, and checks what it says it did."""
    usage = timed(kt.command(["--json", *args, "--run"]), cwd=kt.folder, env=kt.env)
    job = json.loads(usage.output)
    assert (job["state"], job["counts"]["rewritten"]) == ("done", rewrites), job
    return usage


def check_rotated(kt, data, old_key_id, heads, read):
    """Every item names a new key, and a sample opens under it with Tink. `read` takes a number."""
    key = data_key(kt, TENANT)
    assert key.id != old_key_id
    assert [key_id_of(head) for head in heads] == [key.id] * data.count
    for number in data.sample():
        assert key.open(read(number)) == data.content(number)


def rotation(kt, data, heads, read):
    """A contender that rotates the data's key. `heads` gives the start of every item."""

    def rotate():
        old_key_id = kt.active_key_id(TENANT)
        usage = run_job(kt, "rotate", "dek", TENANT, rewrites=data.count)
        check_rotated(kt, data, old_key_id, heads(), read)
        return usage

    return rotate
