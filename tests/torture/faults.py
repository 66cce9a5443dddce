"""The faults. Each returns only when it has struck something and been mended again."""

import contextlib
import signal
import time
from collections import namedtuple

from clerk import NO_SPACE

# Patterns for "REQUEST STEP/SOURCE POINT" that the jobs of a run pass again and again.
CRASH_POINTS = """dir:drafts-synced dir:one-renamed dir:all-placed dir:folders-synced s3:replaced
s3:committed table:swapped kafka:* *:request_insert *:shard_claim *:shard_delete *:shards_insert
*:job_enter *:job_end *:deks_insert *:deks_rewrap *:audit_append kms/*""".split()


class Faults:
    """`stage` has a tenant that nothing else touches, for faults that need a job of their own."""

    def __init__(self, stage):
        self.stage = stage
        self.clerk = stage.clerk
        self.fleet = stage.clerk.fleet
        self.rig = stage.rig
        self.run = stage.run

    def strikes_soon(self, has_struck):
        """A fault that was aimed at something rare then takes whatever comes next."""
        deadline = time.monotonic() + 3
        self.run.wait_until(lambda: has_struck() or time.monotonic() > deadline, "a moment")
        return has_struck()

    def choose_process(self, dice):
        """Mostly one that is at work."""
        wants_holder = dice.random() < 0.8
        find = self.fleet.holders if wants_holder else self.fleet.living
        return dice.choice(self.run.wait_until(find, "a process to strike"))

    def kill(self, dice):
        def strike():
            process = self.choose_process(dice)
            process.kill()
            return process.popen.returncode == -signal.SIGKILL

        self.run.wait_until(strike, "a kill")

    def freeze(self, dice):
        def strike():
            process = self.choose_process(dice)
            process.signal(signal.SIGSTOP)
            return process.popen.poll() is None and process

        process = self.run.wait_until(strike, "a process to freeze")
        try:
            self.run.pause(dice.choice([0.3, 2.5, 4]))
        finally:
            process.signal(signal.SIGCONT)

    def restart(self, dice, role):
        server = self.rig.servers[role]
        if role != "broker" and dice.random() < 0.3:
            server.tell("restart")
            return
        server.tell("crash")
        self.run.pause(dice.random() / 2)
        server.tell("resume")

    def cut_links(self, dice):
        link = dice.choice(list(self.rig.links.values()))
        self.run.wait_until(link.cut_all, "a connection to cut")

    def lose_commit_reply(self, dice, database, triggers):
        link = self.rig.links[database]
        link.arm(dice.choice(triggers), commit_arrives=True)
        if not self.strikes_soon(link.has_struck):
            link.aim(triggers[-1])
        self.run.wait_until(link.has_struck, f"a commit to the {database}")

    def disturb_s3(self, rule):
        self.rig.s3_proxy.set_rules([rule])
        self.run.wait_until(self.rig.s3_proxy.rules_are_spent, f"requests for {rule}")

    def cut_s3(self, dice):
        in_a_download = {"method": "GET", "target": "/n000", "cut_reply": dice.randrange(100_000)}
        self.disturb_s3(dice.choice([{"hang_up": True}] * 4 + [in_a_download]) | {"times": 1})

    def lose_s3_reply(self, dice):
        instead = dice.choice([{"hang_up": True}, {"status": 500, "code": "InternalError"}])
        self.disturb_s3(
            {"method": "PUT|DELETE", "forward": True, "times": dice.choice([1, 1, 3])} | instead
        )

    def refuse_s3(self, dice):
        status, code = dice.choice([(500, "InternalError"), (502, "BadGateway"), (503, "SlowDown")])
        self.disturb_s3({"status": status, "code": code, "times": dice.choice([1, 1, 3, 12])})

    def sprung(self):
        return list(self.rig.folder.glob("trap.[0-9]*"))

    @contextlib.contextmanager
    def trap(self, action, pattern):
        draft = self.rig.trap.with_suffix(".new")
        draft.write_text(f"{action} {pattern}")
        draft.replace(self.rig.trap)
        try:
            yield
        finally:
            self.rig.trap.unlink(missing_ok=True)
            self.release()

    def release(self):
        for path in self.sprung():
            path.unlink()

    def crash_at_point(self, dice):
        with self.trap("kill", f"* {dice.choice(CRASH_POINTS)}"):
            if self.strikes_soon(self.sprung):
                return
        with self.trap("kill", "[! ]*"):
            self.run.wait_until(self.sprung, "a job to pass any point")

    def ambush(self, action, source, meanwhile):
        """Catches a rotation between reading an item of the source and writing it."""
        request = self.stage.request("rotate-dek")

        def lie_in_wait():
            self.run.wait_until(lambda: self.sprung() or self.clerk.end_of(request), "the ambush")
            meanwhile()

        with self.trap(action, f"{request['id']} rewrite/{source} sweep:item-read"):
            self.stage.rotate_dek("command line", request, lie_in_wait)

    def kill_within_page(self, dice):
        self.ambush("kill", dice.choice(list(self.rig.stores)), lambda: None)

    def race(self, dice, source):
        """Whichever item the worker holds, the application changes it."""
        tenant = self.stage.tenant
        names = list(tenant.shelves[source].entries)
        deleted = dice.choice(names[1:])

        def change_all():
            for name in names:
                tenant.insist(source, name, dice, manner="delete" if name == deleted else "write")
            self.release()

        self.ambush("hold", source, change_all)

    def rotate_on_full_disk(self):
        """Returns whether it ran out of space, which the application's deletions can prevent."""
        request = self.stage.request("rotate-dek")
        first_try = {}

        def keep_full():
            self.run.wait_until(lambda: self.rig.disk.fill() or self.clerk.end_of(request), request)
            first_try.update(self.clerk.result(request))
            self.stage.tenant.check()
            self.rig.disk.free()

        self.rig.disk.fill()
        self.stage.rotate_dek("command line", request, keep_full)
        return NO_SPACE in str(first_try)

    def fill_disk(self, dice):
        self.run.wait_until(self.rotate_on_full_disk, "the disk to be found full")


# Two faults that use the same thing take turns. Those on the stage need no other traffic.
Kind = namedtuple("Kind", "weight uses method args", defaults=[()])

# The last of each is the most frequent.
LEDGER_WRITES = [
    b"DELETE FROM shards",
    b"INSERT INTO requests",
    b"ended_at = clock",
    b"INSERT",
    b"UPDATE jobs",
]
KEY_WRITES = [b"INSERT INTO deks", b"INSERT INTO keks", b"SET kek_version", b"UPDATE deks"]
KINDS = {
    "broker-restart": Kind(1, "broker", Faults.restart, ["broker"]),
    "sigkill": Kind(26, "kills", Faults.kill),
    "sigkill-at-crash-point": Kind(8, "trap", Faults.crash_at_point),
    "sigkill-within-page": Kind(1, "stage", Faults.kill_within_page),
    "sigstop": Kind(22, "freezes", Faults.freeze),
    "ledger-restart": Kind(3, "ledger server", Faults.restart, ["ledger"]),
    "keys-and-table-restart": Kind(3, "keys server", Faults.restart, ["keys"]),
    "database-connections-cut": Kind(34, "cuts", Faults.cut_links),
    "ledger-commit-reply-lost": Kind(
        24, "ledger", Faults.lose_commit_reply, ["ledger", LEDGER_WRITES]
    ),
    "keys-commit-reply-lost": Kind(
        12, "keys", Faults.lose_commit_reply, ["key database", KEY_WRITES]
    ),
    "table-commit-reply-lost": Kind(5, "table", Faults.lose_commit_reply, ["table", [b"t SET "]]),
    "s3-connection-cut": Kind(22, "s3", Faults.cut_s3),
    "s3-reply-lost": Kind(9, "s3", Faults.lose_s3_reply),
    "s3-5xx": Kind(22, "s3", Faults.refuse_s3),
    "disk-full": Kind(1, "stage", Faults.fill_disk),
    "race-in-folder": Kind(1, "stage", Faults.race, ["files"]),
    "race-in-bucket": Kind(1, "stage", Faults.race, ["uploads"]),
    "race-in-table": Kind(1, "stage", Faults.race, ["secrets"]),
}


def needs_traffic(kinds):
    return any(KINDS[kind].uses != "stage" for kind in kinds)


def make_plan(kinds, count, dice):
    """Every kind once, and then by weight. The broker is first, being slow to come back."""
    first, *others = kinds
    dice.shuffle(others)
    more = dice.choices(kinds, [KINDS[kind].weight for kind in kinds], k=max(count - len(kinds), 0))
    return [first, *others, *more][:count]
