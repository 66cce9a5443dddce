"""What the threads of a run share: its counts, its first failure, and the way to wait."""

import collections
import random
import threading
import time

# It only catches hangs.
PATIENCE_SECONDS = 300

PROMISES = {
    1: "readable at every instant",
    2: "the application's write wins",
    3: "damage is never laundered",
    4: "no key dies on a guess",
    5: "work is never lost or doubled",
    6: "erasure is told truthfully",
    7: "secrets stay in memory",
}


class Broken(Exception):
    def __init__(self, promise, evidence):
        super().__init__(f"promise {promise} is broken ({PROMISES[promise]}): {evidence}")


class Over(Exception):
    """Another thread has failed, or the run was interrupted."""


class Proceedings:
    def __init__(self, seed):
        self.seed = seed
        self.began = time.monotonic()
        self.counts = collections.defaultdict(collections.Counter)
        self.faults = []
        self.failure = None
        self.lock = threading.Lock()
        self.is_over = threading.Event()
        self.threads = []

    def dice(self, purpose):
        return random.Random(f"{self.seed} {purpose}")

    def seconds(self):
        return time.monotonic() - self.began

    def count(self, heading, what, number=1):
        with self.lock:
            self.counts[heading][what] += number

    def require(self, promise, holds, evidence):
        self.count("checks", f"{promise}: {PROMISES[promise]}")
        if not holds:
            raise Broken(promise, evidence)

    def pause(self, seconds):
        if self.is_over.wait(seconds):
            raise Over

    def wait_until(self, condition, what, every=0.05):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (value := condition()):
            if time.monotonic() > deadline:
                raise Broken(5, f"waited {PATIENCE_SECONDS} seconds in vain for {what}")
            self.pause(every)
        return value

    def spawn(self, function, *args):
        def guarded():
            try:
                function(*args)
            except Over:
                pass
            except Exception as fault:
                self.fail(fault)

        self.threads.append(threading.Thread(target=guarded, daemon=True))
        self.threads[-1].start()
        return self.threads[-1]

    def fail(self, fault):
        with self.lock:
            if not self.is_over.is_set():
                self.failure = fault
                self.is_over.set()

    def join(self, threads):
        while any(thread.is_alive() for thread in threads):
            self.pause(0.05)
        self.pause(0)

    def end(self):
        self.is_over.set()
        for thread in self.threads:
            thread.join(PATIENCE_SECONDS)
