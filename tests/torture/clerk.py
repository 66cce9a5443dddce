"""Orders a job as an operator would, more than once, and sees it through to its end."""

import itertools
import json
import re
import time

from kafka.errors import KafkaError
from orders import command_for

WAYS = ["kafka", "command line", "command line, --run"]
REFUSED = 3

# A job may end badly for these reasons alone. Any other fault must only delay it.
NO_SPACE = "No space left on device"
LATE = "the application wrote it after its key had expired"
EXCUSES = {
    "a full disk": NO_SPACE,
    "one object that kept failing": "injected",
    "an item that kept changing": "on each of 10 tries",
    "an item under an old key": "is still under",
    "a write that was still open": "has been open for",
    "a write that outlasted its key": LATE,
}


class Clerk:
    def __init__(self, rig, fleet):
        self.rig = rig
        self.run = rig.run
        self.fleet = fleet
        self.serial = itertools.count(1)
        self.ordered = {}

    def request(self, kind, **fields):
        return {"id": f"{kind}-{next(self.serial)}", "kind": kind, **fields}

    def look(self, request):
        rows = self.rig.ledger.sql(
            "SELECT ended_at FROM keyturn.jobs WHERE request_id = %s", [request["id"]]
        )
        assert len(rows) <= 1
        return rows

    def end_of(self, request):
        return next(iter(self.look(request)), [None])[0]

    def send(self, request, dice):
        with self.rig.bus_lock:
            try:
                self.rig.bus.send(request, partition=dice.randrange(self.rig.bus.partitions))
            except KafkaError:
                return False
        self.run.count("requests", "sent through Kafka")
        return True

    def submit(self, request, way, dice):
        """Returns when the request was first made, once the ledger has it."""
        ordered_at = time.monotonic()
        self.ordered[request["id"]] = request
        if way == "kafka":
            for _ in range(dice.choice([1, 2])):
                self.run.wait_until(lambda: self.send(request, dice), "the broker")
            self.run.wait_until(lambda: self.look(request), f"{request} to reach the ledger", 0.1)
        else:
            self.command(request, *["--run"] * way.endswith("--run"))
        self.run.count("jobs", f"{request['kind']}, {way.removesuffix(', --run')}")
        return ordered_at

    def command(self, request, *flags):
        def attempt():
            code, output = self.fleet.answer(*command_for(request), *flags)
            self.run.count("requests", "given as a command")
            is_known = self.look(request)
            self.run.require(5, is_known or NO_SPACE in output, f"{request}: exit {code}: {output}")
            return is_known

        self.run.wait_until(attempt, f"{request} to be taken", 0.2)

    def repeat(self, request, dice):
        """After the end: the same request must do nothing, and another with its id be refused."""
        if self.rig.bus and dice.random() < 0.3:
            self.run.wait_until(lambda: self.send(request, dice), "the broker")
        if dice.random() < 0.2:
            self.command(request)
        if dice.random() < 0.1:
            code, output = self.fleet.answer("verify", "--all", "--id", request["id"])
            self.run.require(5, code == REFUSED, f"a used id gives exit {code}: {output}")

    def result(self, request):
        self.run.wait_until(lambda: self.end_of(request), f"the end of {request}", 0.1)
        code, output = self.fleet.answer("--json", "jobs", "show", request["id"])
        assert code == 0, output
        return json.loads(output[re.search(r"^\{", output, re.M).start() :])

    def retry(self, request):
        ended_at = self.end_of(request)

        def attempt():
            self.fleet.finish(self.fleet.start("jobs", "retry", request["id"]))
            return self.end_of(request) != ended_at

        self.run.wait_until(attempt, f"a retry of {request}", 0.2)

    def excuse(self, job, problem):
        excuse = next((name for name, text in EXCUSES.items() if text in problem), None)
        self.run.require(5, excuse, f"{job['request_id']} ended {job['state']}: {problem}")
        return excuse

    def describe(self, failure):
        item = (failure["tenant"], failure["source"], failure["name"])
        is_late = item in self.rig.late_writes and "destroyed" in failure["error"]
        return f"{item}: {LATE if is_late else failure['error']}"

    def problems(self, job, is_expected):
        """What went wrong, apart from the failures that is_expected knows."""
        found = [self.describe(failure) for failure in job["failures"] if not is_expected(failure)]
        if job["state"] != "done" and not job["failures"]:
            found.append(f"{job['error']} {job['notes']}")
        return found

    def see_through(self, request, is_expected=lambda failure: False, mend=None):
        """Retries the job until it ends with none but expected failures, and returns it."""

        def attempt():
            job = self.result(request)
            excuses = {self.excuse(job, problem) for problem in self.problems(job, is_expected)}
            for excuse in excuses:
                self.run.count("retries", f"after {excuse}")
            if excuses:
                self.run.pause(0.3)
                if mend:
                    mend()
                self.retry(request)
            return not excuses and job

        return self.run.wait_until(attempt, f"{request} to succeed")
