"""`keyturn serve` in a workspace, and clients whose every answer is held to the OpenAPI file.

site = Site(kt)
app = site.client("app", allow="encrypt, decrypt", tenants="acme")
site.start()
app.post("/v1/tenants/acme/encrypt", {"plaintext": b64(b"x")})["ciphertext"]
app.post("/v1/tenants/globex/encrypt", {"plaintext": ""}, status=403)["error"]["code"]

A service writes to the ledger each second, as a worker does. To count the statements that calls
cause, give it a key_database of its own.
"""

import base64
import functools
import http.client
import json
import re
import secrets
import select
import signal
import socket
import threading
from pathlib import Path
from urllib.parse import quote, urlsplit

import yaml
from harness import PATIENCE_SECONDS, wait_until
from jsonschema import Draft202012Validator

OPENAPI = yaml.safe_load((Path(__file__).parents[2] / "docs" / "openapi.yaml").read_text())
STATUS_OF_CODE = {
    code["const"]: code["x-status"]
    for code in OPENAPI["components"]["schemas"]["ErrorCode"]["oneOf"]
}

# Every operation in the file, by its method and path.
OPERATIONS = {
    (method.upper(), path): operation
    for path, item in OPENAPI["paths"].items()
    for method, operation in item.items()
    if method != "parameters"
}


def b64(content):
    return base64.b64encode(content).decode()


def unb64(text):
    return base64.b64decode(text, validate=True)


def tenant_path(tenant, *rest):
    return "/v1/tenants/" + "/".join(quote(part, safe="") for part in (tenant, *rest))


def resolve(node):
    while "$ref" in node:
        node = functools.reduce(dict.get, node["$ref"].split("/")[1:], OPENAPI)
    return node


def validator_for(content):
    schema = content["application/json"]["schema"]
    return Draft202012Validator(schema | {"components": OPENAPI["components"]})


@functools.cache
def answer_validator(route, status):
    if route is None:
        assert status in (404, 405), f"{status} from a route that the file lacks"
        return validator_for(OPENAPI["components"]["responses"]["Rejected"]["content"])
    responses = OPERATIONS[route]["responses"]
    described = responses.get(str(status)) or responses.get(f"{status // 100}XX")
    assert described, f"the OpenAPI file has no {status} for {route}"
    return validator_for(resolve(described)["content"])


@functools.cache
def request_validator(route):
    return validator_for(resolve(OPERATIONS[route]["requestBody"])["content"])


def route_of(method, target):
    for route in OPERATIONS:
        pattern = re.sub(r"\{\w+\}", "[^/]*", route[1])
        if route[0] == method and re.fullmatch(pattern, target.partition("?")[0]):
            return route
    return None


class Answer:
    """Checked against the OpenAPI file as it is made."""

    def __init__(self, method, target, response):
        self.status = response.status
        self.headers = response.headers
        self.bytes = response.read()
        self.json = json.loads(self.bytes)
        assert self.headers["Content-Type"] == "application/json"
        assert self.headers["Cache-Control"] == "no-store"
        answer_validator(route_of(method, target), self.status).validate(self.json)
        if self.status >= 400:
            assert STATUS_OF_CODE[self.json["error"]["code"]] == self.status


class UnixConnection(http.client.HTTPConnection):
    def __init__(self, path):
        super().__init__("localhost")
        self.path = path

    def connect(self):
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(PATIENCE_SECONDS)
        self.sock.connect(self.path)


class Client:
    """Keeps one connection alive for each thread that uses it."""

    def __init__(self, site, token=None, tls=None):
        self.site = site
        self.token = token
        self.tls = tls
        self.local = threading.local()

    def connect(self):
        """A new connection, which is opened when it is first used."""
        if "+unix://" in self.site.url:
            return UnixConnection(self.site.url.partition("://")[2])
        url = urlsplit(self.site.url)
        if url.scheme == "https":
            return http.client.HTTPSConnection(
                url.netloc, timeout=PATIENCE_SECONDS, context=self.tls or self.site.tls
            )
        return http.client.HTTPConnection(url.netloc, timeout=PATIENCE_SECONDS)

    @property
    def connection(self):
        """This thread's, or a new one if the server has closed that."""
        held = getattr(self.local, "connection", None)
        if held is None or held.sock is None or select.select([held.sock], [], [], 0)[0]:
            self.local.connection = self.connect()
            self.site.connections.append(self.local.connection)
        return self.local.connection

    def request(self, method, target, body=None, headers=None):
        """Sends bytes as they are and anything else as JSON. Returns the Answer, whatever it is."""
        sent = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        is_document = body is not None and not isinstance(body, bytes)
        if body is not None:
            sent["Content-Type"] = "application/json"
        connection = self.connection
        try:
            content = json.dumps(body).encode() if is_document else body
            connection.request(method, target, content, sent | (headers or {}))
        except (BrokenPipeError, ConnectionResetError):
            pass  # A refusal need not wait for the body.
        answer = Answer(method, target, connection.getresponse())
        if is_document and answer.status < 300 and b'"code"' not in answer.bytes:
            request_validator(route_of(method, target)).validate(body)
        return answer

    def call(self, method, target, body=None, status=None):
        """The answer's JSON. Its status must be this one, or by default any 2xx."""
        answer = self.request(method, target, body)
        is_expected = answer.status == status if status else answer.status < 300
        assert is_expected, f"{method} {target}: {answer.status} {answer.bytes[:2000]}"
        return answer.json

    get = functools.partialmethod(call, "GET")
    post = functools.partialmethod(call, "POST")
    put = functools.partialmethod(call, "PUT")
    delete = functools.partialmethod(call, "DELETE")


class Site:
    """Keyword arguments are settings of [serve]. The workspace ends the process."""

    def __init__(self, kt, **settings):
        self.kt = kt
        self.process = None
        self.url = None
        self.tls = None  # the ssl.SSLContext of clients that have none of their own
        self.connections = []
        self.anonymous = Client(self)
        kt.configure("serve", **{"listen": "127.0.0.1:0"} | settings)

    def client(self, name, allow, tenants=None, tls=None, **settings):
        """Adds a [client], for all tenants unless some are named. Then start() or reload()."""
        if "spiffe_id" not in settings:
            settings.setdefault("token", secrets.token_hex(16))
        scope = {"tenants": tenants, "all_tenants": None if tenants else "true"}
        self.kt.configure(f"client {name}", allow=allow, **scope, **settings)
        return Client(self, settings.get("token"), tls)

    def start(self):
        process = self.process = self.kt.start("serve")

        def address():
            has_ended = process.popen.poll() is not None
            found = re.search(r"serving on (\S+).*\n", process.log)
            assert found or not has_ended, process.log
            return found

        self.url = wait_until(address, "the service to start")[1]
        return self

    def reload(self):
        """Sends SIGHUP, and returns the line in which the service says how that went."""

        def outcomes():
            return re.findall(r".*reloaded.*\n", self.process.log)

        before = len(outcomes())
        self.process.signal(signal.SIGHUP)
        return wait_until(lambda: outcomes()[before:], "the reload")[0]

    def stop(self):
        """Stops it as an operator would, and so lets a sanitizer report leaks."""
        self.process.stop()
        for connection in self.connections:
            connection.close()
