"""A workspace on all three sources in which keyturn dies at each crash point that is new to it."""

import itertools
import signal

import psycopg
from harness import let_the_dead_lapse, new_database, server
from key_reader import Keys
from stores import Bucket, Folder, Table
from tink_peer import data_key

ITEMS_PER_SOURCE = 2
ITEMS = 3 * ITEMS_PER_SOURCE


class Site:
    def __init__(self, kt, transit, places):
        self.kt = kt
        self.transit = transit
        self.visited = kt.scratch / "visited"
        self.visited.write_text("".join(f"{place}\n" for place in places))
        self.crashes = 0
        self.serial = itertools.count(1)
        self.model = {}
        self.doomed = set()
        self.ignored = set()

        self.stores = {
            "files": Folder(kt.objects).attach(kt, plaintext="allow"),
            "uploads": Bucket(server("KEYTURN_TEST_RGW")).attach(kt, plaintext="allow"),
            "secrets": Table(new_database()).attach(kt, plaintext="allow"),
        }
        (kt.folder / "root.key").rename(kt.folder / "main.key")
        kt.configure("root main", path="main.key")
        kt.configure("keyturn", lease="10s", intermediate_max_age="off")
        if transit:
            kt.configure("transit bao", **transit.settings())
            kt.configure("keyturn", keks="bao")
        self.connection = psycopg.connect(kt.database, autocommit=True)

    def close(self):
        self.connection.close()

    def sql(self, statement, values=None):
        cursor = self.connection.execute(statement, values)
        return cursor.fetchall() if cursor.description else None

    def has_table(self, name):
        return self.sql("SELECT to_regclass(%s)", [name]) != [(None,)]

    def keys(self):
        """There are none until the first command has made their tables."""
        sql = self.sql if self.has_table("keyturn_keys.deks") else lambda *_: []
        return Keys(sql, self.kt.folder, self.transit)

    def places(self):
        return self.visited.read_text().splitlines()

    def fill(self, tenant, sealed=True):
        key = data_key(self.kt, tenant) if sealed else None
        self.model[tenant] = {}
        for source, store in self.stores.items():
            for number in range(ITEMS_PER_SOURCE):
                content = f"{tenant} {source} {next(self.serial)}".encode()
                store.put(tenant, str(number), key.seal(content) if key else content)
                self.model[tenant][source, str(number)] = content

    def stored(self, tenant):
        return {
            (source, name): content
            for source, store in self.stores.items()
            for name, content in store.stored(tenant).items()
            if content is not None and (source, name) not in self.ignored
        }

    def check_readable(self):
        """A tenant that is to be shredded has all its items, or none of its keys."""
        keys = self.keys()
        for tenant, wanted in self.model.items():
            if tenant in self.doomed and not any(key.material for key in keys.of("dek", tenant)):
                continue
            found = {item: keys.open(tenant, held) for item, held in self.stored(tenant).items()}
            assert found == wanted

    def env(self):
        return self.kt.env | {"KEYTURN_CRASH_UNLESS_IN": str(self.visited)}

    def survive(self, *args, code=0):
        """Runs a command until it no longer dies, and checks all items after each death."""
        # A second thread could kill the process between the first one's commit and its point.
        args = (*args, "--threads", 1)
        while self.kt.run(*args, env=self.env(), code=(code, -signal.SIGKILL)).code != code:
            self.crashes += 1
            try:
                self.check_readable()
            except Exception as fault:
                fault.add_note(f"after a crash at: {self.places()[-1]}")
                raise
            if self.has_table("keyturn.workers"):
                let_the_dead_lapse(self)
                self.sql("UPDATE keyturn.publisher SET held_until = '-infinity'")

    def exhaust(self, run_job):
        """A resumed job skips points behind it, so jobs are run until one meets nothing new."""
        crashes = None
        while crashes != self.crashes:
            crashes = self.crashes
            run_job(f"job-{next(self.serial)}")
            self.check_readable()
        self.kt.run("audit", "verify")
