"""Who may call what: every route in the OpenAPI file, with every sort of credential."""

import http.client

import pytest
from certificates import TlsSite, authority, spiffe
from harness import sample_files
from openapi_spec_validator import validate
from service_site import OPENAPI, OPERATIONS, Client, Site, tenant_path

GUARDED = {route: op["x-allow"] for route, op in OPERATIONS.items() if op.get("security") != []}
BY_KIND = "the job's kind"
KINDS = [
    "encrypt-job" if kind == "encrypt" else kind
    for kind in OPENAPI["components"]["schemas"]["JobKind"]["enum"]
]
WORDS = {*GUARDED.values(), *KINDS} - {BY_KIND}
EVERYTHING = ", ".join(sorted(WORDS))


def test_the_openapi_file_is_valid_and_has_the_routes_that_are_served(kt):
    validate(OPENAPI)
    served = {(r["method"], r["path"]): r["allow"] for r in kt.json("serve", "--routes")}
    assert served == {route: op.get("x-allow") for route, op in OPERATIONS.items()}
    assert set(OPERATIONS) - set(GUARDED) == {("GET", "/healthz"), ("GET", "/readyz")}


def attempt(client, route, tenant="acme"):
    method, path = route
    body = b"{}" if "requestBody" in OPERATIONS[route] else None
    if route == ("POST", "/v1/jobs"):
        body = {"kind": "verify", "tenant": tenant}
    return client.request(method, path.format(tenant=tenant, name="s", id="waits"), body)


def words_for(route):
    """Those of which any one lets a client through to the route."""
    word = GUARDED[route]
    if "/jobs" not in route[1]:
        return {word}
    return {*KINDS} if word == BY_KIND else {word, *KINDS}


@pytest.mark.sanitized
@pytest.mark.parametrize("proof", ["token", "certificate"])
def test_every_route_with_no_wrong_and_insufficient_credentials(kt, proof):
    kt.load("acme", sample_files(1))
    kt.run("verify", "acme", "--id", "waits")
    site = TlsSite(kt) if proof == "certificate" else Site(kt)
    add = site.workload if proof == "certificate" else site.client

    powerless = add("powerless", None, "acme, nobody")
    elsewhere = add("elsewhere", EVERYTHING, "globex, acme2, ACME, acm, globex/acme")
    lacking, least = {}, {}
    for number, (route, word) in enumerate(GUARDED.items()):
        others = ", ".join(WORDS - words_for(route))
        lacking[route] = add(f"lacking{number}", others, "acme, nobody")
        least[route] = add(f"least{number}", "verify" if word == BY_KIND else word, "acme")

    strangers = [site.anonymous, Client(site, "0" * 32)]
    if proof == "token":
        strangers += [Client(site, elsewhere.token[:-1]), Client(site, elsewhere.token + "0")]
    else:
        strangers += [
            Client(site, tls=site.context(site.ca.svid(spiffe("unlisted")))),
            Client(site, tls=site.context(authority().svid(spiffe("elsewhere")))),
            Client(site, "0" * 32, elsewhere.tls),
        ]
    site.start()
    before = kt.json("audit", "list")

    for route in GUARDED:
        refusals = [(client, 401) for client in strangers]
        refusals += [(powerless, 403), (lacking[route], 403)]
        if "{tenant}" in route[1] or route == ("POST", "/v1/jobs"):
            refusals.append((elsewhere, 403))
        elif "{id}" in route[1]:
            refusals.append((elsewhere, 404))
        for client, status in refusals:
            known, unknown = (attempt(client, route, tenant) for tenant in ["acme", "nobody"])
            assert (known.status, known.bytes) == (status, unknown.bytes), (route, known.bytes)
            assert ("WWW-Authenticate" in known.headers) == (status == 401)
    assert elsewhere.get("/v1/jobs") == {"jobs": []}
    assert kt.json("audit", "list") == before

    for route, client in least.items():
        answer = attempt(client, route)
        assert answer.status in (200, 202, 400, 404), (route, answer.bytes)
        assert "/jobs" not in route[1] or answer.status < 300, (route, answer.bytes)
    site.stop()
    for client in [*strangers, elsewhere]:
        assert client.token is None or client.token not in site.process.log


def test_a_refusal_does_not_wait_for_the_body(kt):
    site = Site(kt)
    reader = site.client("reader", "keys")
    site.start()
    for client, status in [(site.anonymous, 401), (reader, 403)]:
        connection = client.connect()
        connection.putrequest("POST", "/v1/jobs")
        connection.putheader("Content-Length", 1000)
        connection.putheader("Authorization", f"Bearer {client.token}")
        connection.endheaders()
        assert connection.getresponse().status == status
        connection.close()

        # Nor is it lost on a client that sends all of a long body before it reads.
        connection = client.connect()
        headers = {"Authorization": f"Bearer {client.token}"}
        connection.request("POST", "/v1/jobs", bytes(32 << 20), headers)
        assert connection.getresponse().status == status
        connection.close()


@pytest.mark.sanitized
def test_forms_of_the_authorization_header(kt):
    site = Site(kt)
    token = site.client("app", "jobs").token
    site.start()
    for header, status in {
        f"bearer {token}": 200,
        f"BEARER   {token} ": 200,
        token: 401,
        f"Basic {token}": 401,
        f"Bearer{token}": 401,
        f"Bearer {token.upper()}": 401,
        f"Bearer {token} x": 401,
        "Bearer ": 401,
        "": 401,
    }.items():
        answer = site.anonymous.request("GET", "/v1/jobs", headers={"Authorization": header})
        assert answer.status == status, header
    site.anonymous.get(f"/v1/jobs?access_token={token}", status=401)

    connection = http.client.HTTPConnection(site.url.removeprefix("http://"))
    connection.putrequest("GET", "/v1/jobs")
    connection.putheader("Authorization", f"Bearer {token}")
    connection.putheader("Authorization", "Bearer other")
    connection.endheaders()
    assert connection.getresponse().status == 401
    connection.close()
    site.stop()
    assert token not in site.process.log


@pytest.mark.sanitized
def test_a_name_in_the_path_or_the_config_is_only_itself(kt):
    odd = ["a+b", "a b", "*", "50%", "a,b", "a%2Fb", "Żółć", "...", "a?b#c", "'; --"]
    for tenant in [*odd, "acme"]:
        kt.run("datakey", "--", tenant)
    site = Site(kt)
    admin = site.client("admin", "keys")
    picky = site.client("picky", "keys", "a+b, %2A, 50%25, a%2Cb, Żółć, acme/default")
    site.start()

    for tenant in [*odd, "acme"]:
        assert admin.get(tenant_path(tenant, "keys")) == kt.json("keys", "--", tenant)
        is_granted = tenant in ["a+b", "*", "50%", "a,b", "Żółć"]
        picky.get(tenant_path(tenant, "keys"), status=200 if is_granted else 403)
    assert admin.get("/v1/tenants/a+b/keys")["tenant"] == "a+b"
    assert admin.get("/v1/tenants/%61cme/keys")["tenant"] == "acme"
    admin.get("/v1/tenants/nobody/keys", status=404)

    for segment in ["acme%00", "acme%00x", "acme%2F", "a%2Fb", "..", "%2e", "", "50%", "%zz"]:
        admin.get(f"/v1/tenants/{segment}/keys", status=400)
        site.anonymous.get(f"/v1/tenants/{segment}/keys", status=401)
    for segment in ["%0A", "%ff", "x" * 129]:
        admin.get(f"/v1/tenants/{segment}/keys", status=400)
    for path in [
        "/",
        "/v1/tenants/acme/keys/",
        "/v1/tenants/x/../acme/keys",
        "/v1/tenants/a%2Fkeys",
    ]:
        admin.get(path, status=404)
    answer = admin.request("DELETE", "/v1/jobs")
    assert (answer.status, answer.headers["Allow"]) == (405, "POST, GET")
    site.stop()


def test_a_reload_changes_clients_at_once_and_a_bad_file_changes_nothing(kt):
    site = Site(kt)
    (kt.folder / "token").write_text("the-first-long-token\r\n", encoding="utf-16")
    site.client("filed", "jobs", token=None, token_file="token")
    first, second = Client(site, "the-first-long-token"), Client(site, "the-second-long-token")
    leaver = site.client("leaver", "jobs")
    site.start()
    first.get("/v1/jobs")
    leaver.get("/v1/jobs")
    kept = leaver.connection.sock

    joiner = site.client("joiner", "jobz")
    kt.unconfigure("client leaver")
    (kt.folder / "token").write_text("the-second-long-token\n")
    outcome = site.reload()
    assert "not reloaded" in outcome
    assert '[client joiner]: "jobz"' in outcome
    statuses = [c.request("GET", "/v1/jobs").status for c in (first, second, leaver, joiner)]
    assert statuses == [200, 401, 200, 401]

    kt.configure("client joiner", allow="jobs")
    kt.configure("serve", max_connections=9)
    assert "info reloaded 2 clients" in site.reload()
    assert "until a restart" in site.process.log
    statuses = [c.request("GET", "/v1/jobs").status for c in (first, second, leaver, joiner)]
    assert statuses == [401, 200, 401, 200]
    assert leaver.connection.sock is kept
    site.stop()
