"""An installation of Cloudstic, with the config of its manual page."""

import configparser
import json
import re
import uuid
from pathlib import Path

import boto3
from botocore.config import Config
from cloudstic_peer import Folder, Kms, Platform, Prefix, Repository, resolve, slots_in
from harness import new_database, sample_files, sql
from profile_contract import Application, pg_schema
from providers import new_awskms_root

MANUAL = Path(__file__).parents[2] / "docs" / "profile-cloudstic.md"
OFFLINE = ("--run", "--offline")

SCHEMA = """
CREATE SCHEMA app;
CREATE TABLE app.tenants (id uuid PRIMARY KEY);
CREATE TABLE app.encryption_key_slots (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    tenant_id uuid NOT NULL REFERENCES app.tenants,
    slot_type text NOT NULL,
    wrapped_key text NOT NULL,
    kdf_params jsonb,
    label text NOT NULL DEFAULT '',
    created_at timestamptz NOT NULL DEFAULT now(),
    UNIQUE (tenant_id, slot_type, label)
);
ALTER TABLE app.encryption_key_slots ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON app.encryption_key_slots
    USING (tenant_id = current_setting('cloudstic.tenant_id')::uuid);
CREATE ROLE {role} LOGIN PASSWORD 'test';
GRANT USAGE ON SCHEMA app TO {role};
GRANT SELECT ON app.tenants TO {role};
GRANT SELECT, INSERT, UPDATE, DELETE ON app.encryption_key_slots TO {role};
"""


def manual_config():
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(re.search(r"```ini\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1])
    return {name: dict(parser[name]) for name in parser.sections()}


class Site(Application):
    """Repositories in a folder or a bucket; if hosted, with slots in a table as well."""

    offline = ("dek",)
    retires_deks = False

    def __init__(self, kt, hosted=False, bucket=None):
        self.kt, self.bucket, self.database = kt, bucket, None
        self.tenants, self.files, self.switched, self.roots = [], {}, set(), {}

        config = manual_config()
        del kt.sections["source files"]
        kt.sections |= {name: config[name] for name in config if name != "keyturn"}
        kt.configure("keyturn", **config["keyturn"])
        self.top = kt.folder / config["cloudstic"]["path"]
        self.top.mkdir()
        (self.top / ".keyturn-source").write_text("marked without starting keyturn\n")
        self.new_master("main", config["root main"]["path"])
        if bucket:
            place = {"endpoint": bucket.endpoint, "bucket": bucket.name}
            kt.configure("cloudstic", type="s3", path=None, **place)
        if hosted:
            self.database, role = new_database(), f"role_{uuid.uuid4().hex}"
            self.sql(SCHEMA.format(role=role))
            kt.env["CLOUDSTIC_DATABASE_URL"] = f"{self.database} user={role} password=test"
        else:
            kt.configure("cloudstic", database=None)

    def mark(self):
        """For a bucket, unless a job has rewritten something. The folder starts with a marker."""
        for source in ("repositories", "new-repositories"):
            self.kt.run("source", "mark", source)

    def sql(self, statement, values=None):
        return sql(self.database, statement, values)

    def store(self, folder, tenant):
        if self.bucket:
            return Prefix(self.bucket, f"{folder}/{tenant}")
        return Folder(self.top / folder / tenant)

    def old(self, tenant):
        return self.store("backups", tenant)

    def new(self, tenant):
        return self.store("rekeyed", tenant)

    def add_rows(self, tenant, slots):
        self.sql("INSERT INTO app.tenants VALUES (%s) ON CONFLICT DO NOTHING", (tenant,))
        for slot in slots:
            self.sql(
                "INSERT INTO app.encryption_key_slots SELECT gen_random_uuid(), %s, slot_type,"
                " wrapped_key, kdf_params, label FROM jsonb_to_record(%s::jsonb)"
                " AS (slot_type text, wrapped_key text, kdf_params jsonb, label text)",
                (tenant, json.dumps(slot)),
            )

    def rows(self, tenant):
        statement = "SELECT to_jsonb(s) FROM app.encryption_key_slots s WHERE tenant_id = %s"
        found = self.sql(f"{statement} ORDER BY id", (tenant,)) if self.database else []
        return [row for (row,) in found]

    def add_tenant(self, *credentials, count=6, tenant=None):
        """Returns its name, and its repository with one snapshot."""
        tenant = tenant or str(uuid.uuid4())
        repo = Repository.create(self.old(tenant), *(credentials or [self.roots["main"]]))
        if self.database:
            self.add_rows(tenant, slots_in(repo.store))
        self.tenants.append(tenant)
        self.files[tenant] = {}
        self.backup(tenant, repo, count)
        return tenant, repo

    def backup(self, tenant, repo, count=6):
        seed = len(self.files[tenant])
        files = sample_files(count, seed) | {"text": b"%d bottles\n" % seed * 400, "tiny": b"hi"}
        self.files[tenant][repo.backup(files)] = files

    def give(self, tenant, kind, text):
        """Puts a password or a recovery phrase where the config looks for it."""
        path = self.kt.sections["cloudstic"][kind].removeprefix("file:").format(tenant=tenant)
        Folder(self.kt.folder).put(path, text if isinstance(text, bytes) else f"{text}\n".encode())

    def new_master(self, name, path=None):
        path = path or f"{name}.key"
        self.roots[name] = Platform()
        (self.kt.folder / path).write_text(self.roots[name].key.hex())
        self.kt.configure(f"root {name}", type="file", path=path)
        return self.roots[name]

    def new_kms_master(self, name):
        root = new_awskms_root()
        client = boto3.client(
            "kms",
            endpoint_url=root["endpoint"],
            region_name="us-east-1",
            aws_access_key_id="testaccess",
            aws_secret_access_key="testsecret",
            config=Config(proxies={}),
        )
        self.roots[name] = Kms(client, root["key"])
        self.kt.configure(f"root {name}", **root)
        return self.roots[name]

    def check(self, tenant, roots=("main",), **options):
        held = [self.roots[name] for name in roots]
        store = self.new(tenant) if tenant in self.switched else self.old(tenant)
        repo = Repository.open(store, *held)
        assert repo.restore(**options) == self.files[tenant]
        assert not self.database or resolve(self.rows(tenant), *held) == repo.master

    def rotated(self, tenant):
        self.kt.run("switch", tenant, *OFFLINE)
        self.switched.add(tenant)

    def deks(self, tenant):
        homes = [slots_in(self.old(tenant)), slots_in(self.new(tenant)), self.rows(tenant)]
        return {resolve(slots, *self.roots.values()) for slots in homes if slots}

    def snapshot(self):
        return [(self.old(t).all(), self.new(t).all(), self.rows(t)) for t in self.tenants]

    def schema(self):
        return pg_schema(self.sql) if self.database else None

    def spoil_layout(self):
        self.old(self.tenants[0]).put("config", b'{"version":2,"encrypted":true}')

    def recreate(self, tenant):
        repo = Repository.create(self.old(tenant), self.roots["main"])
        if self.database:
            self.add_rows(tenant, slots_in(repo.store))
