"""The tests that every profile passes, for ascetic: with KEKs in a table, and in Transit."""

import os
import signal

import profile_contract
import pytest
from ascetic_peer import StreamId, TableKeks
from ascetic_site import INVOICE, ORDER, OTHER, new_application, set_root
from cryptography.exceptions import InvalidTag
from harness import let_the_dead_lapse
from profile_contract import SHRED, ProfileContract, pg_schema, survive
from providers import Transit


class Ascetic(profile_contract.Application):
    tenants = ("acme", "zeta")
    has_keks = True
    offline = ("root",)

    def __init__(self, kt):
        self.kt = kt
        self.peer = new_application(kt, [ORDER, INVOICE, OTHER])
        self.masters = {"main": self.peer.keks.master}

    def check(self, tenant, roots=("main",)):
        """One master key must open every tenant's KEKs, since the application holds only one."""
        (holder,) = [keks for keks in map(self.keks_under, roots) if self.opens_all(keks)]
        self.peer.keks = holder
        self.peer.check(but=[stream for stream in self.peer.written if stream.tenant_id != tenant])

    def keks_under(self, root):
        return TableKeks(self.masters[root], "kms_keys")

    def opens_all(self, keks):
        with self.peer.transaction() as db:
            try:
                return [keks.all(db, tenant) for tenant in self.tenants]
            except InvalidTag:
                return False

    def deks(self, tenant):
        query = "SELECT stream_type, stream_id::text, version FROM {deks} WHERE tenant_id = %s"
        return set(self.peer.sql(query, [tenant]))

    def keks(self, tenant):
        return set(self.peer.sql("SELECT key_version FROM {keks} WHERE tenant_id = %s", [tenant]))

    def snapshot(self):
        return self.peer.dump()

    def schema(self):
        return pg_schema(self.peer.sql)

    def new_master(self, name):
        self.masters[name] = set_root(self.kt, name, os.urandom(32))

    def spoil_layout(self):
        self.peer.sql("UPDATE {deks} SET algorithm = 'XChaCha20' WHERE stream_id = '1001'")

    def recreate(self, tenant):
        self.peer.append(StreamId(tenant, "T", "late"))


class TestContract(ProfileContract):
    @pytest.fixture
    def app(self, kt):
        return Ascetic(kt)


@pytest.mark.services
def test_killed_jobs_change_a_transit_key_once(kt):
    transit = Transit()
    app = new_application(kt, [ORDER], transit=transit)
    kt.run("db", "migrate")
    assert "transit:rotated" in survive(
        kt, ["rotate", "kek", "acme", "--id", "rotate", "--run"], app.check
    )
    assert list(transit.key("acme")["keys"]) == ["1", "2"]

    def die_once_at(point, *args):
        trap = kt.scratch / "trap"
        trap.write_text(f"kill *{point}")
        kt.run(*args, "--run", env=kt.env | {"KEYTURN_TRAP": str(trap)}, code=-signal.SIGKILL)
        let_the_dead_lapse(kt)
        kt.run(*args, "--run")

    die_once_at("transit:trimmed", "retire", "acme", "--id", "retire")
    assert list(transit.key("acme")["keys"]) == ["2"]
    app.check()
    die_once_at("transit:deleted", "shred", "acme", *SHRED, "--id", "shred")
    assert transit.key_names() == []
    assert app.deks(ORDER) == {}
