"""How to reach Kafka: its address, TLS and SASL."""

from dataclasses import dataclass, field
from ssl import SSLContext
from typing import Any

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
REQUEST_TIMEOUT_MS = 10_000


@dataclass(frozen=True)
class Sasl:
    mechanism: str
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class Connection:
    """The way to one cluster. `broker` is HOST:PORT, or several with commas."""

    broker: str
    tls: SSLContext | None = None
    sasl: Sasl | None = None

    @property
    def security(self) -> dict[str, Any]:
        protocol = "SASL_" * bool(self.sasl) + ("SSL" if self.tls else "PLAINTEXT")
        options: dict[str, Any] = {"security_protocol": protocol, "ssl_context": self.tls}
        if self.sasl:
            options |= {
                "sasl_mechanism": self.sasl.mechanism,
                "sasl_plain_username": self.sasl.username,
                "sasl_plain_password": self.sasl.password,
            }
        return options

    def options(self, client_id: str = "tollsplit") -> dict[str, Any]:
        """Keyword arguments that each of aiokafka's clients takes."""
        return {
            "bootstrap_servers": self.broker,
            "client_id": client_id,
            "request_timeout_ms": REQUEST_TIMEOUT_MS,
            **self.security,
        }
