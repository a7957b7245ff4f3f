"""A broker with TLS, SASL and an authorizer, and certificates made for the occasion."""

import datetime
import ipaddress
import json
import time
from base64 import b64decode, urlsafe_b64encode
from contextlib import closing
from urllib.parse import parse_qsl, unquote_plus

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from gnd_worker.tools.local_broker import JvmBroker, free_port
from tests.support.local_server import LocalServer

PASSWORD = "c0rrect-h0rse"
KEY_PASSWORD = "battery-staple"
_UNSIGNED = ' unsecuredLoginStringClaim_sub="admin" unsecuredValidatorRequiredScope="kafka"'
_PEM = serialization.Encoding.PEM


class SecuredBroker(JvmBroker):
    """Its plain port and the user `admin` may do anything. The user `worker` needs ACLs."""

    def __init__(self, folder):
        self.folder = folder
        authority = certificate(folder, "authority")
        certificate(folder, "broker", authority)
        certificate(folder, "admin", authority, KEY_PASSWORD)
        certificate(folder, "stranger", certificate(folder, "other-authority"))
        keystore = folder / "broker.pem"
        keystore.write_bytes(
            b"".join((folder / f"broker.{end}").read_bytes() for end in ("key", "crt"))
        )
        self.ports = {"SSL": free_port(), "SASL_SSL": free_port(), "SASL_PLAINTEXT": free_port()}
        jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config"
        module = "org.apache.kafka.common.security.{}LoginModule required{};"
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(keystore),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(folder / "authority.crt"),
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_plaintext.plain.sasl.jaas.config": module.format("plain.Plain", ""),
            jaas.format("scram-sha-256"): module.format("scram.Scram", ""),
            # Kafka's own validator of unsigned tokens. It checks their scope and expiry.
            jaas.format("oauthbearer"): module.format("oauthbearer.OAuthBearer", _UNSIGNED),
            # With this, a connection ends with its token unless the client logs in again.
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": "3600000",
            jaas.format("plain"): module.format("plain.Plain", f' user_admin="{PASSWORD}"'),
            jaas.format("scram-sha-512"): module.format("scram.Scram", ""),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin;User:CN=admin",
        }
        users = [
            f"--add-scram=SCRAM-SHA-512=[name={u},password={PASSWORD}]" for u in ("admin", "worker")
        ]
        users.append(f"--add-scram=SCRAM-SHA-256=[name=admin,password={PASSWORD}]")
        super().__init__(
            folder / "data", properties=properties, listeners=self.ports, format_arguments=users
        )

    def login(self, user="admin", **changes):
        """Connection settings for SASL over TLS."""
        return {
            "bootstrap_servers": f"127.0.0.1:{self.ports['SASL_SSL']}",
            "ssl_ca_file": self.folder / "authority.crt",
            "sasl_username": user,
            "sasl_password": PASSWORD,
        } | changes

    def oauth(self, server, **changes):
        """Connection settings for OAUTHBEARER, with tokens from a `TokenServer`."""
        return self.login(sasl_token_url=f"{server.url}/token", sasl_scope="kafka") | changes

    def mutual(self, name="admin", **changes):
        """Connection settings for mutual TLS."""
        return {
            "bootstrap_servers": f"127.0.0.1:{self.ports['SSL']}",
            "ssl_ca_file": self.folder / "authority.crt",
            "ssl_cert_file": self.folder / f"{name}.crt",
            "ssl_key_file": self.folder / f"{name}.key",
            "ssl_key_password": KEY_PASSWORD,
        } | changes

    def allow(self, user, rules):
        """Each rule is a resource type, a name (a final * makes it a prefix) and operations."""
        acls = [
            ACL(
                f"User:{user}",
                "*",
                ACLOperation[operation],
                ACLPermissionType.ALLOW,
                ResourcePattern(ResourceType[kind], name.rstrip("*"), _pattern_type(name)),
            )
            for kind, name, operations in rules
            for operation in operations
        ]
        with closing(KafkaAdminClient(bootstrap_servers=self.bootstrap_servers)) as admin:
            assert not admin.create_acls(acls)["failed"]


class TokenServer(LocalServer):
    """Grants a JWT to a client that has PASSWORD as its secret."""

    def __init__(self, seconds=3600):
        super().__init__()
        self.seconds = seconds

    def answer(self, path, headers, body):
        form = dict(parse_qsl(body.decode()))
        client, _, secret = b64decode(headers["Authorization"].split()[1]).decode().partition(":")
        if unquote_plus(secret) != PASSWORD or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client"}
        now = time.time()
        claims = {
            "sub": client,
            "scope": form.get("scope"),
            "iat": now - 1,
            "exp": now + self.seconds,
        }
        parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
        token = "".join(urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)
        return 200, {"access_token": token, "token_type": "Bearer", "expires_in": self.seconds}


def _pattern_type(name):
    return ACLResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]


def certificate(folder, name, issuer=None, password=None):
    """Writes NAME.crt and NAME.key. Without an issuer it is an authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    signed = (
        x509.CertificateBuilder(
            issuer_name,
            subject,
            key.public_key(),
            x509.random_serial_number(),
            now - day,
            now + day,
        )
        .add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
        .add_extension(loopback, critical=False)
        .sign(issuer_key, hashes.SHA256())
    )
    encryption = (
        serialization.BestAvailableEncryption(password.encode())
        if password
        else serialization.NoEncryption()
    )
    (folder / f"{name}.crt").write_bytes(signed.public_bytes(_PEM))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, encryption)
    )
    return subject, key
