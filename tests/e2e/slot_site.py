"""Steps that the tests of key slots and of recovery share."""

import contextlib
import signal

from backups import opened_items
from harness import let_the_dead_lapse, wait_until
from slot_reader import open_deks

FILES = {"a": b"first", "b": b"second"}
PASSWORD = "caf\u00e9 au lait, \ufb01ve sugars"


def add_phrase(kt, tenant, name="recovery"):
    """Returns the words, which are also in TENANT-NAME.txt."""
    path = kt.folder / f"{tenant}-{name}.txt"
    kt.run("slot", "add", tenant, "recovery", "--name", name, "--phrase-file", path)
    return path.read_text()


def add_password(kt, tenant):
    (kt.folder / "password.txt").write_text(PASSWORD + "\n")
    kt.run("slot", "add", tenant, "password", "--password-file", "password.txt")


def states(kt, *tenant, code=0):
    return {slot["name"]: slot["state"] for slot in kt.json("slot", "list", *tenant, code=code)}


def items_opened_by(kt, tenant, name, secret, database=None):
    deks = open_deks(database or kt.database, tenant, name, secret)
    return opened_items(tenant, kt.stored(tenant), deks)


def add_root(kt, name):
    kt.run("keygen", f"{name}.key")
    kt.configure(f"root {name}", type="file", path=f"{name}.key")


def lose_root(kt, lost="main", new="next"):
    """Returns what makes it turn up again."""
    section = kt.unconfigure(f"root {lost}")
    add_root(kt, new)
    kt.configure("keyturn", root=new)
    return lambda: kt.configure(f"root {lost}", **section)


def recover(kt, tenant, *flags, name="recovery", **options):
    return kt.json("recover", tenant, "--phrase-file", f"{tenant}-{name}.txt", *flags, **options)


def shred(kt, tenant, *flags, **options):
    kt.run("shred", tenant, "--reason", "ticket 1", "--yes", "--run", *flags, **options)


def events(kt):
    return [(entry["event"], entry["tenant"]) for entry in kt.json("audit", "list", "--limit", 999)]


def deaths(kt, *args, code=0):
    """Repeats a command, which dies at each new crash point, and yields after each death."""
    visited = kt.fresh_folder()
    visited.touch()
    env = kt.env | {"KEYTURN_CRASH_UNLESS_IN": str(visited)}
    while kt.run(*args, env=env, code=(code, -signal.SIGKILL)).code != code:
        let_the_dead_lapse(kt)
        yield visited.read_text()


@contextlib.contextmanager
def held_at(kt, point, *args):
    """Starts a command, and keeps it waiting just after a crash point."""
    trap = kt.fresh_folder()
    trap.write_text(f"hold *{point}")
    kt.env["KEYTURN_TRAP"] = str(trap)
    process = kt.start(*args)
    del kt.env["KEYTURN_TRAP"]
    sprung = trap.with_suffix(f".{process.pid}")
    wait_until(sprung.exists, f"{args} to reach {point}")
    yield
    sprung.unlink()
    assert process.wait() == 0, process.log
