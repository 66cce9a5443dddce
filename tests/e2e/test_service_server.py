"""The service as a process: addresses, limits, slow clients, outages and stopping."""

import contextlib
import http.client
import json
import os
import select
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from certificates import TlsSite
from harness import PATIENCE_SECONDS, sample_files, server, sql, wait_until
from service_site import Site, b64

ORDER = {"kind": "verify", "all": True}


def raw_socket(site):
    host, port = site.url.partition("://")[2].split(":")
    return socket.create_connection((host, int(port)), PATIENCE_SECONDS)


def head(client, length):
    lines = ["POST /v1/jobs HTTP/1.1", "Host: x", f"Authorization: Bearer {client.token}", length]
    return ("\r\n".join(lines) + "\r\n\r\n").encode()


def read_to_end(sock):
    received = b""
    with contextlib.suppress(ConnectionResetError):
        while part := sock.recv(1 << 16):
            received += part
    return received


def test_ipv6_and_a_port_that_is_taken(kt):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        listen = "[::1]:0"
    except OSError:
        listen = "localhost:0"
    site = Site(kt, listen=listen).start()
    assert site.anonymous.get("/healthz") == {"status": "ok"}
    kt.configure("serve", listen=site.url.removeprefix("http://"))
    assert "Address already in use" in kt.run("serve", code=2).err


def test_a_unix_socket_is_taken_over_only_if_abandoned(kt):
    path = kt.folder / "kt.sock"
    site = Site(kt, listen="unix:kt.sock")
    path.write_text("precious")
    kt.run("serve", code=2)
    assert path.read_text() == "precious"
    path.unlink()

    site.start()
    kt.run("serve", code=2)
    site.process.kill()
    site.start()
    with contextlib.chdir(kt.folder):
        site.anonymous.get("/readyz")
    site.stop()
    assert not path.exists()


@pytest.mark.sanitized
def test_the_limit_on_a_body(kt):
    site = Site(kt, max_body="1KiB")
    app = site.client("app", "verify")
    site.start()
    fits = json.dumps(ORDER).encode().ljust(1024)
    app.post("/v1/jobs", fits, status=202)
    for body in [fits + b" ", fits.ljust(8 << 20)]:
        assert "limit of 1" in app.post("/v1/jobs", body, status=413)["error"]["message"]

    headers = {"Authorization": f"Bearer {app.token}"}
    for chunks, status in [([fits[:9], fits[9:]], 202), ([fits, b" "], 413), ([fits] * 999, 413)]:
        connection = app.connection
        connection.request("POST", "/v1/jobs", iter(chunks), headers)
        response = connection.getresponse()
        assert (response.status, bool(response.read())) == (status, True)
    assert len(kt.json("jobs", "list")) == 2
    site.stop()


@pytest.mark.sanitized
def test_malformed_requests_end_only_their_connection(kt):
    site = Site(kt)
    app = site.client("app", "verify")
    site.start()
    body = json.dumps(ORDER).encode()
    length = f"Content-Length: {len(body)}"
    chunked = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
    for request in [
        b"\x16\x03\x01\0\r\n\r\n",
        b"GET\r\n\r\n",
        b"GET /healthz HTTP/9.9\r\n\r\n",
        b"GET /" + b"x" * 40_000 + b" HTTP/1.1\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\nX: " + b"x" * 40_000 + b"\r\n\r\n",
        head(app, "Content-Length: -1") + body,
        head(app, "Content-Length: " + "9" * 30) + body,
        head(app, f"{length}\r\nContent-Length: 0") + body,
        head(app, f"{length}\r\nTransfer-Encoding: chunked") + chunked,
        head(app, "Transfer-Encoding: chunked") + b"zz\r\n",
        head(app, length) + body[:-1],
    ]:
        with raw_socket(site) as sock:
            with contextlib.suppress(OSError):
                sock.sendall(request)
                sock.shutdown(socket.SHUT_WR)
            assert not read_to_end(sock).startswith(b"HTTP/1.1 2"), request[:80]
    assert app.get("/v1/jobs") == {"jobs": []}
    site.stop()


def drip_until_cut_off(sock, start):
    with sock, contextlib.suppress(ConnectionError):
        sock.sendall(start)
        for _ in range(PATIENCE_SECONDS * 10):
            if select.select([sock], [], [], 0.1)[0] and not sock.recv(1 << 16):
                return
            sock.sendall(b"x")
        pytest.fail(f"the server put up with it: {start}")


@pytest.mark.sanitized
def test_clients_that_are_silent_or_drip_are_cut_off(workspaces):
    times = {"timeout": "1s", "idle_timeout": "1s"}
    site, secure = Site(workspaces(), **times), TlsSite(workspaces(), **times)
    app = site.client("app", "verify")
    site.start()
    secure.start()
    health = b"GET /healthz HTTP/1.1\r\n\r\n"
    drips = [
        (site, b"GET /"),
        (site, b"GET /healthz HTTP/1.1\r\nX: "),
        (site, health + b"GET /"),
        (site, head(app, "Content-Length: 100000")),
        (site, head(app, "Transfer-Encoding: chunked") + b"ffff\r\n"),
        (secure, b"\x16\x03\x01\x3f\xff"),
    ]
    with raw_socket(site) as silent, raw_socket(site) as idle, ThreadPoolExecutor(6) as threads:
        idle.sendall(health)
        list(threads.map(lambda drip: drip_until_cut_off(raw_socket(drip[0]), drip[1]), drips))
        assert read_to_end(silent) == b""
        read_to_end(idle)
    site.stop()
    secure.stop()


def test_the_limit_on_connections(kt):
    site = Site(kt, max_connections=3).start()

    def get_in():
        connection = site.anonymous.connect()
        try:
            connection.request("GET", "/healthz")
            connection.getresponse().read()
        except (ConnectionError, http.client.HTTPException):
            connection.close()
            return None
        return connection

    held = [get_in() for _ in range(3)]
    assert all(held)
    assert get_in() is None
    assert "all 3 connections are in use" in site.process.log
    held.pop().close()
    held.append(wait_until(get_in, "the place to come free"))
    for connection in held:
        connection.close()


@pytest.mark.sanitized
def test_slow_database_calls_hold_up_no_other_and_are_answered_before_a_stop(kt):
    kt.load("acme", sample_files(1))
    site = Site(kt)
    app = site.client("app", "jobs, keys")
    site.start()
    with ThreadPoolExecutor(1) as threads, kt.connect() as blocker:
        blocker.execute("LOCK keyturn.jobs")
        slow = [threads.submit(app.get, "/v1/jobs")]
        wait_until(lambda: len(kt.lock_waiters()) == 1, "the call to reach the database")
        app.get("/v1/tenants/acme/keys")

        # The rest wait without a database connection.
        sockets = [raw_socket(site) for _ in range(30)]
        for sock in sockets:
            request = f"GET /v1/jobs HTTP/1.1\r\nAuthorization: Bearer {app.token}\r\n\r\n"
            sock.sendall(b"GET /healthz HTTP/1.1\r\n\r\n" + request.encode())
        for sock in sockets:
            assert sock.recv(1).startswith(b"H")
        wait_until(lambda: len(kt.lock_waiters()) >= 16, "all places to be taken")
        site.anonymous.get("/healthz")
        site.anonymous.get("/readyz")
        assert len(kt.lock_waiters()) == 16

        site.process.signal(signal.SIGTERM)

        def refuses():
            with contextlib.suppress(ConnectionError), raw_socket(site):
                return False
            return True

        wait_until(refuses, "the service to stop listening")
        assert site.process.popen.poll() is None
    assert slow[0].result() == {"jobs": []}
    for sock in sockets:
        with sock:
            assert read_to_end(sock).endswith(b'{"jobs":[]}\n')
    assert site.process.wait() == 0, site.process.log
    assert kt.sql("SELECT 1 FROM keyturn.workers") == []


def test_an_outage_fails_readiness_and_calls_but_not_health(kt):
    site = Site(kt)
    app = site.client("app", "jobs")
    site.start()
    site.anonymous.get("/readyz")

    name = kt.sql("SELECT current_database()")[0][0]
    shared = server("KEYTURN_TEST_DATABASE")
    sql(shared, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    sql(shared, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name])
    wait_until(lambda: site.anonymous.request("GET", "/readyz").status == 503, "it to notice")
    site.anonymous.get("/healthz")
    answer = app.request("GET", "/v1/jobs")
    assert (answer.status, answer.headers["Retry-After"]) == (503, "1")
    assert name.encode() not in answer.bytes

    sql(shared, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    wait_until(lambda: site.anonymous.request("GET", "/readyz").status == 200, "it to recover")
    app.get("/v1/jobs")


def memory_holds(pid, needle):
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for line in Path(f"/proc/{pid}/maps").read_text().splitlines():
            start, end = (int(bound, 16) for bound in line.split()[0].split("-"))
            with contextlib.suppress(OSError):
                if "rw" in line.split()[1] and needle in os.pread(
                    memory.fileno(), end - start, start
                ):
                    return True
    return False


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_no_body_or_answer_stays_in_the_buffers_of_tls(kt):
    site = TlsSite(kt)
    app = site.client("app", "encrypt, decrypt")
    site.start()
    pid = site.process.pid
    marker = b"launch code 0451, tell nobody!"

    # Whether a freed record is overwritten by chance depends on its size and on what came before.
    needle = b64(marker).encode()
    for repeats in (3, 100, 3000, 600, 1000, 10_000):
        text = b64(marker * repeats)
        sealed = app.post("/v1/tenants/acme/encrypt", {"plaintext": text})["ciphertext"]
        assert app.post("/v1/tenants/acme/decrypt", {"ciphertext": sealed})["plaintext"] == text
        wait_until(lambda: not memory_holds(pid, needle), "the body and the answer to be wiped")

    with contextlib.closing(app.connect()) as unfinished:
        unfinished.send(head(app, "Content-Length: 9999") + marker)
        wait_until(lambda: memory_holds(pid, marker), "the search to find what is there")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_no_body_stays_in_memory(kt):
    site = Site(kt)
    app = site.client("app", "encrypt, decrypt, verify")
    site.start()
    marker = b"launch code 0451, tell nobody!"
    text = b64(marker * 100)
    pid, needle = site.process.pid, b64(marker).encode()

    with raw_socket(site) as unfinished:
        unfinished.sendall(head(app, "Content-Length: 9999") + text.encode())
        wait_until(lambda: memory_holds(pid, needle), "the search to find what is there")
    sealed = app.post("/v1/tenants/acme/encrypt", {"plaintext": text})["ciphertext"]
    assert app.post("/v1/tenants/acme/decrypt", {"ciphertext": sealed})["plaintext"] == text
    app.post("/v1/jobs", f'{{"reason": "{text}"'.encode(), status=400)
    site.anonymous.post("/v1/tenants/acme/encrypt", {"plaintext": text}, status=401)
    wait_until(lambda: not memory_holds(pid, needle), "the bodies to be wiped")
    assert not memory_holds(pid, marker)
