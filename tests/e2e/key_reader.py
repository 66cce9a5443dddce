"""Opens the key tables as docs/formats.md describes them, with no help from keyturn.

Unlike `keyturn datakey`, this hands out nothing, so it moves no cutoff and revives no key.
"""

import base64
import functools
from collections import namedtuple

from backups import unwrap
from cryptography.exceptions import InvalidTag
from tink_peer import HEADER_SIZE, DataKey

# One statement, so that all levels are of one moment.
KEYS = """
SELECT 1, '', version::text::bytea, version, state, wrapped, root, request_id, NULL::timestamptz
FROM keyturn_keys.intermediate_keys
UNION ALL
SELECT 2, tenant, version::text::bytea, version, state, wrapped,
       coalesce(transit_key, intermediate_version::text), request_id, NULL
FROM keyturn_keys.keks WHERE tenant = coalesce(%(tenant)s, tenant)
UNION ALL
SELECT 3, tenant, id, version, state, wrapped, kek_version::text, request_id,
       destroyed_at
FROM keyturn_keys.deks WHERE tenant = coalesce(%(tenant)s, tenant)
ORDER BY 1, 2, 4
"""
LEVELS = {1: "intermediate", 2: "kek", 3: "dek"}

# material is None for a destroyed key, and the key's name for a KEK in Transit.
Key = namedtuple("Key", "level tenant id version state material parent request_id destroyed_at")


class KeyLost(AssertionError):
    pass


@functools.cache
def tink_key(tenant, key_id, material):
    return DataKey(tenant, key_id.hex(), material)


def is_sealed(content):
    return content.startswith(b"KTRN\x01")


class Keys:
    """All keys, or one tenant's, as they are now. Raises KeyLost if a live one does not open."""

    def __init__(self, sql, roots_folder, transit=None, tenant=None):
        self.transit = transit
        self.roots = {
            path.stem: bytes.fromhex(path.read_text()) for path in roots_folder.glob("*.key")
        }
        self.all = {}
        for level, *rest in sql(KEYS, {"tenant": tenant}):
            key = Key(LEVELS[level], *rest)
            try:
                material = None if key.state == "destroyed" else self.unwrap(key)
            except (InvalidTag, KeyError, TypeError) as fault:
                raise KeyLost(f"{key.level} {key.version} of '{key.tenant}' is lost") from fault
            self.all[key.level, key.tenant, key.id] = key._replace(material=material)

    def unwrap(self, key):
        if key.level == "intermediate":
            parent = self.roots[key.parent]
        elif key.level == "dek":
            parent = self.all["kek", key.tenant, key.parent.encode()].material
        elif key.material:
            parent = self.all["intermediate", "", key.parent.encode()].material
        else:
            return key.parent
        if isinstance(parent, str):
            return self.transit.open_dek(parent, key.tenant, key.id, key.material)
        return unwrap(parent, key.material, key.level, key.tenant, key.id)

    def of(self, level, tenant=""):
        """Oldest first."""
        return [key for key in self.all.values() if (key.level, key.tenant) == (level, tenant)]

    def named_by(self, tenant, sealed):
        return self.all.get(("dek", tenant, sealed[5:HEADER_SIZE]))

    def open(self, tenant, content):
        """Decrypts an item with Tink. Plaintext is returned as it is."""
        if not is_sealed(content):
            return content
        key = self.named_by(tenant, content)
        if key is None or key.material is None:
            raise KeyLost(f"its key is {key.state if key else 'not in the database'}")
        return tink_key(tenant, key.id, key.material).open(content)


def spellings(secret):
    """Raw, hex and base64; the last wherever the secret falls within a longer text."""
    forms = {secret, secret.hex().encode(), secret.hex().upper().encode()}
    for shift in range(3):
        whole_groups = secret[shift:][: (len(secret) - shift) // 3 * 3]
        forms |= {base64.b64encode(whole_groups), base64.urlsafe_b64encode(whole_groups)}
    return forms
