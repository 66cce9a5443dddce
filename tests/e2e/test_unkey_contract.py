import contextlib

import pytest
from profile_contract import ProfileContract
from unkey_site import Unkey


class TestContract(ProfileContract):
    @pytest.fixture
    def app(self, kt):
        with contextlib.closing(Unkey(kt, tables=("encrypted_keys", "deployments"))) as unkey:
            for ring in unkey.tenants:
                unkey.add("encrypted_keys", ring, f"sk_of_{ring}")
            unkey.deploy(unkey.tenants[0], {"A": ("1", None), "B": ("2", None)})
            yield unkey
