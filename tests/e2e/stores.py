"""Folders, buckets and tables as the application sees them, with no help from keyturn."""

import contextlib
import fcntl
import functools
import os
import uuid

import boto3
from botocore.config import Config
from harness import key_id_of, sql


@functools.cache
def s3_client(endpoint):
    return boto3.client(
        "s3",
        endpoint_url=endpoint,
        region_name="us-east-1",
        aws_access_key_id="testaccess",
        aws_secret_access_key="testsecret",
        config=Config(
            s3={"addressing_style": "path"},
            proxies={},
            signature_version="s3v4",
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        ),
    )


class Store:
    def key_ids(self, tenant):
        return {key_id_of(sealed) for sealed in self.stored(tenant).values() if sealed}

    def opened(self, reader):
        stored = self.stored(reader.tenant)
        return {name: reader.open(sealed) for name, sealed in stored.items() if sealed}

    def fill(self, key, files):
        for name, content in files.items():
            self.put(key.tenant, name, key.seal(content))
        return files

    def settle(self, tenant, name, content):
        """Puts, or deletes for None, for an application that writes while keyturn runs."""
        if content is None:
            self.delete(tenant, name)
        else:
            self.put(tenant, name, content)


class Folder(Store):
    """A folder for each tenant, written under the lock that docs/source-dir.md describes."""

    def __init__(self, top):
        self.top = top

    def attach(self, kt, **settings):
        kt.configure("source files", type="dir", path=self.top, **settings)
        return self

    @contextlib.contextmanager
    def locked(self, tenant, manner):
        (self.top / tenant).mkdir(exist_ok=True)
        descriptor = os.open(self.top / tenant, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, manner)
            yield self.top / tenant
        finally:
            os.close(descriptor)

    def put(self, tenant, name, content):
        incoming = self.top / f".incoming-{uuid.uuid4().hex}"
        try:
            incoming.write_bytes(content)
            with self.locked(tenant, fcntl.LOCK_EX) as folder:
                incoming.replace(folder / name)
        finally:
            incoming.unlink(missing_ok=True)

    def get(self, tenant, name):
        try:
            return (self.top / tenant / name).read_bytes()
        except FileNotFoundError:
            return None

    def delete(self, tenant, name):
        with self.locked(tenant, fcntl.LOCK_EX) as folder:
            (folder / name).unlink(missing_ok=True)

    def stored(self, tenant):
        with self.locked(tenant, fcntl.LOCK_SH) as folder:
            names = [name for name in os.listdir(folder) if not name.startswith(".keyturn-tmp-")]
            return {name: self.get(tenant, name) for name in names}


class Bucket(Store):
    """A new bucket, or the one named."""

    def __init__(self, endpoint, name=None, versioned=False):
        self.endpoint = endpoint
        self.name = name or f"e2e-{uuid.uuid4().hex}"
        if name is None:
            self.call("create_bucket")
        if versioned:
            self.call("put_bucket_versioning", VersioningConfiguration={"Status": "Enabled"})

    def call(self, method, **arguments):
        return getattr(s3_client(self.endpoint), method)(Bucket=self.name, **arguments)

    def attach(self, kt, **settings):
        own = {"type": "s3", "endpoint": self.endpoint, "bucket": self.name}
        kt.configure("source uploads", **(own | settings))
        return self

    def put(self, tenant, name, content, **attributes):
        self.call("put_object", Key=f"{tenant}/{name}", Body=content, **attributes)

    def get(self, tenant, name, **options):
        try:
            return self.call("get_object", Key=f"{tenant}/{name}", **options)["Body"].read()
        except s3_client(self.endpoint).exceptions.NoSuchKey:
            return None

    def delete(self, tenant, name, **options):
        self.call("delete_object", Key=f"{tenant}/{name}", **options)

    def settle(self, tenant, name, content):
        """Ceph can acknowledge a write that overlaps another, and drop it; see docs/source-s3.md.

        So the write is repeated if it cannot be read back. That hides only what lands in between.
        """
        super().settle(tenant, name, content)
        while self.get(tenant, name) != content:
            super().settle(tenant, name, content)

    def keys(self, prefix=""):
        listing = self.call("list_objects_v2", Prefix=prefix)
        assert not listing["IsTruncated"]
        return [entry["Key"] for entry in listing.get("Contents", [])]

    def stored(self, tenant):
        names = [key.removeprefix(f"{tenant}/") for key in self.keys(f"{tenant}/")]
        return {name: self.get(tenant, name) for name in names}

    def versions(self, tenant):
        """Every version that holds data, as {(name, version id): bytes}."""
        listing = self.call("list_object_versions", Prefix=f"{tenant}/").get("Versions", [])
        found = [(entry["Key"].removeprefix(f"{tenant}/"), entry["VersionId"]) for entry in listing]
        return {(name, id_): self.get(tenant, name, VersionId=id_) for name, id_ in found}


class Table(Store):
    """A table of (tenant, id, value), which is made if it is not there."""

    def __init__(self, database, name="secrets", value_type="bytea"):
        self.database = database
        self.name = name
        self.sql(
            f"CREATE TABLE IF NOT EXISTS {name}"
            f" (tenant text, id text, value {value_type}, PRIMARY KEY (tenant, id))"
        )

    def sql(self, statement, values=None):
        return sql(self.database, statement, values)

    def attach(self, kt, **settings):
        own = {"type": "table", "database": self.database, "table": self.name}
        columns = {"tenant_column": "tenant", "key_columns": "id", "value_columns": "value"}
        kt.configure(f"source {self.name}", **(own | columns | settings))
        return self

    def put(self, tenant, name, content):
        self.sql(
            f"INSERT INTO {self.name} VALUES (%s, %s, %s)"
            " ON CONFLICT (tenant, id) DO UPDATE SET value = excluded.value",
            (tenant, name, content),
        )

    def fill(self, key, files):
        self.sql(
            f"INSERT INTO {self.name} SELECT %s, unnest(%s::text[]), unnest(%s::bytea[])",
            (key.tenant, list(files), [key.seal(content) for content in files.values()]),
        )
        return files

    def get(self, tenant, name):
        rows = self.sql(
            f"SELECT value FROM {self.name} WHERE (tenant, id) = (%s, %s)", (tenant, name)
        )
        return rows[0][0] if rows else None

    def delete(self, tenant, name):
        self.sql(f"DELETE FROM {self.name} WHERE (tenant, id) = (%s, %s)", (tenant, name))

    def stored(self, tenant):
        return dict(self.sql(f"SELECT id, value FROM {self.name} WHERE tenant = %s", (tenant,)))


def numbered(count):
    return {f"n{i:04}": f"content {i}".encode() for i in range(count)}
