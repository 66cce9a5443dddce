"""Each kind of job: how it is given something to do, and what must be true when it has ended."""

import itertools
import time

from application import Tenant
from key_reader import is_sealed
from receipt_reader import receipts_in
from rig import RETIRE_AFTER_SECONDS, ROOTS

NOT_FOUND = 4


class Routines:
    """One thread's jobs. No other thread orders any for its tenant, or for the root."""

    def __init__(self, clerk, tenant, dice):
        self.clerk = clerk
        self.rig = clerk.rig
        self.run = clerk.run
        self.tenant = tenant
        self.dice = dice
        self.rotation = None

    def perform(self, kind, way):
        request = getattr(self, kind.replace("-", "_"))(way)
        self.clerk.repeat(request, self.dice)

    def request(self, kind):
        return self.clerk.request(kind, tenant=self.tenant.name)

    def damaged(self):
        shelves = self.tenant.shelves.values()
        return {
            (s.source, name) for s in shelves for name, e in list(s.entries.items()) if e.damage
        }

    def is_expected(self, failure):
        return (failure["source"], failure["name"]) in self.damaged()

    def see_through(self, request, mend=None):
        return self.clerk.see_through(request, self.is_expected, mend)

    def check_new_version(self, level, tenant, request, count_before):
        keys = self.rig.keys(tenant).of(level, tenant)
        made = [key for key in keys if key.request_id == request["id"]]
        active = [key for key in keys if key.state == "active"]
        self.run.require(
            5,
            len(keys) == count_before + 1 and made == active == keys[-1:],
            f"{request} made {len(keys) - count_before} versions, and {len(active)} are active",
        )
        return keys

    def check_sweep(self, job, ordered_at, is_done=lambda stored: True):
        """What the application has not touched since the order must be done, and counted once."""
        untouched = touched = 0
        for shelf in self.tenant.shelves.values():
            with shelf.lock:
                stored = shelf.check()
                for name, entry in shelf.entries.items():
                    if entry.written_at > ordered_at:
                        touched += 1
                    elif entry.content is not None:
                        untouched += 1
                        evidence = f"{job['request_id']} has ended, and missed {shelf.title(name)}"
                        self.run.require(5, entry.damage or is_done(stored[name]), evidence)

        counts = job["counts"]
        parts = sum(counts[part] for part in ("rewritten", "current", "skipped", "failed"))
        self.run.require(
            5,
            untouched <= counts["seen"] == parts <= untouched + touched,
            f"{job['request_id']} counts {counts} of {untouched} to {untouched + touched} items",
        )
        self.run.count("items", "rewritten", counts["rewritten"])
        self.run.count("items", "conflicts with the application", counts["conflicts"])

    def check_damage_is_named(self, job):
        named = {(failure["source"], failure["name"]) for failure in job["failures"]}
        state = "incomplete" if self.damaged() else "done"
        self.run.require(3, (named, job["state"]) == (self.damaged(), state), job)

    def rotate_dek(self, way, request=None, meanwhile=lambda: None):
        request = self.rotation = request or self.request("rotate-dek")
        count_before = len(self.rig.keys(self.tenant.name).of("dek", self.tenant.name))
        ordered_at = self.clerk.submit(request, way, self.dice)
        meanwhile()
        job = self.see_through(request)
        new = self.check_new_version("dek", self.tenant.name, request, count_before)[-1]
        self.check_sweep(job, ordered_at, lambda held: not is_sealed(held) or held[5:21] == new.id)
        self.check_damage_is_named(job)
        return request

    def encrypt(self, way):
        for source, number in itertools.product(self.tenant.shelves, range(2)):
            self.tenant.insist(source, f"plain{number}", self.dice, manner="plaintext")
        request = self.request("encrypt")
        ordered_at = self.clerk.submit(request, way, self.dice)
        self.check_sweep(self.see_through(request), ordered_at, is_sealed)
        return request

    def verify(self, way):
        request = self.request("verify")
        ordered_at = self.clerk.submit(request, way, self.dice)
        job = self.see_through(request)
        self.check_sweep(job, ordered_at)
        self.check_damage_is_named(job)
        return request

    def retire(self, way):
        if self.rotation is None:
            self.rotate_dek(way)
        request = self.request("retire")
        self.clerk.submit(request, way, self.dice)
        if self.damaged():
            job = self.clerk.result(request)
            self.run.require(4, job["state"] != "done", f"a key in use was retired: {job}")
        else:
            self.see_through(request, mend=self.sweep_again)
            self.check_old_keys_are_gone(request)
        self.tenant.check()
        return request

    def sweep_again(self):
        self.clerk.retry(self.rotation)
        self.see_through(self.rotation)

    def check_old_keys_are_gone(self, request):
        for key in self.rig.keys(self.tenant.name).of("dek", self.tenant.name)[:-1]:
            self.run.require(5, key.state == "destroyed", f"{request} left version {key.version}")
            earliest = self.tenant.expiries.get(key.id, 0) + RETIRE_AFTER_SECONDS
            evidence = f"{request} destroyed version {key.version} too early"
            self.run.require(4, key.destroyed_at.timestamp() >= earliest, evidence)

    def replace_parent(self, level, tenant, request, way):
        count_before = len(self.rig.keys(tenant).of(level, tenant))
        self.clerk.submit(request, way, self.dice)
        self.clerk.see_through(request)
        *old, new = self.check_new_version(level, tenant, request, count_before)
        self.run.require(5, not any(key.material for key in old), f"{request} left an old key")
        self.run.require(5, new.parent == request.get("root", new.parent), f"{request}: other root")
        return request

    def rotate_kek(self, way):
        return self.replace_parent("kek", self.tenant.name, self.request("rotate-kek"), way)

    def rotate_intermediate(self, way):
        return self.replace_parent(
            "intermediate", "", self.clerk.request("rotate-intermediate"), way
        )

    def active_root(self):
        return self.rig.keys().of("intermediate")[-1].parent

    def rotate_root(self, way):
        root = self.dice.choice([root for root in ROOTS if root != self.active_root()])
        return self.replace_parent(
            "intermediate", "", self.clerk.request("rotate-root", root=root), way
        )

    def shred(self, way):
        """Of a new tenant, in the middle of a rotation of its own."""
        request = self.clerk.request("shred", reason="torture", purge=self.dice.random() < 0.7)
        victim = Tenant(f"victim-of-{request['id']}", self.rig, self.clerk.fleet)
        victim.fill(dict.fromkeys(self.rig.stores, 3), self.dice).check()
        request["tenant"] = victim.name
        rotation = self.clerk.request("rotate-dek", tenant=victim.name)
        self.clerk.submit(rotation, "command line", self.dice)
        self.clerk.submit(request, way, self.dice)

        retries = []
        self.clerk.see_through(request, mend=lambda: retries.append(time.monotonic()))
        self.check_receipt(victim, request, most=1 + len(retries))
        self.check_erased(victim, request)
        return request

    def check_receipt(self, victim, request, most):
        receipts = [r for r in receipts_in(self.rig.receipts) if r["tenant"] == victim.name]
        self.run.require(5, 1 <= len(receipts) <= most, f"{request}: {len(receipts)} receipts")
        receipt = receipts[-1]
        keys = self.rig.keys(victim.name).of("dek", victim.name)
        truths = {
            "names the keys": {key["key_id"] for key in receipt["keys_destroyed"]}
            == {key.id.hex() for key in keys},
            "names the root that opens a backup": self.active_root()
            in [root["name"] for root in receipt["roots"]],
            "is not final while that root exists": receipt["state"] == "destroyed",
            "is clean": receipt["check"]["clean"],
        }
        for claim, holds in truths.items():
            self.run.require(6, holds, f"it is untrue that this receipt {claim}: {receipt}")

    def check_erased(self, victim, request):
        for command in (
            ["get", victim.name, "n001"],
            ["put", victim.name, "new"],
            ["datakey", victim.name],
        ):
            code, output = self.clerk.fleet.answer(*command)
            self.run.require(6, code == NOT_FOUND, f"{command} exits with {code}")
        for shelf in victim.shelves.values():
            left = [name for name, held in shelf.store.stored(victim.name).items() if held]
            wanted = [] if request["purge"] else sorted(shelf.entries)
            self.run.require(6, sorted(left) == wanted, f"{request} left {left} in {shelf.source}")
            for name in shelf.entries:
                shelf.store.delete(victim.name, name)
