"""Runs all kinds of job beside a live application while faults strike. See docs/faults.md."""

import argparse
import collections
import itertools
import logging
import random
import shutil
import signal
import sys
import tempfile
import threading
import traceback
from pathlib import Path

import faults
from application import Tenant, keep_writing
from clerk import WAYS, Clerk
from fleet import Fleet
from key_reader import KeyLost
from orders import KINDS
from patrol import Patrol
from proceedings import Broken, Over, Proceedings
from rig import Rig
from routines import Routines

FAULTS_AT_ONCE = 8
PLAN_LOOKAHEAD = 200
ITEMS = {"files": 70, "uploads": 8, "secrets": 140}
FEW_ITEMS = dict.fromkeys(ITEMS, 3)

# What each thread orders, over and over. Only the first's tenant has damaged items.
DUTIES = {
    "damaged": ["rotate-dek", "verify", "rotate-kek", "rotate-dek", "retire"],
    "acme": ["rotate-dek", "retire", "encrypt", "rotate-kek"],
    "globex": ["encrypt", "rotate-dek", "verify", "rotate-dek", "retire"],
    None: ["shred", "rotate-root", "rotate-intermediate"],
}


class Torture:
    def __init__(self, rig, fleet, plan):
        self.rig = rig
        self.run = rig.run
        self.clerk = Clerk(rig, fleet)
        self.fleet = fleet
        self.plan = collections.deque(enumerate(plan, 1))
        self.plan_lock = threading.Lock()
        self.in_use = set()
        self.is_winding_down = threading.Event()

    def goes_on(self):
        return not self.is_winding_down.is_set()

    def new_tenant(self, name, items):
        return Tenant(name, self.rig, self.fleet).fill(items, self.run.dice(f"items of {name}"))

    def has_ordered(self, kind, way):
        return self.run.counts["jobs"][f"{kind}, {way}"] > 0

    def keep_ordering(self, name, tenant):
        """A way that no job of the kind has come by yet goes first."""
        dice = self.run.dice(f"jobs of {name}")
        routines = Routines(self.clerk, tenant, dice)
        for kind in itertools.cycle(DUTIES[name]):
            if not self.goes_on():
                return
            ways = [way for way in WAYS[::-1] if not self.has_ordered(kind, way.split(",")[0])]
            routines.perform(kind, ways[0] if ways else dice.choice(WAYS))

    def take_fault(self):
        """The first in the plan that is not kept waiting by one that is still under way."""
        with self.plan_lock:
            for number, name in self.plan:
                uses = faults.KINDS[name].uses
                needs = {uses, "trap"} if uses == "stage" else {uses}
                if not needs & self.in_use:
                    self.plan.remove((number, name))
                    self.in_use |= needs
                    return number, name, needs
                if number > self.plan[0][0] + PLAN_LOOKAHEAD:
                    break
        return None

    def keep_striking(self, arsenal):
        while self.plan:
            if not (taken := self.take_fault()):
                self.run.pause(0.1)
                continue
            number, name, needs = taken
            kind, dice = faults.KINDS[name], self.run.dice(f"fault {number}")
            self.run.faults.append(f"{self.run.seconds():7.1f} s  #{number} {name}")
            kind.method(arsenal, dice, *kind.args)
            with self.plan_lock:
                self.in_use -= needs
                self.run.count("faults", name)
                if (done := self.run.counts["faults"].total()) % 50 == 0:
                    print(f"{done} faults in {self.run.seconds():.0f} s", file=sys.stderr)
            self.run.pause(dice.random())

    def start_traffic(self):
        tenants = {name: self.new_tenant(name, ITEMS) for name in DUTIES if name}
        for shelf in tenants["damaged"].shelves.values():
            shelf.write("damaged", self.run.dice("damage"), size=100_000)
            shelf.damage("damaged")
        threads = [self.run.spawn(self.keep_ordering, name, tenants.get(name)) for name in DUTIES]
        writes = self.run.dice("writes")
        threads.append(self.run.spawn(keep_writing, list(tenants.values()), writes, self.goes_on))
        return list(tenants.values()), threads

    def go(self):
        stage = self.new_tenant("stage", FEW_ITEMS)
        arsenal = faults.Faults(Routines(self.clerk, stage, self.run.dice("stage")))
        self.run.spawn(self.fleet.keep_workers)
        tenants, threads = self.start_traffic() if self.rig.bus else ([], [])
        patrol = Patrol(self.clerk, [stage, *tenants])
        threads.append(self.run.spawn(patrol.keep_watch, self.goes_on))

        self.run.join([self.run.spawn(self.keep_striking, arsenal) for _ in range(FAULTS_AT_ONCE)])
        for kind, way in itertools.product(KINDS if tenants else [], WAYS[:2]):
            self.run.wait_until(lambda k=kind, w=way: self.has_ordered(k, w), f"{kind}, {way}")
        self.is_winding_down.set()
        self.run.join(threads)
        patrol.conclude()


def parse_arguments():
    parser = argparse.ArgumentParser("scripts/torture", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=random.randrange(1 << 32), metavar="N", help="default: random")
    add("--faults", type=int, metavar="N", help="how many; default: one of each kind")
    add(
        "--only",
        action="append",
        choices=faults.KINDS,
        metavar="KIND",
        help=", ".join(faults.KINDS),
    )
    add(
        "--sabotage",
        choices=["compare-and-swap", "work-before-checkpoint"],
        help="have keyturn leave out a safeguard; the run must then fail",
    )
    add("--no-mount", action="store_true", help="pretend the full disk, instead of using a tmpfs")
    options = parser.parse_args()
    if options.faults is not None and options.faults < 1:
        parser.error("--faults must be at least 1")
    return options


def conduct(run, folder, options):
    kinds = options.only or list(faults.KINDS)
    plan = faults.make_plan(kinds, options.faults or len(kinds), run.dice("plan"))
    with Rig(run, folder) as rig:
        rig.set_up(faults.needs_traffic(plan), may_mount=not options.no_mount)
        print(f"seed {run.seed}, {len(plan)} faults, disk: {rig.disk.kind}", flush=True)
        if options.sabotage:
            rig.kt.env["KEYTURN_SABOTAGE"] = options.sabotage
        fleet = Fleet(rig)
        try:
            Torture(rig, fleet, plan).go()
        except Over:
            pass
        except BaseException as fault:
            run.fail(fault)
        finally:
            ignore_signals()
            run.is_over.set()
            fleet.close()
            run.end()


def ignore_signals():
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def report_success(run):
    for heading in (
        "faults",
        "jobs",
        "requests",
        "retries",
        "items",
        "application",
        "patrols",
        "checks",
    ):
        counts = +run.counts[heading]
        print(f"{heading}: {counts.total():,}")
        for what, count in sorted(counts.items()):
            print(f"  {count:>11,}  {what}")
    print(f"seed {run.seed}: every promise held, for {run.seconds():.0f} seconds")


def report_failure(run, folder):
    fault = Broken(1, run.failure) if isinstance(run.failure, KeyLost) else run.failure
    if not isinstance(fault, Broken):
        traceback.print_exception(fault)
    print("faults so far:", *run.faults, sep="\n")
    print(f"the logs are in {folder}")
    print(f"seed {run.seed}: FAILED after {run.seconds():.1f} seconds: {fault}")


def main():
    options = parse_arguments()
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    run = Proceedings(options.seed)
    folder = Path(tempfile.mkdtemp(prefix="keyturn-torture-")).resolve()
    try:
        conduct(run, folder, options)
    except KeyboardInterrupt as interruption:
        run.fail(interruption)
    finally:
        if not isinstance(run.failure, Exception):
            shutil.rmtree(folder)

    if isinstance(run.failure, KeyboardInterrupt):
        return 130
    if run.failure:
        report_failure(run, folder)
        return 1
    report_success(run)
    return 0


if __name__ == "__main__":
    sys.exit(main())
