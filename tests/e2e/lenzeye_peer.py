"""Lenzeye's tables and objects, read and written as its documentation describes them."""

import base64
import hashlib
import hmac
import os
import weakref
from dataclasses import dataclass

import psycopg
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from harness import new_database
from stores import Bucket

KEY_FIELD = "lenzeye-key-version"
HMAC_FIELD = "lenzeye-hmac"
ENCODINGS = {
    "hex": bytes.hex,
    "base64": lambda tag: base64.b64encode(tag).decode(),
    "base64url": lambda tag: base64.urlsafe_b64encode(tag).decode(),
}
SCHEMA = """
CREATE TABLE "user" (id serial PRIMARY KEY, email varchar(255));
CREATE TABLE user_encryption_key (
    id serial PRIMARY KEY,
    user_id integer NOT NULL REFERENCES "user",
    key_value text NOT NULL,
    key_version varchar(64) NOT NULL,
    is_active boolean NOT NULL
)
"""


def ctr(key, iv, counter, data):
    if counter == "iv":
        return Cipher(algorithms.AES(key), modes.CTR(iv)).encryptor().update(data)

    # Block by block, as the description has it, so as not to lean on how CTR mode counts.
    blocks = b"".join(iv[:8] + n.to_bytes(8, "big") for n in range(len(data) // 16 + 1))
    stream = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks)[: len(data)]
    return (int.from_bytes(data, "big") ^ int.from_bytes(stream, "big")).to_bytes(len(data), "big")


@dataclass
class Layout:
    trailer_counter: str = "iv"
    metadata_counter: str = "block"
    hmac_encoding: str = "hex"

    def seal(self, key, content, place, iv=None):
        """An object's body and metadata, with the HMAC in that place."""
        iv = iv or os.urandom(16)
        body = iv + ctr(key, iv, getattr(self, f"{place}_counter"), content)
        tag = hmac.digest(key, body, "sha256")
        metadata = {KEY_FIELD: hashlib.sha256(key).hexdigest()}
        if place == "trailer":
            return body + tag, metadata
        return body, metadata | {HMAC_FIELD: ENCODINGS[self.hmac_encoding](tag)}

    def open(self, key, body, metadata):
        if HMAC_FIELD in metadata:
            tag = hmac.digest(key, body, "sha256")
            assert metadata[HMAC_FIELD] == ENCODINGS[self.hmac_encoding](tag)
            return ctr(key, body[:16], self.metadata_counter, body[16:])
        assert body[-32:] == hmac.digest(key, body[:-32], "sha256")
        return ctr(key, body[:16], self.trailer_counter, body[16:-32])


class Lenzeye:
    """One installation, which holds one master key."""

    def __init__(self, endpoint, master, layout=None, versioned=False):
        self.database = new_database()
        self.bucket = Bucket(endpoint, versioned=versioned)
        self.master = master
        self.layout = layout or Layout()
        self.db = psycopg.connect(self.database, autocommit=True, prepare_threshold=None)
        weakref.finalize(self, self.db.close)
        self.sql(SCHEMA)

    def sql(self, statement, values=None):
        cursor = self.db.execute(statement, values)
        return cursor.fetchall() if cursor.description else None

    def rows(self, email=None):
        """(key_version, key_value, is_active) of one user or of all, oldest first."""
        return self.sql(
            "SELECT key_version, key_value, is_active FROM user_encryption_key k"
            ' JOIN "user" u ON u.id = k.user_id WHERE coalesce(email = %s, true) ORDER BY k.id',
            (email,),
        )

    def unwrap(self, value):
        wrapped = base64.b64decode(value, validate=True)
        return AESGCM(self.master).decrypt(wrapped[:12], wrapped[12:], None)

    def add_key(self, email, deactivate=True):
        key, nonce = os.urandom(32), os.urandom(12)
        value = base64.b64encode(nonce + AESGCM(self.master).encrypt(nonce, key, None)).decode()
        db = self.db
        with db.transaction():
            found = db.execute('SELECT id FROM "user" WHERE email = %s', (email,)).fetchone()
            new_user = 'INSERT INTO "user" (email) VALUES (%s) RETURNING id'
            (user,) = found or db.execute(new_user, (email,)).fetchone()
            if deactivate:
                db.execute(
                    "UPDATE user_encryption_key SET is_active = false WHERE user_id = %s", (user,)
                )
            db.execute(
                "INSERT INTO user_encryption_key (user_id, key_value, key_version, is_active)"
                " VALUES (%s, %s, %s, true)",
                (user, value, hashlib.sha256(key).hexdigest()),
            )
        return key

    def active_key(self, email):
        """Makes one for a user who has none."""
        active = [value for _, value, is_active in self.rows(email) if is_active]
        return self.unwrap(active[0]) if active else self.add_key(email)

    def upload(self, email, files, place="trailer", iv=None, **attributes):
        key = self.active_key(email)
        others = attributes.pop("Metadata", {})
        for name, content in files.items():
            body, metadata = self.layout.seal(key, content, place, iv)
            self.bucket.put(email, name, body, Metadata=others | metadata, **attributes)
        return files

    def stored(self, email):
        """Each object as (body, metadata)."""
        found = {}
        for path in self.bucket.keys(f"{email}/"):
            reply = self.bucket.call("get_object", Key=path)
            found[path.removeprefix(f"{email}/")] = (reply["Body"].read(), reply["Metadata"])
        return found

    def download(self, email):
        stored = self.stored(email)
        values = {version: value for version, value, _ in self.rows(email)}
        return {
            name: self.layout.open(self.unwrap(values[metadata[KEY_FIELD]]), body, metadata)
            for name, (body, metadata) in stored.items()
        }

    def versions_in_use(self, email):
        return {metadata[KEY_FIELD] for _, metadata in self.stored(email).values()}
