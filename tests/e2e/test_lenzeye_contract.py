"""What every profile must do, with Lenzeye as the application."""

import pytest
from cryptography.exceptions import InvalidTag
from lenzeye_site import SAMPLES, add_root, install
from profile_contract import Application, ProfileContract, pg_schema

pytestmark = pytest.mark.services


class Installation(Application):
    tenants = ("ann@example.com", "bob@example.com")
    offline = ("root",)

    def __init__(self, kt):
        self.kt = kt
        self.app = install(kt)
        kt.run("source", "mark", "uploads")
        self.masters = {"main": self.app.master}
        self.files = {tenant: {} for tenant in self.tenants}
        for tenant, files in self.files.items():
            for place in SAMPLES:
                files |= self.app.upload(tenant, {f"album/{place}": tenant.encode() * 3}, place)

    def opens_every_row(self, root):
        self.app.master = self.masters[root]
        try:
            return all(self.app.unwrap(value) for _, value, _ in self.app.rows())
        except InvalidTag:
            return False

    def check(self, tenant, roots=("main",)):
        """Lenzeye holds one master key, so one of them alone must do for all users."""
        assert any(self.opens_every_row(root) for root in roots)
        assert [active for _, _, active in self.app.rows(tenant)].count(True) == 1
        assert self.app.download(tenant) == self.files[tenant]

    def deks(self, tenant):
        return {version for version, _, _ in self.app.rows(tenant)}

    def snapshot(self):
        return self.app.rows(), [self.app.stored(tenant) for tenant in self.tenants]

    def schema(self):
        return pg_schema(self.app.sql)

    def new_master(self, name):
        self.masters[name] = add_root(self.kt, name)

    def spoil_layout(self):
        self.app.sql("ALTER TABLE user_encryption_key ALTER is_active TYPE text")

    def recreate(self, tenant):
        self.app.active_key(tenant)


class TestContract(ProfileContract):
    @pytest.fixture
    def app(self, kt):
        return Installation(kt)
