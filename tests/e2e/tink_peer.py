"""An application that reads and writes keyturn's objects with Tink's own library."""

import base64
import io

import tink
from tink import cleartext_keyset_handle, streaming_aead
from tink.proto import aes_gcm_hkdf_streaming_pb2, common_pb2, tink_pb2

streaming_aead.register()

HEADER_SIZE = 21


class KeptOpen(io.BytesIO):
    """Tink closes the stream that it writes to."""

    def close(self):
        pass


def primitive(key):
    material = aes_gcm_hkdf_streaming_pb2.AesGcmHkdfStreamingKey(key_value=key)
    material.params.ciphertext_segment_size = 65536
    material.params.derived_key_size = 32
    material.params.hkdf_hash_type = common_pb2.SHA256

    keyset = tink_pb2.Keyset(primary_key_id=1)
    entry = keyset.key.add(key_id=1, status=tink_pb2.ENABLED, output_prefix_type=tink_pb2.RAW)
    entry.key_data.type_url = "type.googleapis.com/google.crypto.tink.AesGcmHkdfStreamingKey"
    entry.key_data.value = material.SerializeToString()
    entry.key_data.key_material_type = tink_pb2.KeyData.SYMMETRIC
    return cleartext_keyset_handle.from_keyset(keyset).primitive(streaming_aead.StreamingAead)


class DataKey:
    """A key as `keyturn datakey` prints it. open raises Unreadable for bytes that are not sound."""

    def __init__(self, tenant, key_id, key):
        self.tenant = tenant
        self.id = key_id
        self.bytes = key
        self.aead = primitive(self.bytes)

    @classmethod
    def from_answer(cls, tenant, answer):
        return cls(tenant, answer["key_id"], base64.b64decode(answer["key"]))

    def seal(self, plaintext):
        header = b"KTRN\x01" + bytes.fromhex(self.id)
        out = KeptOpen()
        with self.aead.new_encrypting_stream(out, header + self.tenant.encode()) as stream:
            stream.write(plaintext)
        return header + out.getvalue()

    def open_stream(self, sealed):
        header = sealed.read(HEADER_SIZE)
        return self.aead.new_decrypting_stream(sealed, header + self.tenant.encode())

    def open(self, sealed):
        with self.open_stream(io.BytesIO(sealed)) as stream:
            return stream.read()


Unreadable = tink.TinkError


def data_key(kt, tenant, key_id=None):
    flags = ["--id", key_id] if key_id else []
    return DataKey.from_answer(tenant, kt.json("datakey", *flags, "--", tenant))


class Reader:
    """Opens a tenant's objects, asking keyturn once for each key that their headers name."""

    def __init__(self, kt, tenant):
        self.kt = kt
        self.tenant = tenant
        self.keys = {}

    def open(self, sealed):
        key_id = sealed[5:HEADER_SIZE].hex()
        if key_id not in self.keys:
            self.keys[key_id] = data_key(self.kt, self.tenant, key_id)
        return self.keys[key_id].open(sealed)
