"""The cloudstic profile where a key could be missed or lost: absent places, and the switch."""

import json
from contextlib import contextmanager

from cloudstic_peer import Repository, make_slot, resolve, slots_in
from cloudstic_site import OFFLINE, Site
from profile_contract import SHRED


@contextmanager
def unmounted(folder):
    away = folder.rename(folder.with_name("away"))
    folder.mkdir()
    yield
    folder.rmdir()
    away.rename(folder)


def test_a_root_is_not_rotated_over_an_empty_mount_point(kt):
    site = Site(kt, hosted=True)
    tenant, _ = site.add_tenant(count=1)
    site.new_master("next")
    before = site.snapshot()
    with unmounted(site.top):
        for mode in ("--dry-run", "--run"):
            assert "has no marker" in kt.run("rotate", "root", "next", mode, code=3).err
    assert site.snapshot() == before

    kt.run("jobs", "retry", 1, "--run")
    site.check(tenant, ["next"])


def test_a_shred_destroys_nothing_until_both_places_are_there(kt):
    site = Site(kt)
    second = kt.folder / "second"
    second.mkdir()
    kt.configure("cloudstic", new_path="second")
    tenant, old = site.add_tenant(count=1)
    kt.run("rotate", "dek", tenant, *OFFLINE)

    with unmounted(second):
        assert "lost its marker" in kt.run("shred", tenant, *SHRED, "--run", code=3).err
    kt.configure("cloudstic", new_path=None, new_prefix=None)
    assert "missing from the config" in kt.run("jobs", "retry", 2, "--run", code=3).err
    assert slots_in(old.store) and list(second.rglob("keys/*"))

    kt.configure("cloudstic", new_path="second", new_prefix="rekeyed/{tenant}/")
    kt.run("jobs", "retry", 2, "--run")
    assert not slots_in(old.store) and not list(second.rglob("keys/*"))


def test_a_resumed_switch_sees_a_backup_made_meanwhile(kt):
    site = Site(kt, hosted=True)
    tenant, old = site.add_tenant(count=1)
    kt.run("rotate", "dek", tenant, *OFFLINE)
    record = json.loads(site.new(tenant).get("keyturn/record")) | {"stage": "switching"}
    site.new(tenant).put("keyturn/record", json.dumps(record).encode())

    site.backup(tenant, old, count=1)
    refusal = kt.run("switch", tenant, *OFFLINE, code=3).err
    assert "have changed since it was copied" in refusal and "cut short" in refusal
    site.check(tenant)


def test_a_row_keeps_its_own_root_through_a_switch(kt):
    site = Site(kt, hosted=True)
    tenant, old = site.add_tenant(count=1)
    service = site.new_master("service")
    site.sql("DELETE FROM app.encryption_key_slots")
    site.add_rows(tenant, [make_slot(service, old.master)])
    kt.run("rotate", "dek", tenant, *OFFLINE)

    kt.unconfigure("root service")
    assert "opens the table's slot" in kt.run("switch", tenant, *OFFLINE, code=3).err
    assert resolve(site.rows(tenant), service) == old.master

    kt.configure("root service", type="file", path="service.key")
    site.rotated(tenant)
    new = Repository.open(site.new(tenant), site.roots["main"])
    assert resolve(site.rows(tenant), service) == new.master


def test_the_only_copy_of_a_key_is_not_overwritten_in_the_table(kt):
    site = Site(kt, hosted=True)
    tenant, old = site.add_tenant(count=1)
    name, rows = "keys/platform-default", site.rows(tenant)
    slot = old.store.get(name)
    old.store.delete(name)
    assert "no slot under keys/" in kt.run("rotate", "dek", tenant, *OFFLINE, code=3).err

    old.store.put(name, slot)
    kt.run("rotate", "dek", tenant, *OFFLINE)
    old.store.delete(name)
    assert "no slot under keys/" in kt.run("switch", tenant, *OFFLINE, code=3).err
    assert site.rows(tenant) == rows
