"""pg_dump and restore, and what someone who holds a dump can open without keyturn."""

import subprocess
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from harness import server, sql
from tink_peer import HEADER_SIZE, DataKey


def client(program, conninfo, *args, stdin=None):
    command = [f"{server('KEYTURN_TEST_PG_BIN')}/{program}", "--dbname", conninfo, *args]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def dump(conninfo, *args):
    return client("pg_dump", conninfo, *args)


def restore(conninfo, text, schemas=("keyturn", "keyturn_keys")):
    """Puts the schemas back as the dump has them, in one transaction."""
    drop = f"DROP SCHEMA IF EXISTS {', '.join(schemas)} CASCADE;\n".encode()
    client("psql", conninfo, "-X", "-1", "-v", "ON_ERROR_STOP=1", "-f", "-", stdin=drop + text)


def unwrap(parent, wrapped, level, tenant, key_id):
    context = b"\0".join([f"keyturn/1/{level}".encode(), tenant.encode(), key_id])
    return AESGCM(parent).decrypt(wrapped[:12], wrapped[12:], context)


def reachable_deks(databases, secrets):
    """Tries every key that is known on every wrapped key, level by level."""
    queries = {
        "intermediate": "SELECT wrapped, '', version::text::bytea "
        "FROM keyturn_keys.intermediate_keys",
        "kek": "SELECT wrapped, tenant, version::text::bytea FROM keyturn_keys.keks",
        "dek": "SELECT wrapped, tenant, id FROM keyturn_keys.deks",
    }
    known, opened = set(secrets), {}
    for level, query in queries.items():
        rows = [row for db in databases for row in sql(db, query + " WHERE wrapped IS NOT NULL")]
        for parent in list(known):
            for wrapped, tenant, key_id in rows:
                with suppress(InvalidTag):
                    opened[key_id] = unwrap(parent, wrapped, level, tenant, key_id)
                    known.add(opened[key_id])
    return opened


def opened_items(tenant, stored, deks):
    return {
        name: DataKey(tenant, sealed[5:HEADER_SIZE].hex(), deks[sealed[5:HEADER_SIZE]]).open(sealed)
        for name, sealed in stored.items()
        if sealed[5:HEADER_SIZE] in deks
    }
