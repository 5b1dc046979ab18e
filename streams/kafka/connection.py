"""How to reach Kafka: its address, TLS and SASL."""

import time
from collections.abc import Mapping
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


@dataclass
class Quota:
    """Until when the brokers are holding this process back, on the monotonic clock."""

    throttled_until: float = float("-inf")

    def quiet_for_s(self, since: float) -> float:
        """How long it has been since then, leaving out the time until a throttle ended."""
        return time.monotonic() - max(since, self.throttled_until)


@dataclass(frozen=True)
class Connection:
    """The way to one cluster. `broker` is HOST:PORT, or several with commas.

    If it names `topics`, its clients ask the cluster about no others. The `compacted` are among them. `codecs`
    says how to compress what is written to each.
    """

    broker: str
    tls: SSLContext | None = None
    sasl: Sasl | None = None
    topics: frozenset[str] = frozenset()
    compacted: frozenset[str] = frozenset()
    quota: Quota = field(default_factory=Quota, compare=False)
    codecs: Mapping[str, int] = field(default_factory=dict, compare=False)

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
