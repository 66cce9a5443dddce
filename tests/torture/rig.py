"""The servers, and a workspace that reaches them through proxies."""

import contextlib
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
from disk import open_disk
from harness import Workspace, new_database
from kafka_peer import Bus
from key_reader import Keys
from orders import KINDS
from own_server import OwnServer
from proxies import Link, S3Link, start_proxy
from stores import Bucket, Folder, Table

ROOTS = ["main", "second", "third"]
KEY_CACHE_SECONDS = 2
RETIRE_AFTER_SECONDS = 1


class Database:
    """A direct connection, which sits out restarts. Statements must bear being repeated."""

    def __init__(self, run, conninfo):
        self.run = run
        self.conninfo = conninfo
        self.connection = None
        self.lock = threading.Lock()

    def try_once(self, statement, values):
        with self.lock:
            try:
                self.connection = self.connection or psycopg.connect(self.conninfo, autocommit=True)
                cursor = self.connection.execute(statement, values)
                return [cursor.fetchall() if cursor.description else None]
            except psycopg.OperationalError:
                self.close()
                return None

    def sql(self, statement, values=None):
        return self.run.wait_until(lambda: self.try_once(statement, values), "a database")[0]

    def close(self):
        if self.connection:
            self.connection.close()
            self.connection = None


class PatientTable(Table):
    def __init__(self, database):
        self.sql = database.sql
        super().__init__(database.conninfo)


class Rig(contextlib.ExitStack):
    """A run without `traffic` breaks no server and has no Kafka, so it can use shared servers."""

    def __init__(self, run, folder):
        super().__init__()
        self.run = run
        self.folder = folder
        self.servers = {}
        self.bus = None
        self.late_writes = set()

    def set_up(self, traffic, may_mount):
        self.start_servers(traffic)
        self.disk = open_disk(self.folder / "disk", may_mount)
        self.callback(self.disk.close)

        self.ledger = self.open_database("ledger")
        self.key_database = self.open_database("keys")
        self.table_database = self.open_database("keys")
        self.links = {
            name: start_proxy(self, Link, database.conninfo)
            for name, database in [
                ("ledger", self.ledger),
                ("key database", self.key_database),
                ("table", self.table_database),
            ]
        }
        self.s3_proxy = start_proxy(self, S3Link, os.environ["KEYTURN_TEST_RGW"])
        self.make_workspace(traffic)
        self.attach_sources()
        if traffic:
            self.attach_kafka()

    def start_servers(self, traffic):
        wanted = {} if "KEYTURN_TEST_RGW" in os.environ else {"s3": "rgw"}
        if traffic:
            wanted["broker"] = "kafka"
        if traffic or "KEYTURN_TEST_DATABASE" not in os.environ:
            wanted |= {"ledger": "postgres", "keys": "postgres"}

        def start(role):
            self.servers[role] = OwnServer(wanted[role], self.folder / role)
            self.callback(self.servers[role].tell, "stop")

        with ThreadPoolExecutor() as pool:
            list(pool.map(start, wanted))
        if "s3" in wanted:
            os.environ.update(self.servers["s3"].env)

    def open_database(self, role):
        env = self.servers[role].env if role in self.servers else os.environ
        database = Database(self.run, new_database(env["KEYTURN_TEST_DATABASE"]))
        return self.enter_context(contextlib.closing(database))

    def make_workspace(self, traffic):
        self.kt = kt = Workspace(self.folder, self.links["ledger"].address())
        self.trap = self.folder / "trap"
        self.receipts = self.disk.top / "receipts"

        # A copy, so that the build can go on meanwhile.
        kt.binary = shutil.copy(kt.binary, self.folder)
        if b"KEYTURN_TRAP" not in Path(kt.binary).read_bytes():
            raise SystemExit("torture: this keyturn has no crash points; build with KEYTURN_TESTS")
        (self.folder / "tmp").mkdir()
        kt.env |= self.disk.env | {
            "KEYTURN_TRAP": str(self.trap),
            "TMPDIR": str(self.folder / "tmp"),
        }

        (kt.folder / "root.key").unlink()
        for root in ROOTS:
            kt.run("keygen", f"{root}.key")
            kt.configure(f"root {root}", type="file", path=f"{root}.key")

        # With nothing to freeze it, no worker should lose a lease just because the machine is busy.
        kt.configure(
            "keyturn",
            key_database=self.links["key database"].address(),
            receipts=self.receipts,
            key_cache=f"{KEY_CACHE_SECONDS}s",
            retire_after=f"{RETIRE_AFTER_SECONDS}s",
            shred_after="200ms",
            lease="2s" if traffic else "10m",
            intermediate_max_age="off",
        )

    def attach_sources(self):
        (self.disk.top / "objects").mkdir()
        folder = Folder(self.disk.top / "objects")
        bucket = Bucket(os.environ["KEYTURN_TEST_RGW"])
        table = PatientTable(self.table_database)
        self.stores = {
            "files": folder.attach(self.kt, plaintext="allow"),
            "uploads": bucket.attach(self.kt, plaintext="allow", endpoint=self.s3_proxy.address()),
            "secrets": table.attach(
                self.kt, plaintext="allow", database=self.links["table"].address()
            ),
        }

    def attach_kafka(self):
        self.bus_lock = threading.Lock()
        self.bus = Bus(self.servers["broker"].env["KEYTURN_TEST_KAFKA"], partitions=3)
        self.callback(self.bus.close)
        self.bus.attach(self.kt, allow=", ".join(KINDS))

    def keys(self, tenant=None):
        return Keys(self.key_database.sql, self.kt.folder, tenant=tenant)
