"""For each kind of job: something to do, and what must be true however often it has crashed."""

from crash_site import ITEMS
from harness import key_id_of
from orders import command_for
from receipt_reader import receipts_in


class Course:
    """The jobs of one kind, each with something to do and a check of how it ended."""

    def __init__(self, site, kind):
        self.site = site
        self.kt = site.kt
        self.kind = kind
        self.bus = None
        self.crashes_before = 0
        if kind != "encrypt":
            site.fill("acme")

    def prepare(self, request_id):
        request = {"id": request_id, "kind": self.kind}
        if self.kind == "rotate-root":
            self.kt.run("keygen", f"{request_id}.key")
            self.kt.configure(f"root {request_id}", type="file", path=f"{request_id}.key")
            return request | {"root": request_id}
        if self.kind == "rotate-intermediate":
            return request
        if self.kind == "encrypt":
            self.site.model.clear()
            self.site.fill(request_id, sealed=False)
            return request | {"tenant": request_id}
        if self.kind == "shred":
            self.site.fill(request_id)
            self.site.doomed.add(request_id)
            return request | {"tenant": request_id, "reason": "a test", "purge": True}
        if self.kind == "retire":
            self.kt.run("rotate", "dek", "acme", "--run")
        return request | {"tenant": "acme"}

    def run(self, request_id):
        request = self.prepare(request_id)
        before = self.site.keys()
        self.crashes_before = self.site.crashes
        if self.bus:
            self.bus.send(request)
            self.site.survive("worker", "--drain")
        else:
            self.site.survive(*command_for(request), "--run")

        (job,) = [job for job in self.kt.json("jobs", "list") if job["request_id"] == request_id]
        assert (job["state"], job["counts"]["failed"]) == ("done", 0), job
        getattr(self, "check_" + self.kind.replace("-", "_"))(request, job["counts"], before)
        if self.bus:
            types = self.bus.event_types(job["id"])
            assert (types.count("job.created"), types.count("job.done")) == (1, 1)

    def check_new_version(self, level, tenant, before, others):
        keys = self.site.keys().of(level, tenant)
        assert [key.state for key in keys] == [others] * len(before.of(level, tenant)) + ["active"]
        return keys[-1]

    def check_all_under(self, key, counts):
        assert counts["seen"] == counts["rewritten"] + counts["current"] == ITEMS
        for content in self.site.stored(key.tenant).values():
            assert key_id_of(content) == key.id.hex()
        assert not list(self.kt.objects.rglob(".keyturn-tmp-*"))

    def check_one_rewrapped(self, counts):
        """If a crash falls between a key's rewrap and its checkpoint, it is not counted."""
        least = 1 if self.site.crashes == self.crashes_before else 0
        assert least <= counts["seen"] == counts["rewritten"] <= 1

    def check_rotate_root(self, request, counts, before):
        key = self.check_new_version("intermediate", "", before, "destroyed")
        assert key.parent == request.get("root", "main")
        self.check_one_rewrapped(counts)

    check_rotate_intermediate = check_rotate_root

    def check_rotate_kek(self, request, counts, before):
        self.check_new_version("kek", "acme", before, "destroyed")
        self.check_one_rewrapped(counts)

    def check_rotate_dek(self, request, counts, before):
        self.check_all_under(self.check_new_version("dek", "acme", before, "superseded"), counts)

    def check_encrypt(self, request, counts, before):
        (key,) = self.site.keys().of("dek", request["tenant"])
        self.check_all_under(key, counts)

    def check_verify(self, request, counts, before):
        assert self.site.keys().all == before.all
        self.check_all_under(before.of("dek", "acme")[-1], counts)

    def check_retire(self, request, counts, before):
        *old, active = self.site.keys().of("dek", "acme")
        assert {key.state for key in old} == {"destroyed"}
        assert active == before.of("dek", "acme")[-1]
        self.check_all_under(active, counts)

    def check_shred(self, request, counts, before):
        tenant = request["tenant"]
        keys = self.site.keys()
        assert {key.state for key in keys.of("dek", tenant) + keys.of("kek", tenant)} == {
            "destroyed"
        }
        assert self.site.stored(tenant) == {}
        (receipt,) = [r for r in receipts_in(self.kt.folder / "receipts") if r["tenant"] == tenant]
        assert receipt["state"] == ("final" if self.site.transit else "destroyed")
        assert receipt["check"]["clean"]
        assert [key["key_id"] for key in receipt["keys_destroyed"]] == [
            key.id.hex() for key in before.of("dek", tenant)
        ]
