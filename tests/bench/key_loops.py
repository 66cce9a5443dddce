"""The scripts that a team would write instead of keyturn: a loop, and a commit for each turn.

They work on keyturn's own key tables, from docs/formats.md alone, and keep no audit log.
"""

import base64
import os

import psycopg
from cryptography.hazmat.primitives.ciphers.aead import AESGCM


def context(level, tenant, name):
    name = name if isinstance(name, bytes) else str(name).encode()
    return b"\0".join([b"keyturn/1/" + level, tenant.encode(), name])


def wrap(parent, key, *bound):
    nonce = os.urandom(12)
    return nonce + AESGCM(parent).encrypt(nonce, key, context(*bound))


def unwrap(parent, wrapped, *bound):
    return AESGCM(parent).decrypt(wrapped[:12], wrapped[12:], context(*bound))


def read_root(path):
    text = path.read_text().strip()
    return bytes.fromhex(text) if len(text) == 64 else base64.b64decode(text)


class Keys:
    """The key tables, and the active intermediate key."""

    def __init__(self, kt):
        self.session = psycopg.connect(kt.database, autocommit=True)
        self.run = self.session.execute
        self.run("SET search_path = keyturn_keys")
        self.run("SET session_replication_role = replica")
        self.version, root, wrapped = self.run(
            "SELECT version, root, wrapped FROM intermediate_keys WHERE state = 'active'"
        ).fetchone()
        root_key = read_root(kt.folder / kt.sections[f"root {root}"]["path"])
        self.intermediate = unwrap(root_key, wrapped, b"intermediate", "", self.version)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.session.close()

    def kek(self, tenant):
        question = "SELECT version, wrapped FROM keks WHERE tenant = %s AND state = 'active'"
        version, wrapped = self.run(question, (tenant,)).fetchone()
        return version, unwrap(self.intermediate, wrapped, b"kek", tenant, version)

    def deks(self, tenant, kek):
        rows = self.run("SELECT id, wrapped FROM deks WHERE tenant = %s", (tenant,)).fetchall()
        return {id_: unwrap(kek, wrapped, b"dek", tenant, id_) for id_, wrapped in rows}

    def store_dek(self, tenant, id_, key, kek_version, kek):
        self.run(
            "UPDATE deks SET kek_version = %s, wrapped = %s WHERE tenant = %s AND id = %s",
            (kek_version, wrap(kek, key, b"dek", tenant, id_), tenant, id_),
        )

    def add_kek(self, tenant, version):
        kek = os.urandom(32)
        self.run(
            "UPDATE keks SET state = 'superseded' WHERE tenant = %s AND state = 'active'", (tenant,)
        )
        self.run(
            "INSERT INTO keks (tenant, version, state, intermediate_version, wrapped)"
            " VALUES (%s, %s, 'active', %s, %s)",
            (tenant, version, self.version, wrap(self.intermediate, kek, b"kek", tenant, version)),
        )
        return kek

    def rotate_kek(self, tenant):
        """Outside a transaction, each row is committed by itself."""
        version, old = self.kek(tenant)
        new = self.add_kek(tenant, version + 1)
        for id_, key in self.deks(tenant, old).items():
            self.store_dek(tenant, id_, key, version + 1, new)
        self.run(
            "UPDATE keks SET state = 'destroyed', wrapped = NULL, intermediate_version = NULL"
            " WHERE tenant = %s AND version = %s",
            (tenant, version),
        )

    def rotate_kek_at_once(self, tenant):
        with self.session.transaction():
            self.rotate_kek(tenant)

    def rewrap_kek(self, tenant):
        """What a root rotation does for a tenant. Staying under one parent costs the same."""
        version, kek = self.kek(tenant)
        self.run(
            "UPDATE keks SET intermediate_version = %s, wrapped = %s"
            " WHERE tenant = %s AND version = %s",
            (self.version, wrap(self.intermediate, kek, b"kek", tenant, version), tenant, version),
        )

    def add_deks(self, tenants, count):
        """Gives each tenant so many more keys, each with a name of its own."""
        keks = {tenant: self.kek(tenant) for tenant in tenants}
        columns = "tenant, id, name, version, state, kek_version, wrapped"
        with self.session.cursor().copy(f"COPY deks ({columns}) FROM STDIN") as rows:
            for tenant, (version, kek) in keks.items():
                for number in range(count):
                    id_ = os.urandom(16)
                    wrapped = wrap(kek, os.urandom(32), b"dek", tenant, id_)
                    rows.write_row((tenant, id_, f"key{number}", 1, "active", version, wrapped))
