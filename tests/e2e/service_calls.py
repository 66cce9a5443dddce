"""A client's key calls on one tenant, with bytes in place of base64."""

from pathlib import Path

from harness import sql
from service_site import Site, b64, tenant_path, unb64

KEY_CALLS = "encrypt, decrypt, reencrypt, datakey, generate, unwrap, rewrap"
EVERYTHING = f"{KEY_CALLS}, create-key, secrets"
BYTE_FIELDS = ("plaintext", "ciphertext", "wrapped")


def encoded(fields):
    return {name: b64(v) if isinstance(v, bytes) else v for name, v in fields.items()}


def decoded(fields):
    return {name: unb64(v) if name in BYTE_FIELDS else v for name, v in fields.items()}


class Caller:
    def __init__(self, client, tenant="acme"):
        self.client = client
        self.tenant = tenant

    def at(self, tenant):
        return Caller(self.client, tenant)

    def path(self, *rest):
        return tenant_path(self.tenant, *rest)

    def call(self, operation, **fields):
        return decoded(self.client.post(self.path(operation), encoded(fields)))

    def status(self, operation, **fields):
        return self.client.request("POST", self.path(operation), encoded(fields)).status

    def refusal(self, status, operation, **fields):
        """The error of a call that must fail with that status."""
        return self.client.post(self.path(operation), encoded(fields), status=status)["error"]

    def batch(self, operation, items, **fields):
        items = [encoded(item) if isinstance(item, dict) else item for item in items]
        return [
            decoded(result) for result in self.call(operation, items=items, **fields)["results"]
        ]

    def encrypt(self, plaintext, **fields):
        return self.call("encrypt", plaintext=plaintext, **fields)["ciphertext"]

    def decrypt(self, ciphertext, **fields):
        return self.call("decrypt", ciphertext=ciphertext, **fields)["plaintext"]


def serve(kt, key_cache="1h", **clients):
    """Starts a service. Gives it, a caller that may do everything, and one for each of clients."""
    kt.configure("keyturn", key_cache=key_cache)
    site = Site(kt)
    made = [
        Caller(site.client(name, **{"allow": EVERYTHING} | settings))
        for name, settings in ({"app": {}} | clients).items()
    ]
    return site.start(), *made


def codes(results):
    return [result["error"]["code"] if "error" in result else "ok" for result in results]


def under_id(sealed, key_id):
    return sealed[:5] + key_id + sealed[21:]


class StatementLog:
    """What PostgreSQL itself logs of a workspace's statements. Make it before anyone connects."""

    def __init__(self, kt, server_folder):
        self.path = Path(server_folder) / "log"
        ((name,),) = kt.sql("SELECT current_database()")
        sql(kt.database, f"ALTER DATABASE {name} SET log_statement = 'all'")
        self.take()

    def take(self):
        """The first line of each statement since the last time."""
        with self.path.open("rb") as log:
            log.seek(getattr(self, "offset", 0))
            lines = log.read().decode(errors="replace").splitlines()
            self.offset = log.tell()
        return [line for line in lines if "LOG:  statement: " in line or "LOG:  execute " in line]
