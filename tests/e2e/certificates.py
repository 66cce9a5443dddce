"""Throwaway authorities and X.509-SVIDs. OpenSSL makes them, and GnuTLS judges them."""

import datetime
import ipaddress
import ssl
import uuid

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from service_site import Site

DAY = 24 * 3600
USAGES = """
    digital_signature content_commitment key_encipherment data_encipherment key_agreement
    key_cert_sign crl_sign encipher_only decipher_only
""".split()
CLIENT_AUTH = ExtendedKeyUsageOID.CLIENT_AUTH
SERVER_AUTH = ExtendedKeyUsageOID.SERVER_AUTH


def spiffe(name):
    return f"spiffe://example.org/{name}"


class Identity:
    """A key and its certificate, which is valid between two offsets from now, in seconds."""

    def __init__(self, issuer, names=(), *, is_ca=False, usages=None, purpose=None, life=None):
        self.issuer = issuer
        self.names = names
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, uuid.uuid4().hex)])
        signer = issuer or self
        usages = usages or ["key_cert_sign" if is_ca else "digital_signature"]
        now = datetime.datetime.now(datetime.UTC)
        start, end = (now + datetime.timedelta(seconds=s) for s in life or (-DAY, 30 * DAY))

        draft = x509.CertificateBuilder(
            signer.name, self.name, self.key.public_key(), x509.random_serial_number(), start, end
        )
        for extension, is_critical in [
            (x509.BasicConstraints(is_ca, None), True),
            (x509.KeyUsage(**{usage: usage in usages for usage in USAGES}), True),
            (x509.SubjectKeyIdentifier.from_public_key(self.key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key()), False),
            (x509.SubjectAlternativeName(names) if names else None, False),
            (x509.ExtendedKeyUsage([purpose]) if purpose else None, False),
        ]:
            if extension is not None:
                draft = draft.add_extension(extension, is_critical)
        self.certificate = draft.sign(signer.key, hashes.SHA256())
        self.pem = self.certificate.public_bytes(serialization.Encoding.PEM).decode()
        self.key_pem = self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        ).decode()

    @property
    def chain(self):
        """Without the root."""
        has_intermediate = self.issuer and self.issuer.issuer
        return self.pem + (self.issuer.chain if has_intermediate else "")

    def svid(self, *uris, **options):
        names = [x509.UniformResourceIdentifier(uri) for uri in uris]
        return Identity(self, [x509.DNSName("workload.test"), *names], **options)

    def server(self, **options):
        names = [x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        return Identity(self, names, purpose=SERVER_AUTH, **options)


def authority(issuer=None, **options):
    return Identity(issuer, is_ca=True, **options)


class TlsSite(Site):
    """A service with mutual TLS, whose clients' authority is `ca`."""

    def __init__(self, kt, **settings):
        files = {"tls_cert": "server.pem", "tls_key": "server.key", "client_ca": "ca.pem"}
        super().__init__(kt, **files | settings)
        self.server_ca = authority()
        self.ca = authority()
        self.install(self.server_ca.server())
        self.trust(self.ca)
        self.tls = self.context()

    def install(self, identity):
        (self.kt.folder / "server.pem").write_text(identity.chain)
        (self.kt.folder / "server.key").write_text(identity.key_pem)

    def trust(self, *authorities):
        (self.kt.folder / "ca.pem").write_text("".join(ca.pem for ca in authorities))

    def context(self, identity=None):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=self.server_ca.pem)
        if identity:
            path = self.kt.scratch / f"{uuid.uuid4().hex}.pem"
            path.write_text(identity.chain + identity.key_pem)
            context.load_cert_chain(path)
        return context

    def workload(self, name, allow, tenants=None, **settings):
        """As client(), but it is known by its certificate."""
        tls = self.context(self.ca.svid(spiffe(name), purpose=CLIENT_AUTH))
        return self.client(name, allow, tenants, tls, spiffe_id=spiffe(name), **settings)
