"""A stand-in for Unkey's vault, on Google's protobuf and cryptography. It caches nothing."""

import base64
import os
import secrets
import string
import time

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from harness import read_tree

FIELDS = {
    "Secret": [("id", "string"), ("made", "int64"), ("key", "bytes")],
    "Sealed": [
        ("algorithm", "int32"),
        ("nonce", "bytes"),
        ("body", "bytes"),
        ("key_id", "string"),
        ("time", "int64"),
    ],
    "Stored": [("id", "string"), ("made", "int64"), ("sealed", "Sealed")],
}


def message_classes():
    file = descriptor_pb2.FileDescriptorProto(name="peer.proto", syntax="proto3")
    for name, fields in FIELDS.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields, 1):
            typed = {"type_name": kind} if kind in FIELDS else {"type": f"TYPE_{kind.upper()}"}
            message.field.add(name=field, number=number, **typed)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in FIELDS]


Secret, Sealed, Stored = message_classes()


def new_secret(prefix):
    letters = "".join(secrets.choice(string.ascii_letters + string.digits) for _ in range(9))
    return Secret(id=f"{prefix}_{letters}", made=time.time_ns() // 10**6, key=os.urandom(32))


def seal(secret, plain):
    nonce = os.urandom(12)
    body = AESGCM(secret.key).encrypt(nonce, plain, None)
    return Sealed(nonce=nonce, body=body, key_id=secret.id, time=time.time_ns() // 10**6)


def unseal(secret, sealed):
    assert sealed.algorithm == 0 and len(sealed.nonce) == 12
    return AESGCM(secret.key).decrypt(sealed.nonce, sealed.body, None)


def to_text(message):
    return base64.b64encode(message.SerializeToString()).decode()


def from_text(text):
    return Sealed.FromString(base64.b64decode(text, validate=True))


class Disk:
    """With the methods of stores.Bucket that a Vault uses."""

    def __init__(self, folder):
        self.folder = folder

    def put(self, prefix, name, content):
        (self.folder / prefix).mkdir(parents=True, exist_ok=True)
        draft = self.folder / prefix / f".vault-{secrets.token_hex(4)}.tmp"
        draft.write_bytes(content)
        draft.replace(self.folder / prefix / name)

    def get(self, prefix, name):
        path = self.folder / prefix / name
        return path.read_bytes() if path.exists() else None

    def delete(self, prefix, name):
        (self.folder / prefix / name).unlink()

    def stored(self, prefix):
        return read_tree(self.folder / prefix)


class Vault:
    """Wraps with the first of its master keys, and opens with any of them."""

    def __init__(self, storage, *masters):
        self.storage = storage
        self.masters = masters

    def read(self, ring, name):
        return self.storage.get(f"keyring/{ring}", name)

    def write(self, ring, name, content):
        self.storage.put(f"keyring/{ring}", name, content)

    def objects(self, ring):
        stored = self.storage.stored(f"keyring/{ring}")
        return {name: content for name, content in stored.items() if name[0] != "."}

    def open_object(self, content):
        sealed = Stored.FromString(content).sealed
        (master,) = [master for master in self.masters if master.id == sealed.key_id]
        return unseal(master, sealed)

    def key(self, ring, name):
        return Secret.FromString(self.open_object(self.read(ring, name)))

    def wrap(self, dek):
        sealed = seal(self.masters[0], dek.SerializeToString())
        return Stored(id=dek.id, made=dek.made, sealed=sealed)

    def new_key(self, ring):
        dek = new_secret("dek")
        content = self.wrap(dek).SerializeToString()
        self.write(ring, dek.id, content)
        self.write(ring, "LATEST", content)
        return dek

    def latest(self, ring):
        return self.key(ring, "LATEST") if self.read(ring, "LATEST") else self.new_key(ring)

    def encrypt(self, ring, text, dek=None):
        return to_text(seal(dek or self.latest(ring), text.encode()))

    def decrypt(self, ring, text):
        sealed = from_text(text)
        return unseal(self.key(ring, sealed.key_id), sealed).decode()
