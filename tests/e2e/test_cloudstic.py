"""The cloudstic profile as the hosted service uses it: the contract of all profiles."""

import pytest
from cloudstic_site import Site
from profile_contract import ProfileContract


class TestContract(ProfileContract):
    @pytest.fixture
    def app(self, kt):
        site = Site(kt, hosted=True)
        site.add_tenant(count=1)
        site.add_tenant(count=1)
        return site
