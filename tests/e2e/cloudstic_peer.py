"""Cloudstic's version 1 repositories, read and written with nothing of keyturn's."""

import base64
import gzip
import hashlib
import hmac
import json
import os
import shutil

import zstandard
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from harness import read_tree
from mnemonic import Mnemonic

# Far smaller than Cloudstic's, so that a few kilobytes make every kind of object.
INLINE_SIZE = 300
CHUNK_SIZE = 1000
PACKED_SIZE = 700
PACK_SIZE = 4000

VALUE_FOLDERS = ("chunk/", "content/", "filemeta/", "node/", "snapshot/")


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def b64(data):
    return base64.b64encode(data).decode()


def is_sealed(value):
    return len(value) >= 29 and value[0] == 1


def seal(key, plain):
    nonce = os.urandom(12)
    return b"\x01" + nonce + AESGCM(key).encrypt(nonce, plain, None)


def unseal(key, value):
    return AESGCM(key).decrypt(value[1:13], value[13:], None)


class Folder:
    def __init__(self, path):
        self.path = path

    def all(self):
        return read_tree(self.path)

    def get(self, name):
        return (self.path / name).read_bytes() if (self.path / name).exists() else None

    def put(self, name, content):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(content)

    def delete(self, name):
        (self.path / name).unlink()

    def delete_all(self):
        shutil.rmtree(self.path)


class Prefix:
    """The same in a stores.Bucket. prefix has no slash at its end."""

    def __init__(self, bucket, prefix):
        self.bucket, self.prefix = bucket, prefix

    def all(self):
        return self.bucket.stored(self.prefix)

    def get(self, name):
        return self.bucket.get(self.prefix, name)

    def put(self, name, content):
        self.bucket.put(self.prefix, name, content)

    def delete(self, name):
        self.bucket.delete(self.prefix, name)

    def delete_all(self):
        for name in self.all():
            self.delete(name)


class Platform:
    type = "platform"

    def __init__(self, key=None):
        self.key = key or os.urandom(32)

    def wrap(self, master):
        return {"wrapped_key": b64(seal(self.key, master))}

    def unwrap(self, slot):
        return unseal(self.key, base64.b64decode(slot["wrapped_key"]))


class Recovery(Platform):
    type = "recovery"

    @property
    def phrase(self):
        return Mnemonic("english").to_mnemonic(self.key)


class Password:
    type = "password"

    def __init__(self, text):
        self.text = text

    def platform(self, params):
        cost = {"iterations": params["time"], "memory_cost": params["memory"]}
        salt = base64.b64decode(params["salt"])
        kdf = Argon2id(salt=salt, length=32, lanes=params["threads"], **cost)
        return Platform(kdf.derive(self.text.encode()))

    def wrap(self, master):
        params = {"algorithm": "argon2id", "time": 2, "memory": 64, "threads": 2}
        params["salt"] = b64(os.urandom(32))
        return self.platform(params).wrap(master) | {"kdf_params": params}

    def unwrap(self, slot):
        return self.platform(slot["kdf_params"]).unwrap(slot)


class Kms:
    type = "kms-platform"

    def __init__(self, client, arn):
        self.client, self.arn = client, arn

    def wrap(self, master):
        reply = self.client.encrypt(KeyId=self.arn, Plaintext=master)
        return {"wrapped_key": b64(reply["CiphertextBlob"])}

    def unwrap(self, slot):
        reply = self.client.decrypt(CiphertextBlob=base64.b64decode(slot["wrapped_key"]))
        if reply["KeyId"] != self.arn:
            raise InvalidTag
        return reply["Plaintext"]


def make_slot(credential, master):
    return {"slot_type": credential.type, "label": "default"} | credential.wrap(master)


def resolve(slots, *credentials):
    """The master key from the first slot that a credential opens, or None."""
    for credential in credentials:
        for slot in slots:
            try:
                if slot["slot_type"] == credential.type:
                    return credential.unwrap(slot)
            except InvalidTag:
                pass
    return None


def slots_in(store):
    """Like Cloudstic, it fails on anything under keys/ that is not JSON."""
    return [json.loads(text) for name, text in store.all().items() if name.startswith("keys/")]


def expand(stored):
    if stored.startswith(b"\x28\xb5\x2f\xfd"):
        return zstandard.ZstdDecompressor().decompressobj().decompress(stored)
    return gzip.decompress(stored) if stored.startswith(b"\x1f\x8b") else stored


class Repository:
    """With `encrypts` off it writes as Cloudstic did before a repository had a key."""

    def __init__(self, store, master):
        self.store, self.master = store, master
        self.key = HKDF(SHA256(), 32, None, b"cloudstic-backup-v1").derive(master)
        self.dedup = HKDF(SHA256(), 32, None, b"cloudstic-dedup-mac-v1").derive(self.key)
        self.encrypts = True
        self.compress = zstandard.compress
        self.unpacked = {}

    @classmethod
    def create(cls, store, *credentials):
        master = os.urandom(32)
        for credential in credentials:
            slot = make_slot(credential, master)
            store.put(f"keys/{credential.type}-default", json.dumps(slot).encode())
        store.put("config", b'{"version":1,"created":"2026-01-02T03:04:05Z","encrypted":true}')
        return cls(store, master)

    @classmethod
    def open(cls, store, *credentials):
        assert json.loads(store.get("config"))["encrypted"]
        master = resolve(slots_in(store), *credentials)
        assert master is not None, "no slot opens"
        return cls(store, master)

    def digest(self, data):
        return hmac.new(self.dedup, data, "sha256").hexdigest() if self.encrypts else sha256(data)

    def index(self):
        return json.loads(self.store.get("index/packs") or "{}")

    def put(self, name, data):
        stored = min(data, self.compress(data), key=len)
        value = seal(self.key, stored) if self.encrypts else stored
        is_loose = name == "index/snapshots" or name.startswith("index/lock")
        if is_loose or (len(value) > PACKED_SIZE and name != "index/latest"):
            self.store.put(name, value)
        else:
            self.unpacked[name] = value
            if sum(map(len, self.unpacked.values())) > PACK_SIZE:
                self.flush()
        return name

    def flush(self):
        pack, index, offset = b"".join(self.unpacked.values()), self.index(), 0
        for name, value in self.unpacked.items():
            index[name] = {"p": f"packs/{sha256(pack)}", "o": offset, "l": len(value)}
            offset += len(value)
        if pack:
            self.store.put(f"packs/{sha256(pack)}", pack)
            self.store.put("index/packs", json.dumps(index).encode())
        self.unpacked = {}

    def put_hashed(self, folder, value):
        text = json.dumps(value).encode()
        return self.put(f"{folder}/{sha256(text)}", text)

    def put_file(self, name, data):
        content = {"type": "content", "size": len(data)}
        if len(data) <= INLINE_SIZE:
            content["data_inline_b64"] = b64(data)
        else:
            pieces = [data[i : i + CHUNK_SIZE] for i in range(0, len(data), CHUNK_SIZE)]
            content["chunks"] = [self.put(f"chunk/{self.digest(p)}", p) for p in pieces]
        reference = self.digest(sha256(data).encode())
        self.put(f"content/{reference}", json.dumps(content).encode())
        meta = {"name": name, "content_hash": sha256(data), "content_ref": reference}
        return {"key": name, "filemeta": self.put_hashed("filemeta", meta)}

    def backup(self, files):
        entries = [self.put_file(name, data) for name, data in files.items()]
        root = self.put_hashed("node", {"type": "leaf", "entries": entries})
        snapshot = self.put_hashed("snapshot", {"version": 1, "root": root})
        self.put("index/latest", json.dumps({"latest_snapshot": snapshot}).encode())
        self.put("index/snapshots", json.dumps([{"ref": snapshot}]).encode())
        self.flush()
        return snapshot

    def lock(self, name, expires_at):
        lock = {"operation": "backup", "holder": "laptop (pid 7)", "expires_at": expires_at}
        self.put(f"index/{name}", json.dumps(lock).encode())

    def values(self):
        """Every value as it is stored, by name. The index wins over a loose object."""
        files = self.store.all()
        names = (*VALUE_FOLDERS, "index/latest", "index/snapshots")
        values = {n: v for n, v in files.items() if n.startswith(names) and ".keyturn-" not in n}
        for name, at in json.loads(files.get("index/packs", "{}")).items():
            assert at["p"] == f"packs/{sha256(files[at['p']])}"
            values[name] = files[at["p"]][at["o"] : at["o"] + at["l"]]
        return values

    def restore(self, old_names=False):
        """{snapshot: {name: bytes}}, having checked every name on the way."""
        plain = {
            name: expand(unseal(self.key, value) if is_sealed(value) else value)
            for name, value in self.values().items()
        }

        def hashed(name):
            assert name.split("/")[1] == sha256(plain[name])
            return json.loads(plain[name])

        def chunk(name):
            allowed = {self.digest(plain[name]), sha256(plain[name]) if old_names else None}
            assert name.removeprefix("chunk/") in allowed
            return plain[name]

        def file(entry):
            meta = hashed(entry["filemeta"])
            if not meta["content_hash"]:
                return meta["name"], None
            content = json.loads(plain[f"content/{meta['content_ref']}"])
            data = b"".join(map(chunk, content.get("chunks", [])))
            data += base64.b64decode(content.get("data_inline_b64", ""))
            assert sha256(data) == meta["content_hash"]
            return meta["name"], data

        def entries(name):
            node = hashed(name)
            below = [entry for child in node.get("children", []) for entry in entries(child)]
            return node.get("entries", []) + below

        snapshots = [name for name in plain if name.startswith("snapshot/")]
        assert json.loads(plain["index/latest"])["latest_snapshot"] in snapshots
        return {name: dict(map(file, entries(hashed(name)["root"]))) for name in snapshots}
