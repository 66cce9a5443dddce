"""What the tests of schedules share."""

from datetime import timedelta

from clock import ledger_now

FILES = {"1": b"one", "2": b"two"}


def schedule(kt, name="s", **settings):
    """Adds or changes a schedule. The built-in one is turned off, so that it makes no jobs."""
    kt.configure("keyturn", intermediate_max_age="off")
    kt.configure(f"schedule {name}", **settings)


def drain(kt):
    return kt.run("worker", "--drain")


def ordered(kt, name="s"):
    """The jobs that a schedule has made, oldest first, as (id, kind, state, tenant count)."""
    return kt.sql(
        "SELECT id, kind, state, tenant_count FROM keyturn.jobs WHERE actor = %s ORDER BY id",
        [f"schedule {name}"],
    )


def states(kt, name="s"):
    return [state for _, _, state, _ in ordered(kt, name)]


def versions(kt, table="deks"):
    """Each active key's version, by tenant, or by tenant/name for a named DEK."""
    name = "tenant || coalesce('/' || nullif(name, 'default'), '')" if table == "deks" else "tenant"
    return dict(kt.sql(f"SELECT {name}, version FROM keyturn_keys.{table} WHERE state = 'active'"))


def shown(kt, name="s"):
    (entry,) = [s for s in kt.json("status")["schedules"] if s["name"] == name]
    return entry


def overdue(kt):
    """The types of what is overdue. The exit code of --check must agree."""
    found = [entry["type"] for entry in kt.json("status")["overdue"]]
    result = kt.run("status", "--check", code=1 if found else 0)
    assert result.out.count("overdue: ") == len(found)
    return found


def daily(kt, hours=12):
    """A daily cron that is far from now, so that no test meets a real occurrence."""
    return f"{(ledger_now(kt) + timedelta(hours=hours)):%M %H} * * *"


def window(kt, opens_in_hours, closes_in_hours):
    now = ledger_now(kt)
    ends = (now + timedelta(hours=hours) for hours in (opens_in_hours, closes_in_hours))
    return "-".join(f"{end:%H:%M}" for end in ends)
