"""Rewrapping keys: a million DEKs, and the KEKs of very many tenants."""

import itertools
import random
import time

from case_tables import one_update, tidy
from fault_proxy import FaultProxy
from key_loops import Keys
from measure import Figure, Usage, peak_memory, ratio, side_by_side
from providers import Transit
from stage import run_job

SAMPLE_SIZE = 20
LOOP_TURNS = 5_000
TENANTS_PER_COMMAND = 20_000


class Fleet:
    """Tenants with keys and no items, and two roots to move between."""

    def __init__(self, stage, tenant_count, deks_each=1):
        self.kt = stage.workspace()
        self.tenants = [f"t{number:07}" for number in range(tenant_count)]
        self.dek_count = tenant_count * deks_each
        self.kt.run("keygen", "other.key")
        self.kt.configure("root other", type="file", path="other.key")
        self.roots = itertools.cycle(["other", "main"])

        self.kt.configure("source files", plaintext="allow")
        for start in range(0, tenant_count, TENANTS_PER_COMMAND):
            self.kt.run("encrypt", *self.tenants[start : start + TENANTS_PER_COMMAND], "--run")
        with Keys(self.kt) as keys:
            keys.add_deks(self.tenants if deks_each > 1 else [], deks_each - 1)
        self.sample = random.sample(self.tenants, min(tenant_count, SAMPLE_SIZE))

    def opened(self):
        with Keys(self.kt) as keys:
            keks = {tenant: keys.kek(tenant)[1] for tenant in self.sample}
            return keks, {tenant: keys.deks(tenant, kek) for tenant, kek in keks.items()}

    def rotate(self, table, rewrites, *args):
        """No row of the table keeps its bytes, and the sample's DEKs are what they were."""
        self.kt.sql(f"CREATE UNLOGGED TABLE before AS SELECT wrapped FROM keyturn_keys.{table}")
        _, deks = self.opened()
        tidy(self.kt.database)
        usage = run_job(self.kt, "rotate", *args, rewrites=rewrites)
        assert not self.kt.sql(f"SELECT 1 FROM before JOIN keyturn_keys.{table} USING (wrapped)")
        assert self.opened()[1] == deks
        self.kt.sql("DROP TABLE before")
        return usage

    def rotate_keks(self):
        keks, _ = self.opened()
        usage = self.rotate("deks", self.dek_count, "kek", "--all")
        assert not set(keks.values()) & set(self.opened()[0].values())
        return usage

    def rotate_root(self):
        return self.rotate("keks", len(self.tenants), "root", next(self.roots))

    def loop(self, turn, tenant_count):
        """A contender that takes some of the tenants, and is charged for all at that rate."""
        some = self.tenants[: max(tenant_count, 1)]

        def run():
            tidy(self.kt.database)
            with Keys(self.kt) as keys:
                start = time.monotonic()
                for tenant in some:
                    turn(keys, tenant)
                return Usage(time.monotonic() - start).scaled(len(self.tenants) / len(some))

        return run


def deks(stage):
    fleet = Fleet(stage, stage.count(1_000), deks_each=1_000)
    rounds = side_by_side(
        stage.runs,
        keyturn=fleet.rotate_keks,
        UPDATE=one_update(fleet.kt.database, "keyturn_keys.deks", "wrapped", fleet.dek_count),
        Python=fleet.loop(Keys.rotate_kek, LOOP_TURNS // 1_000),
    )
    title = f"Rewrap {fleet.dek_count:,} DEKs"
    return [
        ratio(
            f"{title}: rate beside one UPDATE", rounds, "UPDATE", "keyturn", unit="%", at_least=0.5
        ),
        ratio(f"{title}: speed beside a loop", rounds, "Python", "keyturn", at_least=15),
        peak_memory(title, [usages["keyturn"] for usages in rounds]),
    ]


def count_root_calls(stage, fleets):
    """How many requests it takes to move each fleet to a root in OpenBao."""
    bao = stage.server("openbao")
    counts = []
    for fleet in fleets:
        with FaultProxy(bao["KEYTURN_TEST_OPENBAO"]) as proxy:
            fleet.kt.configure("root remote", **Transit(bao).new_root() | {"address": proxy.url})
            run_job(fleet.kt, "rotate", "root", "remote", rewrites=len(fleet.tenants))
            counts.append(len(proxy.report()["requests"]))
    return counts


def tenants(stage):
    tenth = Fleet(stage, stage.count(10_000))
    fleet = Fleet(stage, 10 * len(tenth.tenants))
    figures = []
    for command, rotate, turn in [
        ("rotate kek --all", Fleet.rotate_keks, Keys.rotate_kek_at_once),
        ("rotate root", Fleet.rotate_root, Keys.rewrap_kek),
    ]:
        rounds = side_by_side(
            stage.runs,
            keyturn=lambda rotate=rotate: rotate(fleet),
            Python=fleet.loop(turn, LOOP_TURNS),
            tenth=lambda rotate=rotate: rotate(tenth),
        )
        title = f"`{command}`, {len(fleet.tenants):,} tenants"
        figures += [
            ratio(f"{title}: speed beside a loop", rounds, "Python", "keyturn", at_least=10),
            ratio(f"{title}: time beside a tenth", rounds, "keyturn", "tenth", at_most=11),
        ]

    few, many = count_root_calls(stage, [tenth, fleet])
    basis = f"{many} and {few} requests to OpenBao"
    what = f"{title}: root calls beside a tenth"
    return [*figures, Figure(what, [many / few], "×", at_most=1, basis=basis)]
