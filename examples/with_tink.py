"""Seals and opens keyturn's objects with only Tink and the service. It caches no key.

pip install tink
export KEYTURN_URL=https://keys.internal:8060 KEYTURN_TOKEN=...
python3 with_tink.py seal acme <note.txt >note.sealed
python3 with_tink.py open acme <note.sealed
"""

import base64
import http.client
import io
import json
import os
import sys
from contextlib import closing
from urllib.parse import quote, urlsplit

from tink import cleartext_keyset_handle, streaming_aead
from tink.proto import aes_gcm_hkdf_streaming_pb2, common_pb2, tink_pb2

MAGIC = b"KTRN\x01"


def datakey(tenant, **which):
    """The tenant's active key, or the one with key_id."""
    url = urlsplit(os.environ["KEYTURN_URL"])
    is_local = url.scheme == "http" and url.hostname in ("127.0.0.1", "::1", "localhost")
    connect = http.client.HTTPConnection if is_local else http.client.HTTPSConnection
    headers = {
        "Authorization": f"Bearer {os.environ['KEYTURN_TOKEN']}",
        "Content-Type": "application/json",
    }
    with closing(connect(url.netloc, timeout=30)) as service:
        path = f"/v1/tenants/{quote(tenant, safe='')}/datakey"
        service.request("POST", path, json.dumps(which), headers)
        answer = json.load(service.getresponse())
    if "error" in answer:
        raise RuntimeError(answer["error"]["message"])
    return answer


def cipher(answer):
    key = aes_gcm_hkdf_streaming_pb2.AesGcmHkdfStreamingKey(
        key_value=base64.b64decode(answer["key"])
    )
    key.params.ciphertext_segment_size = 65536
    key.params.derived_key_size = 32
    key.params.hkdf_hash_type = common_pb2.SHA256

    keyset = tink_pb2.Keyset(primary_key_id=1)
    entry = keyset.key.add(key_id=1, status=tink_pb2.ENABLED, output_prefix_type=tink_pb2.RAW)
    entry.key_data.type_url = "type.googleapis.com/google.crypto.tink.AesGcmHkdfStreamingKey"
    entry.key_data.value = key.SerializeToString()
    entry.key_data.key_material_type = tink_pb2.KeyData.SYMMETRIC
    streaming_aead.register()
    return cleartext_keyset_handle.from_keyset(keyset).primitive(streaming_aead.StreamingAead)


def seal(tenant, plaintext):
    answer = datakey(tenant)
    header = MAGIC + bytes.fromhex(answer["key_id"])
    out = io.BytesIO()
    out.close = lambda: None  # Tink closes what it writes to.
    with cipher(answer).new_encrypting_stream(out, header + tenant.encode()) as stream:
        stream.write(plaintext)
    return header + out.getvalue()


def unseal(tenant, sealed):
    header, rest = sealed[:21], io.BytesIO(sealed[21:])
    if len(header) < 21 or not header.startswith(MAGIC):
        raise ValueError("not one of keyturn's objects")
    answer = datakey(tenant, key_id=header[5:].hex())
    with cipher(answer).new_decrypting_stream(rest, header + tenant.encode()) as stream:
        return stream.read()


if __name__ == "__main__":
    verb, tenant = sys.argv[1:]
    sys.stdout.buffer.write({"seal": seal, "open": unseal}[verb](tenant, sys.stdin.buffer.read()))
