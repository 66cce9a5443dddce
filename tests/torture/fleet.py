"""Every keyturn process of a run: the workers, which are replaced when they die, and commands."""

import itertools
import signal
import threading
from pathlib import Path

from harness import Process

WORKERS = 3
UNREACHABLE = 5


class Fleet:
    def __init__(self, rig):
        self.rig = rig
        self.run = rig.run
        self.logs = rig.folder / "logs"
        self.logs.mkdir()
        self.serial = itertools.count(1)
        self.lock = threading.Lock()
        self.processes = []
        self.workers = []

    def start(self, *args, logs=None):
        kt = self.rig.kt
        log_path = (logs or self.logs) / f"{next(self.serial):05}-{args[0]}.log"
        with self.lock:
            self.run.pause(0)
            process = Process(kt.command(args), log_path, cwd=kt.folder, env=kt.env)
            self.processes = [*self.living(), process]
        return process

    def living(self):
        return [process for process in self.processes if process.popen.poll() is None]

    def finish(self, process):
        """Returns its exit code. The only signal that may end it is the one that faults send."""
        self.run.wait_until(lambda: process.popen.poll() is not None, process.popen.args, 0.01)
        code = process.popen.returncode
        assert code in (-signal.SIGKILL, *range(7)), f"{process.log_path}: exit {code}"
        return code

    def answer(self, *args, logs=None):
        """Repeats a command that faults have cut short, and returns its exit code and output."""

        def attempt():
            process = self.start(*args, logs=logs)
            code = self.finish(process)
            return code not in (-signal.SIGKILL, UNREACHABLE) and (code, process)

        code, process = self.run.wait_until(attempt, f"an answer to {args}", every=0.2)
        return code, process.log

    def keep_workers(self):
        self.workers = [self.start("worker", "--threads", 2) for _ in range(WORKERS)]
        while True:
            for place, worker in enumerate(self.workers):
                code = worker.popen.poll()
                if code is not None:
                    assert code in (-signal.SIGKILL, UNREACHABLE), f"exit {code}: {worker.log}"
                    self.workers[place] = self.start("worker", "--threads", 2)
            self.run.pause(0.2)

    def holders(self):
        """The processes that hold a shard now."""
        rows = self.rig.ledger.sql(
            "SELECT w.name FROM keyturn.shards s JOIN keyturn.workers w ON w.id = s.worker"
        )
        pids = {int(name.rpartition(":")[2]) for (name,) in rows}
        return [process for process in self.living() if process.pid in pids]

    def arguments(self):
        """Of each process, as anyone on the machine can read them."""
        for process in self.living():
            try:
                yield Path(f"/proc/{process.pid}/cmdline").read_bytes()
            except OSError:
                pass

    def close(self):
        with self.lock:
            for process in self.processes:
                process.kill()
