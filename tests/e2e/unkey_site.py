"""An installation of Unkey on MariaDB, with the config that docs/profile-unkey.md gives."""

import configparser
import json
import re
import uuid
from pathlib import Path

import pymysql
from harness import server
from profile_contract import Application
from unkey_peer import Disk, Vault, from_text, new_secret, to_text

MANUAL = Path(__file__).parents[2] / "docs" / "profile-unkey.md"

# For each table: the column that names the ring, and the one with the value.
TABLES = {
    "encrypted_keys": ("workspace_id", "encrypted"),
    "shared_secrets": ("workspace_id", "encrypted"),
    "acme_users": ("workspace_id", "encrypted_key"),
    "certificates": ("workspace_id", "encrypted_private_key"),
    "clickhouse_workspace_settings": ("workspace_id", "password_encrypted"),
    "app_environment_variables": ("environment_id", "value"),
    "deployments": ("environment_id", "encrypted_environment_variables"),
}
WITH_KEY_ID = ("encrypted_keys", "shared_secrets")


class Unkey(Application):
    tenants = ("ws_acme", "ws_beta")

    def __init__(self, kt, bucket=None, tables=tuple(TABLES)):
        self.kt = kt
        self.tables = tables
        self.database = f"unkey_{uuid.uuid4().hex}"
        self.storage = bucket or Disk(kt.folder / "vault")
        self.masters = {}
        self.expected = {}
        self.session = self.connect()
        self.sql(f"CREATE DATABASE {self.database}")
        self.session.select_db(self.database)
        for table in tables:
            self.create_table(table)
        self.configure(bucket)
        self.vault = Vault(self.storage, self.masters["main"])

    def connect(self, **options):
        return pymysql.connect(
            unix_socket=server("KEYTURN_TEST_MARIADB_SOCKET"),
            user="admin",
            password=server("KEYTURN_TEST_MARIADB_PASSWORD"),
            autocommit=True,
            ssl_disabled=True,
            **options,
        )

    def close(self):
        self.sql(f"DROP DATABASE {self.database}")
        self.session.close()

    def sql(self, statement, *values, session=None):
        with (session or self.session).cursor() as cursor:
            cursor.execute(statement, values or None)
            return list(cursor.fetchall()) if cursor.description else cursor.lastrowid

    def create_table(self, table):
        ring, value = TABLES[table]
        kind = "longblob" if table == "deployments" else "text"
        if table in WITH_KEY_ID:
            kind = "varchar(1024) NOT NULL, encryption_key_id varchar(256)"
        self.sql(
            f"CREATE TABLE {table} (pk bigint unsigned AUTO_INCREMENT PRIMARY KEY,"
            f" {ring} varchar(48) NOT NULL, {value} {kind} NOT NULL)"
        )

    def configure(self, bucket):
        manual = configparser.ConfigParser(interpolation=None)
        manual.read_string(re.search(r"```ini\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
        self.kt.unconfigure("source files")
        self.kt.unconfigure("root main")
        for section in manual.sections():
            self.kt.configure(section, **manual[section])
        self.kt.env["KEYTURN_DATABASE_URL"] = self.kt.database
        self.kt.env["UNKEY_DATABASE_URL"] = (
            f"mysql://admin:{server('KEYTURN_TEST_MARIADB_PASSWORD')}"
            f"@{server('KEYTURN_TEST_MARIADB')}/{self.database}?ssl-mode=disabled"
        )
        self.masters["main"] = new_secret("kek")
        self.kt.env["UNKEY_MASTER_KEY"] = to_text(self.masters["main"])
        self.kt.configure("unkey", without_tables=", ".join(TABLES.keys() - self.tables) or None)
        if bucket:
            self.kt.configure("unkey", endpoint=bucket.endpoint, bucket=bucket.name)
        else:
            self.kt.configure("unkey", endpoint=None, bucket=None, region=None, path="vault")

    def insert(self, table, ring, stored, session=None):
        columns, values = [*TABLES[table]], [ring, stored]
        if table in WITH_KEY_ID:
            columns.append("encryption_key_id")
            values.append(from_text(stored).key_id)
        marks = ", ".join(["%s"] * len(values))
        statement = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({marks})"
        return self.sql(statement, *values, session=session)

    def add(self, table, ring, text, dek=None, session=None):
        pk = self.insert(table, ring, self.vault.encrypt(ring, text, dek), session)
        self.expected.setdefault(ring, {})[table, str(pk)] = text
        return pk

    def deploy(self, ring, variables):
        """variables has, for each name, its text and the DEK that it is under."""
        sealed = {name: self.vault.encrypt(ring, *made) for name, made in variables.items()}
        pk = self.insert("deployments", ring, json.dumps({"secrets": sealed}))
        for name, (text, _) in variables.items():
            self.expected.setdefault(ring, {})["deployments", f"{pk}/{name}"] = text
        return pk

    def values(self, ring):
        """What the ring's rows hold, by table and name. Key-id columns must be in step."""
        found = {}
        for table in self.tables:
            query = f"SELECT * FROM {table} WHERE BINARY {TABLES[table][0]} = %s"
            for pk, _, stored, *key_id in self.sql(query, ring):
                assert not key_id or key_id == [from_text(stored).key_id]
                if table != "deployments":
                    found[table, str(pk)] = stored
                    continue
                for name, value in json.loads(stored or "{}").get("secrets", {}).items():
                    found[table, f"{pk}/{name}"] = value
        return found

    def key_ids(self, ring):
        return {from_text(value).key_id for value in self.values(ring).values()}

    def check(self, tenant, roots=("main",)):
        vault = Vault(self.storage, *(self.masters[root] for root in roots))
        opened = {name: vault.decrypt(tenant, value) for name, value in self.values(tenant).items()}
        assert opened == self.expected[tenant]
        latest = vault.key(tenant, "LATEST")
        assert vault.key(tenant, latest.id) == latest

    def deks(self, tenant):
        return self.vault.objects(tenant).keys() - {"LATEST"}

    def snapshot(self):
        rings = {ring: self.vault.objects(ring) for ring in {*self.tenants, *self.expected}}
        return rings, [self.sql(f"SELECT * FROM {table}") for table in self.tables]

    def schema(self):
        return [self.sql(f"SHOW CREATE TABLE {table}") for table in self.tables]

    def new_master(self, name):
        self.masters[name] = new_secret("kek")
        (self.kt.folder / f"{name}.key").write_text(to_text(self.masters[name]) + "\n")
        self.kt.configure(f"root {name}", type="file", path=f"{name}.key")

    def spoil_layout(self):
        self.vault.write(self.tenants[0], "INDEX", b"of some later version")

    def recreate(self, tenant):
        self.vault.encrypt(tenant, "a request that came after the shred")

    def rotated(self, tenant):
        assert self.key_ids(tenant) == {self.vault.latest(tenant).id}
