"""Opens and makes key slots as docs/formats.md describes them, with no help from keyturn."""

import os
import struct
import unicodedata
from collections import namedtuple

from argon2.low_level import Type, hash_secret_raw
from backups import unwrap
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from harness import sql
from mnemonic import Mnemonic
from nacl.public import PrivateKey, PublicKey, SealedBox

Slot = namedtuple("Slot", "tenant id name kind public_key passes memory_kib lanes")


def context(label, tenant, key_id):
    return b"\0".join([f"keyturn/1/{label}".encode(), tenant.encode(), key_id])


def wrap(parent, key, label, tenant, key_id):
    nonce = os.urandom(12)
    return nonce + AESGCM(parent).encrypt(nonce, key, context(label, tenant, key_id))


def read_slot(database, tenant, name):
    query = (
        f"SELECT {', '.join(Slot._fields)} FROM keyturn_keys.slots WHERE (tenant, name) = (%s, %s)"
    )
    (row,) = sql(database, query, [tenant, name])
    return Slot(*row)


def read_boxes(database, slot):
    """By KEK version: the box and the voucher."""
    query = "SELECT kek_version, box, voucher FROM keyturn_keys.slot_boxes WHERE slot = %s"
    return {version: rest for version, *rest in sql(database, query, [slot.id])}


def derive(slot, secret):
    """The private key and the sender key."""
    if slot.kind == "password":
        password = unicodedata.normalize("NFKC", secret).strip().encode()
        cost = (slot.passes, slot.memory_kib, slot.lanes)
        seed = hash_secret_raw(password, slot.id, *cost, 32, Type.ID)
    else:
        seed = bytes(Mnemonic("english").to_entropy(secret.split()))
    private, sender = (
        HKDF(SHA256(), 32, None, context(label, slot.tenant, slot.id)).derive(seed)
        for label in ("slot-private", "slot-sender")
    )
    return PrivateKey(private), sender


def voucher_id(slot, box):
    cost = struct.pack(">III", slot.passes, slot.memory_kib, slot.lanes)
    return slot.id + slot.public_key + box + cost + f"{slot.kind}\0{slot.name}".encode()


def open_keks(database, tenant, name, secret):
    """By version: each KEK in the slot's boxes. It checks their vouchers too."""
    slot = read_slot(database, tenant, name)
    private, sender = derive(slot, secret)
    assert bytes(private.public_key) == slot.public_key
    keks = {}
    for version, (box, voucher) in read_boxes(database, slot).items():
        wrapped = SealedBox(private).decrypt(box)
        keks[version] = unwrap(sender, wrapped, "kek", tenant, str(version).encode())
        assert unwrap(keks[version], voucher, "slot", tenant, voucher_id(slot, box)) == sender
    return keks


def open_deks(database, tenant, name, secret):
    """By id: every DEK that exists. Each must open."""
    keks = open_keks(database, tenant, name, secret)
    query = "SELECT id, kek_version, wrapped FROM keyturn_keys.deks WHERE tenant = %s"
    return {
        key_id: unwrap(keks[version], wrapped, "dek", tenant, key_id)
        for key_id, version, wrapped in sql(database, query, [tenant])
        if wrapped is not None
    }


def seal(slot, sender, version, kek):
    """The box and the voucher."""
    wrapped = wrap(sender, kek, "kek", slot.tenant, str(version).encode())
    box = SealedBox(PublicKey(slot.public_key)).encrypt(wrapped)
    return box, wrap(kek, sender, "slot", slot.tenant, voucher_id(slot, box))


def write_slot(database, slot, boxes):
    values = ", ".join(["%s"] * len(slot))
    sql(
        database,
        f"INSERT INTO keyturn_keys.slots ({', '.join(Slot._fields)}) VALUES ({values})",
        slot,
    )
    for version, (box, voucher) in boxes.items():
        row = [slot.tenant, slot.id, version, box, voucher]
        sql(database, "INSERT INTO keyturn_keys.slot_boxes VALUES (%s, %s, %s, %s, %s)", row)
