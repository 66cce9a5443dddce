"""A throwaway workspace, and the keyturn binary run in it as a user would."""

import json
import os
import random
import signal
import subprocess
import time
import uuid
from pathlib import Path

import psycopg
import pytest

PATIENCE_SECONDS = 120
SHARED_DATABASES = []


def server(variable):
    """The address that scripts/test exports for a server; the test is skipped without it."""
    if variable not in os.environ:
        pytest.skip(f"{variable} is not set; scripts/test starts the server")
    return os.environ[variable]


def new_database(conninfo=None):
    name = f"e2e_{uuid.uuid4().hex}"
    if conninfo is None:
        conninfo = server("KEYTURN_TEST_DATABASE")
        SHARED_DATABASES.append(name)
    sql(conninfo, f"CREATE DATABASE {name}")
    return f"{conninfo} dbname={name}"


def sql(conninfo, statement, values=None):
    with psycopg.connect(conninfo, autocommit=True) as connection:
        cursor = connection.execute(statement, values)
        return cursor.fetchall() if cursor.description else None


def wait_until(condition, what):
    """Polls until condition() is true, and returns its value. The limit only catches hangs."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        assert waited < PATIENCE_SECONDS, f"gave up waiting for {what}"
        time.sleep(min(0.02 + waited / 20, 0.25))
    return value


def let_the_dead_lapse(kt):
    """Does for those who come after a killed process what the passing of time would."""
    kt.sql(
        "DELETE FROM keyturn.workers;"
        "UPDATE keyturn.shards SET available_at = now() WHERE worker IS NOT NULL"
    )


def sample_files(count, seed=0, largest=3000):
    dice = random.Random(seed)
    return {
        f"d{i % 7}/f{i:05}.bin": dice.randbytes(dice.randrange(largest + 1)) for i in range(count)
    }


def write_tree(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def read_tree(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not path.is_symlink()
    }


def key_id_of(sealed):
    assert sealed[:5] == b"KTRN\x01"
    return sealed[5:21].hex()


class Result:
    def __init__(self, process):
        self.code = process.returncode
        self.bytes = process.stdout
        self.out = process.stdout.decode(errors="replace")
        self.err = process.stderr.decode(errors="replace")


class Process:
    """keyturn in the background, with all its output in a file."""

    def __init__(self, command, log_path, **options):
        self.log_path = log_path
        with log_path.open("wb") as log:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )
        self.pid = self.popen.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self):
        return self.popen.wait(PATIENCE_SECONDS)

    def kill(self):
        self.popen.kill()
        self.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log


class Workspace:
    """Starts with no waiting times, a short lease, the root "main" and the dir source "files"."""

    def __init__(self, scratch, database):
        self.binary = server("KEYTURN_BINARY")
        self.scratch = scratch
        self.folder = scratch / "workspace"
        self.objects = self.folder / "objects"
        self.database = database
        self.processes = []
        self.env = {k: v for k, v in os.environ.items() if k != "KEYTURN_CONFIG"}
        self.env["AWS_EC2_METADATA_DISABLED"] = "true"

        self.folder.mkdir(parents=True)
        self.run("init")
        self.sections = {
            "root main": {"type": "file", "path": "root.key"},
            "source files": {"type": "dir", "path": "objects"},
        }
        self.configure(
            "keyturn", database=database, key_cache=0, retire_after=0, shred_after=0, lease="2s"
        )

    def configure(self, section, **settings):
        """Sets keys of a section, which is added if need be. None removes a key."""
        merged = self.sections.get(section, {}) | settings
        self.sections[section] = {k: v for k, v in merged.items() if v is not None}
        self.write_config()

    def unconfigure(self, section):
        removed = self.sections.pop(section)
        self.write_config()
        return removed

    def write_config(self):
        lines = []
        for section, settings in self.sections.items():
            lines += [f"[{section}]", *(f"{key} = {value}" for key, value in settings.items())]
        draft = self.folder / "keyturn.ini.new"
        draft.write_text("\n".join(lines) + "\n")
        draft.replace(self.folder / "keyturn.ini")

    def command(self, args):
        return [self.binary, *(a if isinstance(a, bytes) else str(a) for a in args)]

    def run(self, *args, code=0, stdin=b"", **options):
        """Runs keyturn and checks its exit code, which may be a tuple of those allowed."""
        options = {"cwd": self.folder, "env": self.env, "timeout": PATIENCE_SECONDS} | options
        result = Result(
            subprocess.run(
                self.command(args), input=stdin, capture_output=True, check=False, **options
            )
        )
        allowed = code if isinstance(code, tuple) else (code,)
        assert result.code in allowed, f"{args}: exit {result.code}\n{result.out}\n{result.err}"
        return result

    def json(self, *args, **options):
        return json.loads(self.run("--json", *args, **options).out)

    def start(self, *args):
        log_path = self.scratch / f"process-{len(self.processes)}.log"
        self.processes.append(Process(self.command(args), log_path, cwd=self.folder, env=self.env))
        return self.processes[-1]

    def worker(self, *args):
        process = self.start("worker", *args)
        wait_until(
            lambda: "worker started" in process.log or process.popen.poll() is not None,
            "the worker to start",
        )
        assert "worker started" in process.log, process.log
        return process

    def open_put(self, tenant, name, content):
        """A put that has begun to write, and commits when the `with` block closes its input."""
        command = self.command(["put", tenant, name])
        put = subprocess.Popen(command, cwd=self.folder, env=self.env, stdin=subprocess.PIPE)
        put.stdin.write(content)
        put.stdin.flush()
        wait_until(lambda: list((self.objects / tenant).glob(".keyturn-tmp-*")), "the put to begin")
        return put

    def close(self):
        for process in self.processes:
            process.kill()
        if (self.folder / ".keyturn").exists():
            (self.folder / "stop.ini").write_text("[keyturn]\n[root main]\n")
            self.run("-c", "stop.ini", "db", "stop")

    def fresh_folder(self):
        return Path(self.scratch / uuid.uuid4().hex)

    def load(self, tenant, files, *flags):
        folder = self.fresh_folder()
        write_tree(folder, files)
        self.run("import", *flags, "--", tenant, folder)
        return files

    def export(self, tenant, *flags):
        folder = self.fresh_folder()
        self.run("export", *flags, "--", tenant, folder)
        return read_tree(folder)

    def job(self, job_id):
        return self.json("jobs", "show", job_id)

    def await_job(self, job_id, condition):
        """Waits until the job passes a test, or is in a state, and returns it."""

        def look():
            job = self.job(job_id)
            passes = condition(job) if callable(condition) else job["state"] == condition
            assert passes or job["ended_at"] is None, job
            return passes and job

        return wait_until(look, f"job {job_id} to be {condition}")

    def deks(self, tenant):
        return self.json("keys", "--", tenant)["deks"]

    def dek_states(self, tenant):
        return [key["state"] for key in self.deks(tenant)]

    def active_key_id(self, tenant):
        (key,) = [key for key in self.deks(tenant) if key["state"] == "active"]
        return key["key_id"]

    def stored(self, tenant):
        """The tenant's files in the source "files", as they are on disk."""
        return read_tree(self.objects / tenant)

    def stored_key_ids(self, tenant):
        return {key_id_of(sealed) for sealed in self.stored(tenant).values()}

    def sql(self, statement, values=None):
        return sql(self.database, statement, values)

    def connect(self):
        """A connection whose transaction lasts until the end of its `with`."""
        return psycopg.connect(self.database)

    def lock_waiters(self):
        """The statement of each connection to the database that is waiting for a lock."""
        rows = self.sql(
            "SELECT query FROM pg_stat_activity"
            " WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )
        return [statement for (statement,) in rows]
