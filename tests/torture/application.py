"""The application: it writes and deletes with Tink, and keeps a model of what it has stored.

It gets keys from `keyturn datakey` and uses each until it expires, so it writes behind a rotation.
"""

import errno
import json
import threading
import time
from dataclasses import dataclass
from datetime import datetime

from key_reader import KeyLost, is_sealed
from proceedings import Broken
from tink_peer import DataKey, Unreadable

# Content that was ever encrypted starts with the first, which must never show anywhere.
SECRET = b"never to be seen in the clear"
PLAIN = b"written before encryption began"

# Several segments, and too large for S3's small uploads.
LARGE_SIZE = 150_000


@dataclass
class Entry:
    content: bytes | None
    written_at: float
    damage: bytes | None = None  # the stored bytes, which must stay as they are
    opened: tuple = ()  # stored bytes, and a key, that are known to give the content


class Shelf:
    """One tenant's items in one source. Its lock makes the store and the model change together."""

    def __init__(self, tenant, source, store):
        self.tenant = tenant
        self.source = source
        self.store = store
        self.run = tenant.run
        self.lock = threading.RLock()
        self.entries = {}

    def title(self, name):
        return f"{self.tenant.name}/{name} in {self.source}"

    def put(self, name, stored):
        """Returns whether there was room."""
        try:
            self.store.settle(self.tenant.name, name, stored)
        except OSError as fault:
            if fault.errno != errno.ENOSPC:
                raise
            return False
        return True

    def write(self, name, dice, manner="write", size=None):
        if manner == "delete":
            content = None
        else:
            size = size or (LARGE_SIZE if dice.random() < 0.02 else dice.randrange(8, 2000))
            content = (PLAIN if manner == "plaintext" else SECRET) + dice.randbytes(size)
        with self.lock:
            has_room = (self.put_sealed if manner == "write" else self.put)(name, content)
            if has_room:
                self.entries[name] = Entry(content, time.monotonic())
                self.run.count("application", manner)
            return has_room

    def put_sealed(self, name, content):
        """A write that ended after its key had expired has no promise, so it is made again."""
        key, expiry = self.tenant.key()
        if not self.put(name, key.seal(content)):
            return False
        while time.time() >= expiry:
            self.tenant.rig.late_writes.add((self.tenant.name, self.source, name))
            key, expiry = self.tenant.key()
            self.run.wait_until(lambda key=key: self.put(name, key.seal(content)), "room")
        return True

    def damage(self, name):
        """Flips a bit near the end, so that all before it authenticates."""
        with self.lock:
            stored = bytearray(self.store.get(self.tenant.name, name))
            stored[-20] ^= 1
            self.store.put(self.tenant.name, name, bytes(stored))
            self.entries[name].damage = bytes(stored)

    def check_item(self, name, stored, keys):
        entry, title, require = self.entries.get(name), self.title(name), self.run.require
        if entry is None or entry.content is None:
            require(2, stored is None, f"{title} is there, though the application has none such")
        elif entry.damage:
            require(3, stored == entry.damage, f"{title} was damaged, and has been changed")
            require(
                4,
                keys.named_by(self.tenant.name, stored).state in ("active", "superseded"),
                f"the key of {title} was retired",
            )
        else:
            require(1, stored is not None, f"{title} is gone")
            require(7, is_sealed(stored) or not stored.startswith(SECRET), f"{title} is decrypted")
            self.check_content(name, stored, keys)

    def check_content(self, name, stored, keys):
        entry, title = self.entries[name], self.title(name)
        key = keys.named_by(self.tenant.name, stored)
        try:
            is_known = entry.opened == (stored, key and key.material)
            content = entry.content if is_known else keys.open(self.tenant.name, stored)
        except (KeyLost, Unreadable) as fault:
            # It may have been rewritten, and its key retired, since it was read.
            if (again := self.store.get(self.tenant.name, name)) != stored:
                return self.check_item(name, again, self.tenant.read_keys())
            promise = 4 if key and key.state == "destroyed" else 1
            raise Broken(promise, f"{title} does not decrypt: {fault}") from fault
        self.run.require(2, content == entry.content, f"{title} holds an earlier write")
        entry.opened = (stored, key and key.material)

    def check(self):
        """Returns what is stored. The keys are read after the items, and never from a cache."""
        with self.lock:
            stored = self.store.stored(self.tenant.name)
            keys = self.tenant.read_keys()
            for name in stored.keys() | self.entries.keys():
                self.check_item(name, stored.get(name), keys)
            return stored

    def change(self, name, dice, manner):
        """Looks first, so that this write cannot hide the loss of the one before."""
        with self.lock:
            stored = self.store.get(self.tenant.name, name)
            keys = self.tenant.last_keys
            if keys is None or (stored and not keys.named_by(self.tenant.name, stored)):
                keys = self.tenant.read_keys()
            self.check_item(name, stored, keys)
            return self.write(name, dice, manner)


class Tenant:
    def __init__(self, name, rig, fleet):
        self.name = name
        self.rig = rig
        self.run = rig.run
        self.fleet = fleet
        self.shelves = {source: Shelf(self, source, store) for source, store in rig.stores.items()}
        self.lock = threading.Lock()
        self.cached = (None, 0)
        self.last_keys = None
        self.expiries = {}  # until when each key was promised

    def read_keys(self):
        self.last_keys = keys = self.rig.keys(self.name)
        return keys

    def key(self):
        with self.lock:
            if time.time() > self.cached[1] - 0.1:
                self.cached = self.fetch_key()
            return self.cached

    def fetch_key(self):
        handed = self.rig.folder / "handed-out"
        handed.mkdir(exist_ok=True)
        code, output = self.fleet.answer("datakey", self.name, logs=handed)
        self.run.require(1, code == 0, f"datakey {self.name} exits with {code}: {output}")
        (answer,) = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
        expiry = datetime.fromisoformat(answer["expires_at"]).timestamp()
        self.expiries[bytes.fromhex(answer["key_id"])] = expiry
        return DataKey.from_answer(self.name, answer), expiry

    def fill(self, counts, dice):
        """The first item of each source is large."""
        for source, count in counts.items():
            for number in range(count):
                self.insist(source, f"n{number:03}", dice, size=LARGE_SIZE * (number == 0))
        return self

    def insist(self, source, name, dice, **how):
        self.run.wait_until(lambda: self.shelves[source].write(name, dice, **how), "room", 0.2)

    def check(self):
        for shelf in self.shelves.values():
            shelf.check()


def keep_writing(tenants, dice, goes_on):
    """Only odd items are touched, so that the others show whether a job has missed any."""
    run = tenants[0].run
    while goes_on():
        shelf = dice.choice(list(dice.choice(tenants).shelves.values()))
        with shelf.lock:
            name = dice.choice([name for name in shelf.entries if name[0] == "n"][1::2])
            shelf.change(name, dice, "delete" if dice.random() < 0.2 else "write")
        run.pause(0.05)
