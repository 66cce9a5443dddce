"""Keys at the real providers, and the [root] settings that name them."""

import base64
import json
import os
import subprocess
import urllib.error
import urllib.request
import uuid

from harness import server

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def unique(start):
    return f"{start}-{uuid.uuid4().hex[:12]}"


def call(url, method, body, headers):
    """The reply's JSON; None for 404 and for an empty reply."""
    data = None if body is None else json.dumps(body).encode()
    try:
        with DIRECT.open(urllib.request.Request(url, data, headers, method=method), None, 60) as r:
            return json.loads(r.read() or "null")
    except urllib.error.HTTPError as refusal:
        with refusal:
            assert refusal.code == 404, refusal.read()
        return None


class Transit:
    """A Transit mount of its own on the OpenBao, with an administrator's view of it."""

    def __init__(self, env=None):
        """env holds the variables of another `openbao` server than the shared one."""
        look_up = env.get if env else server
        self.address = look_up("KEYTURN_TEST_OPENBAO")
        self.token = look_up("KEYTURN_TEST_OPENBAO_TOKEN")
        self.mount = unique("transit")
        self.api("POST", f"sys/mounts/{self.mount}", {"type": "transit"})

    def api(self, method, path, body=None):
        return call(f"{self.address}/v1/{path}", method, body, {"X-Vault-Token": self.token})

    def settings(self):
        return {"address": self.address, "mount": self.mount, "token": self.token}

    def token_for(self, policy):
        name = unique("policy")
        self.api("PUT", f"sys/policies/acl/{name}", {"policy": policy})
        return self.api("POST", "auth/token/create", {"policies": [name]})["auth"]["client_token"]

    def key_names(self):
        listing = self.api("LIST", f"{self.mount}/keys")
        return listing["data"]["keys"] if listing else []

    def key(self, name):
        return self.api("GET", f"{self.mount}/keys/{name}")["data"]

    def delete_key(self, name):
        self.api("POST", f"{self.mount}/keys/{name}/config", {"deletion_allowed": True})
        self.api("DELETE", f"{self.mount}/keys/{name}")

    def open_dek(self, name, tenant, key_id, wrapped):
        context = base64.b64encode(b"keyturn/1/dek\0" + tenant.encode() + b"\0" + key_id).decode()
        body = {"ciphertext": wrapped.decode(), "context": context}
        answer = self.api("POST", f"{self.mount}/decrypt/{name}", body)
        return base64.b64decode(answer["data"]["plaintext"])

    def new_root(self):
        name = unique("root")
        self.api("POST", f"{self.mount}/keys/{name}", {})
        return {"type": "transit", "key": name, **self.settings()}


def new_awskms_root():
    endpoint = server("KEYTURN_TEST_MOTO")
    headers = {
        "X-Amz-Target": "TrentService.CreateKey",
        "Content-Type": "application/x-amz-json-1.1",
        "Authorization": "AWS4-HMAC-SHA256 Credential=test/20200101/us-east-1/kms/aws4_request",
    }
    arn = call(endpoint, "POST", {}, headers)["KeyMetadata"]["Arn"]
    return {"type": "awskms", "key": arn, "endpoint": endpoint}


def new_pkcs11_root(env):
    """env holds the variables of a `softhsm` server, which keyturn will need too."""
    module, pin = env["KEYTURN_TEST_SOFTHSM"], env["KEYTURN_TEST_SOFTHSM_PIN"]
    label = unique("root")
    command = ["pkcs11-tool", "--module", module, "--token-label", "first", "--pin", pin]
    command += ["--keygen", "--key-type", "AES:32", "--sensitive", "--label", label]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | env)
    return {"type": "pkcs11", "module": module, "token": "first", "key": label, "pin": pin}
