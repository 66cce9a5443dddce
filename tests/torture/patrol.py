"""The checks that run all the time, whatever the jobs are doing, and those at the very end."""

import collections
import json
import os
import subprocess

from application import SECRET
from key_reader import spellings
from receipt_reader import receipts_in

ROUNDS_PER_DEEP_CHECK = 20


class Patrol:
    def __init__(self, clerk, tenants):
        self.clerk = clerk
        self.rig = clerk.rig
        self.run = clerk.run
        self.fleet = clerk.fleet
        self.tenants = tenants
        self.secrets = {SECRET}
        self.destroyed = set()

    def keep_watch(self, goes_on):
        rounds = 0
        while goes_on():
            rounds += 1
            self.make_round()
            if rounds % ROUNDS_PER_DEEP_CHECK == 0:
                self.look_deeply()
            self.run.pause(2)

    def make_round(self):
        self.check_keys()
        for tenant in self.tenants:
            tenant.check()
        self.search([self.rig.disk.top / "objects", self.rig.receipts, self.rig.folder / "tmp"])
        self.search_text("a command line", b"\n".join(self.fleet.arguments()))
        self.run.count("patrols", "of every item and key")

    def check_keys(self):
        """The receipts are read first: what they say must already be true."""
        erased = {receipt["tenant"] for receipt in receipts_in(self.rig.receipts)}
        keys = self.rig.keys()
        orders = list(self.clerk.ordered.values())
        may_lose_keys = {o["tenant"] for o in orders if o["kind"] in ("retire", "shred")}
        self.secrets.update(keys.roots.values())

        for identity, key in keys.all.items():
            title = f"{key.level} {key.version} of '{key.tenant}'"
            if key.material is None:
                if identity not in self.destroyed and key.level == "dek":
                    self.run.require(4, key.tenant in may_lose_keys, f"{title} died unasked")
                self.destroyed.add(identity)
            else:
                self.secrets.add(key.material)
                is_banned = key.tenant in erased or identity in self.destroyed
                self.run.require(6, not is_banned, f"{title} lives, and is said to be destroyed")

    def grep(self, places):
        """grep reads lines, so of a secret with a line break in it, the longest part is sought."""
        forms = {form for secret in self.secrets for form in spellings(secret)}
        parts = {max(form.split(b"\n"), key=len) for form in forms}
        found = subprocess.run(
            ["grep", "-rlsaF", "-f", "-", "--", *places],
            input=b"\n".join(part for part in parts if len(part) >= 12),
            stdout=subprocess.PIPE,
            env=os.environ | {"LC_ALL": "C"},
            check=False,
        )
        return found.stdout.decode().split()

    def search(self, places):
        assert all(place.exists() for place in places), places
        found = self.grep(places)
        self.run.require(7, not found, f"a key or an item's plaintext is in {found}")

    def search_text(self, title, text):
        forms = (form for secret in self.secrets for form in spellings(secret))
        self.run.require(7, not any(form in text for form in forms), f"a secret is in {title}")

    def look_deeply(self):
        servers = [self.rig.folder / role for role in self.rig.servers if role != "s3"]
        clusters = [folder / "cluster" for folder in servers if (folder / "cluster").exists()]
        self.search([self.fleet.logs, *servers, *clusters])
        code, output = self.fleet.answer("audit", "verify")
        self.run.require(6, code == 0, f"the audit log does not verify: {output}")
        self.run.count("patrols", "of logs, servers' files and the audit log")

    def conclude(self):
        open_jobs = "SELECT request_id FROM keyturn.jobs WHERE ended_at IS NULL"
        self.run.wait_until(lambda: not self.rig.ledger.sql(open_jobs), "every job to end")
        if self.rig.bus:
            self.check_kafka(self.rig.bus)
        made = collections.Counter(
            row[0] for row in self.rig.ledger.sql("SELECT request_id FROM keyturn.jobs")
        )
        self.run.require(
            5, made == collections.Counter(list(self.clerk.ordered)), "jobs are not one per request"
        )
        self.make_round()
        self.look_deeply()

    def check_kafka(self, bus):
        bus.connect()
        sent = len(bus.records("topic"))
        self.run.wait_until(lambda: bus.committed() == sent, "every offset to be committed")
        outbox = "SELECT FROM keyturn.outbox LIMIT 1"
        self.run.wait_until(
            lambda: self.rig.ledger.sql(f"SELECT NOT EXISTS ({outbox})")[0][0], "events"
        )
        self.run.require(5, not (rejected := bus.rejections()), f"rejected: {rejected}")

        events = bus.events()
        self.search_text("an event", json.dumps(events).encode())
        told = collections.defaultdict(list)
        for event in events:
            if event["type"].startswith("job."):
                told[event["job_id"]].append(event["type"].removeprefix("job."))
        for job_id, state in self.rig.ledger.sql("SELECT id, state FROM keyturn.jobs"):
            states = told[job_id]
            is_whole = states.count("created") == 1 and states[-1] == state
            self.run.require(5, is_whole, f"job {job_id} is {state}, and its events say {states}")
