"""A workspace under the profile ascetic, beside an application with a few streams."""

import base64
import os
import re
import uuid
from pathlib import Path

import pytest
from ascetic_peer import Application, StreamId
from harness import new_database

ORDER = StreamId("acme", "sales.Order", "order-1")
INVOICE = StreamId("acme", "billing.Invoice", 1001)
CUSTOMER = StreamId("acme", "crm.Customer", uuid.UUID("7260ae82-021e-4f32-b9ba-36e39df7d294"))
OTHER = StreamId("zeta", "sales.Order", "order-1")
STREAMS = [ORDER, INVOICE, CUSTOMER, OTHER]


def manual(language):
    """The manual's examples in that language."""
    page = (Path(__file__).parents[2] / "docs" / "profile-ascetic.md").read_text()
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def set_root(kt, name, key):
    (kt.folder / f"{name}.key").write_bytes(base64.b64encode(key))
    (kt.folder / f"{name}.key").chmod(0o600)
    kt.configure(f"root {name}", type="file", path=f"{name}.key")
    return key


def adopt(kt, database, master=None, transit=None, **settings):
    kt.unconfigure("source files")
    kt.configure("keyturn", profile="ascetic")
    kt.configure("ascetic", **{"database": database, "rewrite_delay": 0} | settings)
    if transit:
        kt.configure("transit vault", **transit.settings())
        kt.configure("ascetic", keks="vault")
    else:
        set_root(kt, "main", master)


def new_application(kt, streams=STREAMS, tenant_type="varchar(128)", transit=None):
    master = os.urandom(32)
    application = Application(new_database(), master, transit)
    application.create_tables(tenant_type)
    application.fill(streams)
    adopt(kt, application.database, master, transit)
    return application


@pytest.fixture(name="app")
def app_fixture(kt):
    return new_application(kt)


def run(kt, *args, code=0):
    """Runs a job to its end, and returns it."""
    return kt.json(*args, "--run", code=code)


def rotate_master(kt, name="next"):
    master = set_root(kt, name, os.urandom(32))
    run(kt, "rotate", "root", name, "--offline")
    kt.unconfigure(f"root {kt.sections['keyturn'].get('root', 'main')}")
    kt.configure("keyturn", root=name)
    return master


def retire(kt, *tenants):
    """Retires until the keys are destroyed, however many times the job has to wait."""
    job = run(kt, "retire", *tenants, code=(0, 6))
    while job["state"] != "done":
        kt.run("worker", "--drain")
        job = kt.await_job(job["id"], lambda now: now["state"] != "incomplete")


def rotate_everything(kt, keks=None):
    """Every level, and then the old keys go. keks learns of the new master key, if there is one."""
    if keks is not None:
        keks.master = rotate_master(kt)
    run(kt, "rotate", "kek", "--all")
    run(kt, "rotate", "dek", "--all")
    retire(kt, "--all")


def failures(job):
    return {(entry["tenant"], entry["name"]): entry["error"] for entry in job["failures"]}


def damage(app, table, column, where, values=None):
    """Flips a bit of the ciphertext, or flips it back."""
    app.sql(
        f"UPDATE {{{table}}} SET {column} = set_bit({column}, 200, 1 - get_bit({column}, 200)) "
        f"WHERE {where}",
        values,
    )
