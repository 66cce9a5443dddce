"""Jobs that take the durable steps which an untroubled one does not."""

import signal

from clock import let_pass
from crash_site import ITEMS
from receipt_reader import receipts_in
from tink_peer import DataKey


def damage_and_an_outage(site):
    kt, folder = site.kt, site.stores["files"]
    site.fill("acme")
    damaged = folder.get("acme", "0")[:-1]
    folder.put("acme", "damaged", damaged)
    site.ignored.add(("files", "damaged"))
    site.survive("verify", "acme", "--id", "damage", "--run", code=1)
    assert [failure["name"] for failure in kt.job("damage")["failures"]] == ["damaged"]
    assert folder.get("acme", "damaged") == damaged
    folder.delete("acme", "damaged")

    order = ["verify", "acme", "--id", "outage", "--max-items-per-second", 1000]
    kt.run(*order)
    kt.configure("source secrets", database=f"host={kt.scratch} dbname=absent")
    kt.configure("keyturn", patience="100ms")
    site.survive(*order, "--run", code=5)
    site.stores["secrets"].attach(kt)
    kt.configure("keyturn", patience="1h")
    site.survive(*order, "--run")
    assert kt.job("outage")["counts"]["current"] == ITEMS


def an_item_that_comes_back(site):
    """It does so under a retired key, while the job waits. A backup lasts for a lease's renewal."""
    kt, folder = site.kt, site.stores["files"]
    site.fill("acme")
    old = folder.get("acme", "0")
    backup = f"until grep -q leases_renew '{site.visited}'; do sleep 0.01; done"
    kt.configure("keyturn", after_new_key=f'"{backup}"', retire_after="1d")
    rotation = ["rotate", "dek", "acme", "--id", "rotation"]
    kt.run(*rotation)
    site.survive(*rotation, "--run")

    order = ["retire", "acme", "--id", "retire", "--run"]
    site.survive(*order, code=6)
    folder.put("acme", "0", old)
    let_pass(kt, "2 days")
    site.survive(*order, code=3)
    assert kt.dek_states("acme") == ["superseded", "active"]

    kt.run("jobs", "retry", "rotation", "--run")
    kt.run("jobs", "retry", "retire", env=site.env(), code=-signal.SIGKILL)
    site.survive(*order, code=6)
    assert kt.dek_states("acme") == ["retired", "active"]


def one_key_of_a_busy_tenant(site):
    """The shred cancels a job whose worker has died, and finds an item that was never encrypted."""
    kt, folder = site.kt, site.stores["files"]
    site.fill("acme")
    mail = DataKey.from_answer("acme", kt.json("datakey", "acme", "--key", "mail"))
    folder.put("acme", "letter", mail.seal(b"dear all"))
    folder.put("acme", "plain", b"plain")
    site.ignored |= {("files", "letter"), ("files", "plain")}

    trap = kt.scratch / "trap"
    trap.write_text("kill * sweep:item-read")
    rotation = "rotate dek acme --key mail --id overtaken --run --threads 1".split()
    kt.run(*rotation, env=kt.env | {"KEYTURN_TRAP": str(trap)}, code=-signal.SIGKILL)

    site.survive(*"shred acme --key mail --reason test --yes --id mail --run".split())
    site.survive("worker", "--drain")
    assert kt.job("overtaken")["state"] == "cancelled"
    keys = site.keys()
    assert [key.state for key in keys.of("kek", "acme")] == ["destroyed", "active"]
    assert sorted(key.state for key in keys.of("dek", "acme")) == ["active", *["destroyed"] * 2]
    (receipt,) = receipts_in(kt.folder / "receipts")
    assert (receipt["key"], receipt["check"]["plaintext_items"]) == ("mail", 1)


def named_secrets(site):
    """They are rotated, and then purged."""
    kt = site.kt
    kt.run("secret", "put", "acme", "a", stdin=b"value")
    site.survive("rotate", "dek", "acme", "--id", "secrets", "--run")
    ((sealed,),) = site.sql("SELECT sealed FROM keyturn_keys.named_secrets")
    assert site.keys().named_by("acme", sealed).version == 2
    assert site.keys().open("acme", sealed) == b"a\0value"

    site.survive(*"shred acme --reason test --yes --purge --id purge --run".split())
    assert site.sql("SELECT name FROM keyturn_keys.named_secrets") == []
