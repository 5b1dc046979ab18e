"""A Kafka with a listener for each way in, that allows nothing without an ACL."""

from contextlib import contextmanager
from typing import NamedTuple

import trustme
from cryptography.hazmat.primitives import serialization

from tollsplit.console.options import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE
from tollsplit.demo.local_kafka import LocalKafka, free_port

PASSWORD = "hunter-9f3b7c"
PASSPHRASE = "sesame-51d0ae"
WAYS = ("TLS", "mutual TLS", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")

_LISTENERS = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL", "BARE": "SASL_PLAINTEXT", "ASTRAY": "PLAINTEXT"}
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"


class Login(NamedTuple):
    arguments: list[str]
    env: dict[str, str]

    def but(self, *arguments, **env):
        """Of an option that is given twice, the last counts."""
        return Login([*self.arguments, *map(str, arguments)], self.env | env)


def key_of(certificate, passphrase=None):
    """As PKCS #8, the only form that Kafka reads."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    lock = serialization.BestAvailableEncryption(passphrase.encode()) if passphrase else serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)


class Secured:
    """A client with no name is a super user: that is the broker itself, the test, and TLS without a login."""

    def __init__(self, folder, users):
        self.folder = folder
        self.address = {name: f"127.0.0.1:{free_port()}" for name in _LISTENERS}
        self.authority, self.stranger = trustme.CA(), trustme.CA()
        self.ca, self.strange_ca = folder / "ca.pem", folder / "strange-ca.pem"
        self.authority.cert_pem.write_to_path(self.ca)
        self.stranger.cert_pem.write_to_path(self.strange_ca)
        server = self.authority.issue_cert("127.0.0.1")
        (folder / "server.pem").write_bytes(key_of(server) + server.cert_chain_pems[0].bytes())
        (folder / "password").write_text(f"{PASSWORD}\n")
        scram = [f"--add-scram={way}=[name={user},password={PASSWORD}]" for user in users for way in WAYS[-2:]]
        port, self.nowhere = free_port(), f"127.0.0.1:{free_port()}"
        self.kafka = LocalKafka(folder, ports=[port], settings=self._settings(users, port), format_options=scram)

    def _settings(self, users, port):
        advertised = self.address | {"PLAINTEXT": f"127.0.0.1:{port}", "ASTRAY": self.nowhere}
        plain = " ".join(f'user_{user}="{PASSWORD}"' for user in users)
        protocols = _LISTENERS | {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}
        return {
            "listeners": ",".join(map("://".join, self.address.items())),
            "advertised.listeners": ",".join(map("://".join, advertised.items())),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "num.network.threads": 1,
            # A broker that was killed can't register again until its last session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "server.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]+).*$/$1/,DEFAULT",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.login.sasl.enabled.mechanisms": ",".join(WAYS[-3:]),
            "listener.name.login.plain.sasl.jaas.config": (
                f"org.apache.kafka.common.security.plain.PlainLoginModule required {plain};"
            ),
            "listener.name.login.scram-sha-256.sasl.jaas.config": _SCRAM,
            "listener.name.login.scram-sha-512.sasl.jaas.config": _SCRAM,
            "listener.name.bare.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.bare.scram-sha-256.sasl.jaas.config": _SCRAM,
        }

    def login(self, way, user=""):
        trusting = Login(["--tls-ca", str(self.ca)], {})
        if way == "TLS":
            return trusting.but("--broker", self.address["TLS"])
        if way == "mutual TLS":
            files = self.certificate(self.authority, user)
            return trusting.but("--broker", self.address["MUTUAL"], *files, **{KEY_PASSWORD_VARIABLE: PASSPHRASE})
        named = trusting.but("--broker", self.address["LOGIN"], "--sasl-mechanism", way, "--sasl-username", user)
        if way == "PLAIN":
            return named.but("--sasl-password-file", self.folder / "password")
        return named.but(**{PASSWORD_VARIABLE: PASSWORD})

    def certificate(self, authority, user):
        """The options that present it."""
        certificate, key = (self.folder / f"{user}-{id(authority)}.{kind}" for kind in ("pem", "key"))
        if not key.exists():
            issued = authority.issue_cert("client.test", common_name=user)
            issued.cert_chain_pems[0].write_to_path(certificate)
            key.write_bytes(key_of(issued, PASSPHRASE))
        return "--tls-cert", certificate, "--tls-key", key


@contextmanager
def secured_kafka(folder, users):
    folder.mkdir()
    secured = Secured(folder, users)
    with secured.kafka:
        yield secured
