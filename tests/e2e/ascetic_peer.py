"""An application that keeps its events as ascetic-ddd does. It shares no code with keyturn.

Like the original it takes no locks, makes keys when they are missing, and reads a stream's DEKs
before its events.
"""

import base64
import json
import os
import zlib
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import quote

import psycopg
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

ALGORITHM = "AES-256-GCM"
OF_STREAM = "tenant_id = %s AND stream_type = %s AND stream_id = %s"

KEK_TABLE = """
    CREATE TABLE {keks} (
        tenant_id {tenant} NOT NULL, key_version integer NOT NULL, encrypted_key bytea NOT NULL,
        master_algorithm varchar(32) NOT NULL, key_algorithm varchar(32) NOT NULL,
        created_at timestamptz NOT NULL DEFAULT now(), PRIMARY KEY (tenant_id, key_version))"""
DEK_TABLE = """
    CREATE TABLE {deks} (
        tenant_id {tenant} NOT NULL, stream_type varchar(128) NOT NULL, stream_id jsonb NOT NULL,
        version integer NOT NULL, encrypted_dek bytea NOT NULL, algorithm varchar(32) NOT NULL,
        created_at timestamptz NOT NULL DEFAULT now(),
        PRIMARY KEY (tenant_id, stream_type, stream_id, version))"""
EVENT_TABLE = """
    CREATE TABLE {events} (
        tenant_id {tenant} NOT NULL, stream_type varchar(128) NOT NULL, stream_id jsonb NOT NULL,
        stream_position integer NOT NULL, event_type varchar(60) NOT NULL,
        event_version smallint NOT NULL, payload bytea NOT NULL, metadata jsonb,
        PRIMARY KEY (tenant_id, stream_type, stream_id, stream_position))"""


@dataclass(frozen=True)
class StreamId:
    tenant_id: object
    stream_type: str
    stream_id: object

    def row(self):
        return [str(self.tenant_id), self.stream_type, json.dumps(self.stream_id, default=str)]

    event_row = row


class GoStreamId(StreamId):
    def __repr__(self):
        fields = (self.tenant_id, self.stream_type, self.stream_id)
        return "StreamId(tenantId={}, streamType={}, streamId={})".format(*fields)


class RawGoStreamId(GoStreamId):
    """The stock statements bind an event's string id as JSON, so "7" becomes a number there."""

    def event_row(self):
        return [str(self.tenant_id), self.stream_type, self.stream_id]


def version_of(sealed):
    return int.from_bytes(sealed[:4], "big")


def seal(key, version, plain, bound_to):
    nonce = os.urandom(12)
    body = AESGCM(key).encrypt(nonce, plain, str(bound_to).encode())
    return version.to_bytes(4, "big") + nonce + body


def unseal(key, sealed, bound_to):
    return AESGCM(key).decrypt(sealed[4:16], sealed[16:], str(bound_to).encode())


class TableKeks:
    def __init__(self, master, table):
        self.master = master
        self.table = table

    def all(self, db, tenant):
        query = f"SELECT key_version, encrypted_key FROM {self.table} WHERE tenant_id = %s"
        rows = db.execute(query, [str(tenant)]).fetchall()
        return {version: unseal(self.master, sealed, tenant) for version, sealed in rows}

    def rotate(self, db, tenant):
        version = max(self.all(db, tenant), default=0) + 1
        sealed = seal(self.master, 1, os.urandom(32), tenant)
        db.execute(
            f"INSERT INTO {self.table} VALUES (%s, %s, %s, %s, %s)",
            [str(tenant), version, sealed, ALGORITHM, ALGORITHM],
        )

    def wrap(self, db, tenant, dek):
        if not self.all(db, tenant):
            self.rotate(db, tenant)
        version, kek = max(self.all(db, tenant).items())
        return seal(kek, version, dek, tenant)

    def unwrap(self, db, tenant, sealed):
        return unseal(self.all(db, tenant)[version_of(sealed)], sealed, tenant)


class TransitKeks:
    def __init__(self, transit):
        self.transit = transit

    def post(self, verb, tenant, body, ending=""):
        path = f"{self.transit.mount}/{verb}/{quote(str(tenant), safe='')}{ending}"
        return self.transit.api("POST", path, body)

    def rotate(self, _db, tenant):
        self.post("keys", tenant, {}, "/rotate")

    def wrap(self, _db, tenant, dek):
        self.post("keys", tenant, {"type": "aes256-gcm96"})
        reply = self.post("encrypt", tenant, {"plaintext": base64.b64encode(dek).decode()})
        return reply["data"]["ciphertext"].encode()

    def unwrap(self, _db, tenant, sealed):
        reply = self.post("decrypt", tenant, {"ciphertext": sealed.decode()})
        return base64.b64decode(reply["data"]["plaintext"])


class Application:
    def __init__(self, database, master=None, transit=None, **tables):
        self.database = database
        self.tables = {"keks": "kms_keys", "deks": "stream_deks", "events": "event_log"} | tables
        self.keks = TransitKeks(transit) if transit else TableKeks(master, self.tables["keks"])
        self.written = {}

    @contextmanager
    def transaction(self, db=None):
        """Joins a transaction, or makes one."""
        if db is not None:
            yield db
            return
        with psycopg.connect(self.database) as own:
            yield own

    def sql(self, statement, values=None, db=None):
        with self.transaction(db) as open_db:
            cursor = open_db.execute(statement.format(**self.tables), values)
            return cursor.fetchall() if cursor.description else None

    def create_tables(self, tenant_type="varchar(128)"):
        own_keks = [KEK_TABLE] if isinstance(self.keks, TableKeks) else []
        for table in [*own_keks, DEK_TABLE, EVENT_TABLE]:
            self.sql(table.replace("{tenant}", tenant_type))

    def deks(self, stream, db=None):
        """Every DEK of the stream, by version. One that does not open breaks them all."""
        with self.transaction(db) as open_db:
            query = "SELECT version, encrypted_dek FROM {deks} WHERE " + OF_STREAM
            rows = self.sql(query, stream.row(), open_db)
            return {v: self.keks.unwrap(open_db, stream.tenant_id, sealed) for v, sealed in rows}

    def add_dek(self, stream, version, db=None):
        with self.transaction(db) as open_db:
            dek = os.urandom(32)
            values = [*stream.row(), version, self.keks.wrap(open_db, stream.tenant_id, dek)]
            query = "INSERT INTO {deks} VALUES (%s, %s, %s, %s, %s, %s)"
            self.sql(query, [*values, ALGORITHM], open_db)
            return {version: dek}

    def rotate_kek(self, tenant, db=None):
        with self.transaction(db) as open_db:
            self.keks.rotate(open_db, tenant)

    def append(self, stream, count=1, db=None, deks=None):
        """Writes events under the newest DEK, or the newest of some that were loaded earlier."""
        events = list(self.written.get(stream, []))
        with self.transaction(db) as open_db:
            deks = deks or self.deks(stream, open_db) or self.add_dek(stream, 1, open_db)
            version, dek = max(deks.items())
            for _ in range(count):
                events.append({"n": len(events), "noise": os.urandom(len(events) % 40).hex()})
                payload = seal(dek, version, zlib.compress(json.dumps(events[-1]).encode()), stream)
                query = "INSERT INTO {events} VALUES (%s, %s, %s, %s, 'Recorded', 1, %s, NULL)"
                self.sql(query, [*stream.event_row(), len(events), payload], open_db)
        self.written[stream] = events

    def fill(self, streams, count=2):
        with self.transaction() as db:
            for stream in streams:
                self.append(stream, count, db)

    def payloads(self, stream, db=None):
        query = "SELECT payload FROM {events} WHERE " + OF_STREAM + " ORDER BY stream_position"
        return [payload for (payload,) in self.sql(query, stream.event_row(), db)]

    def texts(self, stream, db=None, deks=None):
        with self.transaction(db) as open_db:
            deks = deks or self.deks(stream, open_db)
            sealed = self.payloads(stream, open_db)
        return [zlib.decompress(unseal(deks[version_of(p)], p, stream)).decode() for p in sealed]

    def read(self, stream, db=None, deks=None):
        return [json.loads(text) for text in self.texts(stream, db, deks)]

    def check(self, but=()):
        """Reads back all that it has written."""
        with self.transaction() as db:
            for stream, events in self.written.items():
                assert stream in but or self.read(stream, db) == events, stream

    def event_versions(self, stream):
        return [version_of(payload) for payload in self.payloads(stream)]

    def dump(self):
        """Every row of every table, for seeing that nothing has changed."""
        kinds = [k for k in self.tables if k != "keks" or isinstance(self.keks, TableKeks)]
        return {k: self.sql(f"SELECT * FROM {{{k}}} ORDER BY 1, 2, 3, 4") for k in kinds}
