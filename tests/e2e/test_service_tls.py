"""Mutual TLS: which certificates prove an id, and for how long."""

import http.client
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from certificates import CLIENT_AUTH, DAY, SERVER_AUTH, Identity, TlsSite, authority, spiffe
from harness import wait_until
from service_site import Client

APP = spiffe("app")


def showing(site, identity):
    return Client(site, tls=site.context(identity))


@pytest.mark.sanitized
def test_only_a_sound_svid_proves_its_id(kt):
    site = TlsSite(kt)
    site.workload("app", "jobs")
    by_token = site.client("by-token", "jobs")
    ca, second = site.ca, authority()
    site.trust(ca, second)
    site.start()

    for issuer in [ca, second, authority(ca), authority(authority(ca))]:
        showing(site, issuer.svid(APP)).get("/v1/jobs")
    by_token.get("/v1/jobs")

    past = (-2 * DAY, -DAY)
    impostor = authority()
    impostor.name = ca.name
    for identity, reason in [
        (authority().svid(APP), "trusted authority"),
        (impostor.svid(APP), "trusted authority"),
        (site.server_ca.svid(APP), "trusted authority"),
        (ca.svid(spiffe("other")).svid(APP), "trusted authority"),
        (Identity(None, ca.svid(APP).names), "trusted authority"),
        (ca.svid(APP, life=past), "expired"),
        (ca.svid(APP, life=(DAY, 2 * DAY)), "not valid yet"),
        (authority(ca, life=past).svid(APP), "expired"),
        (ca.svid(APP, purpose=SERVER_AUTH), "not for client authentication"),
        (ca.svid(APP, is_ca=True, usages=["digital_signature"]), "an authority's"),
        (ca.svid(APP, usages=["digital_signature", "key_cert_sign"]), "an authority's"),
        (ca.svid(APP, usages=["digital_signature", "crl_sign"]), "an authority's"),
        (ca.svid(), "exactly one URI"),
        (ca.svid(APP, spiffe("other")), "exactly one URI"),
        (ca.svid(APP, "https://example.org/"), "exactly one URI"),
        (ca.svid(APP + "\0.evil"), "the client certificate is refused"),
        (ca.svid(APP + "/"), "SPIFFE id"),
        (ca.svid(APP + "?x"), "SPIFFE id"),
        (ca.svid("spiffe://example.org"), "SPIFFE id"),
        (ca.svid(APP + "/child"), "no client has the id"),
        (ca.svid(spiffe("App")), "no client has the id"),
        (ca.svid("spiffe://example.com/app"), "no client has the id"),
    ]:
        client = showing(site, identity)
        assert reason in client.get("/v1/jobs", status=401)["error"]["message"], reason
        client.get("/healthz")
    site.stop()


def test_tls_1_2_and_1_3_work_and_no_session_is_resumed(kt):
    site = TlsSite(kt)
    app = site.workload("app", "jobs")
    site.start()
    for version in [ssl.TLSVersion.TLSv1_3, ssl.TLSVersion.TLSv1_2]:
        app.tls.maximum_version = version
        app.get("/v1/jobs")
        sock = app.connection.sock
        assert sock.version() == version.name.replace("_", ".")
        assert not sock.session.has_ticket
        with app.tls.wrap_socket(
            socket.create_connection(sock.getpeername()),
            server_hostname="127.0.0.1",
            session=sock.session,
        ) as again:
            assert not again.session_reused
        app.connection.close()

    site.url = site.url.replace("https:", "http:")
    with pytest.raises((OSError, http.client.HTTPException)):
        site.anonymous.get("/healthz")


def test_a_kept_connection_does_not_outlast_its_certificate(kt):
    site = TlsSite(kt)
    site.workload("app", "jobs")
    site.start()

    def get_in_while_it_lasts():
        client = showing(site, site.ca.svid(APP, purpose=CLIENT_AUTH, life=(-DAY, 3)))
        return client.request("GET", "/v1/jobs").status == 200 and client

    client = wait_until(get_in_while_it_lasts, "a call with a fresh certificate")
    kept = client.connection.sock
    wait_until(lambda: client.request("GET", "/v1/jobs").status == 401, "it to expire")
    assert client.connection.sock is kept


@pytest.mark.sanitized
def test_a_reload_changes_certificates_and_a_bad_one_changes_nothing(kt):
    site = TlsSite(kt)
    old = site.workload("app", "jobs")
    new_ca, renewed = authority(), authority(site.server_ca).server()
    new = showing(site, new_ca.svid(APP))
    site.start()

    def served():
        connection = site.anonymous.connect()
        connection.connect()
        with connection.sock as sock:
            return ssl.DER_cert_to_PEM_cert(sock.getpeercert(binary_form=True))

    def statuses():
        return [client.request("GET", "/v1/jobs").status for client in (old, new)]

    first = served()
    assert statuses() == [200, 401]
    kept = old.connection.sock

    site.trust(new_ca)
    (kt.folder / "server.pem").write_text(renewed.chain)
    assert "not reloaded" in site.reload()
    site.install(site.server_ca.server(life=(-2 * DAY, -DAY)))
    assert "expired at" in site.reload()
    site.install(renewed)
    (kt.folder / "ca.pem").write_text(new_ca.pem[:200])
    assert "ca.pem holds no certificate" in site.reload()
    assert (served(), statuses()) == (first, [200, 401])

    # As Notepad would save it.
    (kt.folder / "ca.pem").write_text(new_ca.pem, encoding="utf-16", newline="\r\n")
    assert "info reloaded" in site.reload()
    assert (served(), statuses()) == (renewed.pem, [401, 200])
    assert old.connection.sock is kept

    kt.unconfigure("client app")
    kt.configure("serve", tls_cert=None, tls_key=None, client_ca=None)
    assert "takes a restart" in site.reload()
    assert statuses() == [401, 200]
    site.stop()


@pytest.mark.sanitized
def test_no_call_fails_while_reloads_come(kt):
    site = TlsSite(kt)
    app = site.workload("app", "jobs")
    site.start()
    is_over = threading.Event()

    def keep_calling(reconnects):
        count = 0
        while not is_over.is_set():
            app.get("/v1/jobs")
            count += 1
            if reconnects:
                app.connection.close()
        return count

    with ThreadPoolExecutor(4) as threads:
        callers = [threads.submit(keep_calling, number % 2) for number in range(4)]
        try:
            for _ in range(10):
                site.install(site.server_ca.server())
                assert "info reloaded" in site.reload()
        finally:
            is_over.set()
    assert sum(caller.result() for caller in callers) > 0
    site.stop()
