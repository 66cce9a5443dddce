"""[serve] and [client]: mistakes are named, by `serve` and by `doctor`. Nothing here listens."""

import pytest
from certificates import DAY, TlsSite, spiffe

TOKEN = "hunter2hunter2hunter2"

# With no database to reach, a config that passes ends with 5 before anything listens.
NO_DATABASE = "host=/nonexistent/keyturn-test"
PASSES = 5


@pytest.mark.parametrize("listen", ["0.0.0.0:0", "[::]:0", "[::ffff:0.0.0.0]:0"])
def test_plain_http_is_refused_off_loopback(kt, listen):
    kt.configure("keyturn", database=NO_DATABASE)
    kt.configure("serve", listen=listen)
    assert "proxy_ends_tls = true" in kt.run("serve", code=2).err
    assert "plain HTTP on" in kt.run("doctor", code=2).out
    kt.configure("serve", proxy_ends_tls="true")
    kt.run("serve", code=PASSES)
    TlsSite(kt, listen=listen, proxy_ends_tls=None)
    kt.run("serve", code=PASSES)


@pytest.mark.sanitized
def test_mistakes_are_named_with_their_line_and_no_token(kt):
    kt.configure("keyturn", database=NO_DATABASE)
    site = TlsSite(kt)
    site.client("first", "keys", token=TOKEN)
    site.workload("second", "keys")
    site.client("app", "keys", "acme")
    kt.run("serve", code=PASSES)

    by_id = {"token": None}
    for section, settings, cause in [
        ("serve", {"listen": "8060"}, "127.0.0.1:8060"),
        ("serve", {"listen": "::1:8060"}, "[::1]:8060"),
        ("serve", {"listen": "127.0.0.1:65536"}, "listen cannot be"),
        ("serve", {"listen": "unix:" + "x" * 108}, "at most 107 bytes"),
        ("serve", {"max_bdy": 1}, '"max_body"'),
        ("serve", {"max_batch": 0}, "max_batch"),
        ("serve", {"timeout": 0}, "from 1s"),
        ("serve", {"tls_key": None}, "tls_key"),
        ("serve", {"client_ca": None}, "needs mutual TLS"),
        ("client app", {"token": None}, "exactly one of"),
        ("client app", {"spiffe_id": spiffe("app")}, "exactly one of"),
        ("client app", {"token": ""}, "a token is"),
        ("client app", {"token": f"{TOKEN} x"}, "a token is"),
        ("client app", {"token": TOKEN}, "same token as [client first]"),
        ("client app", by_id | {"token_file": "absent"}, "absent"),
        ("client app", by_id | {"spiffe_id": spiffe("second")}, "same spiffe_id"),
        ("client app", by_id | {"spiffe_id": "spiffe://example.com/a"}, "trust domain"),
        ("client app", by_id | {"spiffe_id": spiffe("*")}, "no pattern"),
        ("client app", {"allow": "rotate_dek"}, 'did you mean "rotate-dek"'),
        ("client app", {"allow": "*"}, "encrypt-job"),
        ("client app", {"tenants": "acme, *"}, "all_tenants = true"),
        ("client app", {"tenants": "acme/*"}, "no patterns"),
        ("client app", {"tenants": "acme/"}, "key name"),
        ("client app", {"tenants": "50%"}, "%25"),
        ("client app", {"tenants": "a%2Fb"}, "entry 1"),
        ("client app", {"all_tenants": "true"}, "not both"),
        ("client app", {"copies": "none"}, "sources"),
    ]:
        sound = kt.sections[section]
        kt.configure(section, **settings)
        complaint = kt.run("serve", code=2).err
        assert cause in complaint, complaint
        assert "keyturn.ini:" in complaint
        assert "hunter2" not in complaint
        kt.sections[section] = sound


def test_other_commands_check_the_sections_but_need_none_of_their_files(kt):
    kt.configure("serve", tls_cert="absent.pem", tls_key="absent.key")
    kt.configure("client app", token_file="absent", allow="keys", tenants="acme")
    kt.run("status")
    kt.configure("client app", tenant="acme")
    assert '"tenants"' in kt.run("status", code=2).err


def test_doctor_warns_of_what_is_probably_not_meant(kt):
    def findings(code=0):
        checks = kt.json("doctor", code=code)["checks"]
        return [f"{c['result']}: {c['message']}" for c in checks if c["subject"] == "serve"]

    assert findings() == []
    site = TlsSite(kt)
    assert findings()[1:] == ["warning: there is no client, so every call is refused"]
    site.client("app", "keys")
    assert findings() == ["ok: 127.0.0.1:0 with TLS, for 1 client"]

    site.install(site.server_ca.server(life=(-DAY, DAY)))
    site.client("weak", "keys", token="secret")
    site.client("idle", None)
    site.client("narrow", "rotate-root", "acme")
    causes = ["certificate expires", "short enough to guess", "may do nothing", "every tenant"]
    for finding, cause in zip(findings()[1:], causes, strict=True):
        assert cause in finding

    (kt.folder / "server.key").write_text(site.ca.key_pem)
    assert "do not match" in findings(code=2)[0]
