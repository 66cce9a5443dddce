"""Timing commands side by side, and turning the timings into figures."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field


@dataclass
class Usage:
    """What one command took. The CPU and the memory are the client's, not its servers'."""

    seconds: float
    cpu: float = 0
    mebibytes: float = 0
    output: str = ""

    def scaled(self, factor):
        """What `factor` times the work takes, at the same rate."""
        return Usage(self.seconds * factor, self.cpu * factor, self.mebibytes)

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.cpu:.2f} s CPU, {self.mebibytes:.0f} MiB"


def timed(command, **options):
    """Runs a command and then `sync`, starting from a disk with nothing left to write."""
    with tempfile.NamedTemporaryFile("r") as report:
        # Through GNU time, because a child of this process would report this one's memory.
        wrapper = ["time", "-f", "%U %S %M", "-o", report.name, "sh", "-c", '"$@" && sync', "sh"]
        os.sync()
        start = time.monotonic()
        done = subprocess.run([*wrapper, *map(str, command)], capture_output=True, **options)
        seconds = time.monotonic() - start
        assert done.returncode == 0, f"{command}: {done.stdout[-2000:]} {done.stderr[-2000:]}"
        user, system, kibibytes = map(float, report.read().split())
    return Usage(seconds, user + system, kibibytes / 1024, done.stdout.decode())


def say(text):
    print(text, file=sys.stderr, flush=True)


def side_by_side(runs, **contenders):
    """Runs all the contenders in each round, with another going first each time."""
    names = list(contenders)
    rounds = []
    for number in range(runs):
        first = number % len(names)
        rounds.append({})
        for name in names[first:] + names[:first]:
            rounds[-1][name] = contenders[name]()
            say(f"  round {number + 1}, {name}: {rounds[-1][name]}")
    return rounds


@dataclass
class Figure:
    """A value from each round, and the bound that their median should keep."""

    what: str
    values: list
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    basis: str = field(default="")

    @property
    def median(self):
        return statistics.median(self.values)

    @property
    def is_met(self):
        return (self.at_least is None or self.median >= self.at_least) and (
            self.at_most is None or self.median <= self.at_most
        )

    def show(self, value):
        number = value * 100 if self.unit == "%" else value
        return f"{number:,.0f}{self.unit}" if number >= 100 else f"{number:.3g}{self.unit}"

    def cells(self):
        spread = f"{self.show(min(self.values))} to {self.show(max(self.values))}"
        bounds = [("≥", self.at_least), ("≤", self.at_most)]
        target = "".join(f"{sign} {self.show(bound)}" for sign, bound in bounds if bound)
        return [
            self.what,
            self.show(self.median),
            spread if len(self.values) > 1 else "",
            target + ("" if self.is_met else ", missed"),
            self.basis,
        ]


def ratio(what, rounds, above, below, of="seconds", unit="×", **target):
    """One contender's time or CPU over another's, taken within each round."""
    pairs = [(getattr(usages[above], of), getattr(usages[below], of)) for usages in rounds]
    medians = [statistics.median(side) for side in zip(*pairs, strict=True)]
    basis = f"{above} {medians[0]:.2f} s, {below} {medians[1]:.2f} s"
    return Figure(what, [a / max(b, 0.01) for a, b in pairs], unit, basis=basis, **target)


def peak_memory(what, usages):
    return Figure(f"{what}: peak memory", [max(u.mebibytes for u in usages)], " MiB", at_most=64)


def markdown(figures):
    rows = [["Figure", "Median", "Range", "Target", "From"], ["---"] * 5]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows + [f.cells() for f in figures])
