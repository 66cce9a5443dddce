"""The torture run's checks notice harm to the promises that have no saboteur."""

import pytest
from application import Tenant
from clerk import Clerk
from fleet import Fleet
from harness import server
from patrol import Patrol
from proceedings import Broken, Proceedings
from rig import Rig

pytestmark = [pytest.mark.services, pytest.mark.slow]

DESTROY = "UPDATE keyturn_keys.deks SET state = 'destroyed', wrapped = NULL, kek_version = NULL"
REVIVE = "UPDATE keyturn_keys.deks SET state = 'active', wrapped = %s, kek_version = 1"


@pytest.fixture
def patrol(tmp_path):
    server("KEYTURN_TEST_RGW")
    run = Proceedings(seed=1)
    with Rig(run, tmp_path) as rig:
        rig.set_up(traffic=False, may_mount=True)
        fleet = Fleet(rig)
        tenant = Tenant("acme", rig, fleet).fill({"files": 2}, run.dice("items"))
        tenant.shelves["files"].damage("n001")
        made = Patrol(Clerk(rig, fleet), [tenant])
        made.make_round()
        yield made


def is_broken(promise):
    return pytest.raises(Broken, match=f"promise {promise} is broken")


def test_each_kind_of_harm_names_its_promise(patrol):
    rig, folder = patrol.rig, patrol.rig.stores["files"]
    sound, damaged = folder.get("acme", "n000"), folder.get("acme", "n001")
    (key,) = rig.keys().of("dek", "acme")

    for promise, name, content, before in [
        (1, "n000", sound[:-1], sound),
        (3, "n001", sound, damaged),
        (7, ".keyturn-tmp-0", b"key: " + key.material.hex().encode(), None),
    ]:
        folder.put("acme", name, content)
        with is_broken(promise):
            patrol.make_round()
        folder.settle("acme", name, before)
        patrol.make_round()

    wrapping = rig.key_database.sql("SELECT wrapped FROM keyturn_keys.deks")[0]
    rig.key_database.sql(DESTROY)
    with is_broken(4):
        patrol.make_round()

    patrol.destroyed.add(("dek", "acme", key.id))
    rig.key_database.sql(REVIVE, wrapping)
    with is_broken(6):
        patrol.make_round()
