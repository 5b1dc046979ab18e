"""Why a broker can't be talked to. Kafka's client doesn't say, and a broker answers most mistakes by hanging up."""

import ssl
from typing import Any

from aiokafka import errors as kafka

from ..errors import BrokerError, SetupError
from .connection import REQUEST_TIMEOUT_MS, Connection
from .faults import described
from .internals import collect_hosts, create_conn

_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA")
_HANG_UPS = (kafka.KafkaConnectionError, ConnectionResetError, BrokenPipeError, ssl.SSLError)


async def diagnose(connection: Connection) -> Exception:
    """The error to raise for a broker that couldn't be reached. Silence alone is never a SetupError, which is final."""
    where = f"Kafka at {connection.broker}"
    for host, port, _ in collect_hosts(connection.broker, randomize=False):
        fault = await _attempt(host, port, **connection.security)
        if mend := _refusal(fault, connection) or await _mismatch(host, port, fault, connection):
            return SetupError(f"{where} {mend}.")
    if fault is None or isinstance(fault, ConnectionRefusedError):
        return BrokerError(f"Can't reach {where}; check that it is running, and --broker.")
    if isinstance(fault, _HANG_UPS):
        suspect = "--tls-cert, which it may require or not trust" if connection.tls else "the TLS and SASL options"
        return BrokerError(f"{where} hung up; check --broker, and {suspect}.")
    cause = fault.strerror if isinstance(fault, OSError) and fault.strerror else described(fault)
    return BrokerError(f"Can't reach {where} ({cause}); check that it is running, and --broker.")


async def _attempt(host: str, port: int, **security: Any) -> Exception | None:
    try:
        (await create_conn(host, port, request_timeout_ms=REQUEST_TIMEOUT_MS // 4, **security)).close()
    except (kafka.KafkaError, OSError) as fault:
        return fault
    return None


def _refusal(fault: Exception | None, connection: Connection) -> str:
    if isinstance(fault, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that isn't trusted ({fault.verify_message.rstrip('.')}); "
            "check --tls-ca, and the name in --broker"
        )
    if isinstance(fault, kafka.SaslAuthenticationFailed | kafka.AuthenticationFailedError):
        return "refused the user name or password; check --sasl-username and the password"
    if isinstance(fault, kafka.UnsupportedSaslMechanismError) and connection.sasl:
        return f"doesn't offer {connection.sasl.mechanism}; give another --sasl-mechanism"
    if isinstance(fault, kafka.IllegalSaslStateError):
        return "doesn't use SASL on that port; leave out the SASL options, or give its SASL port"
    alerts = (str(each) for each in (fault, fault and fault.__cause__) if isinstance(each, ssl.SSLError))
    if any(word in alert for alert in alerts for word in _CERTIFICATE_ALERTS):
        return "wants a client certificate that it trusts; check --tls-cert and --tls-key"
    return ""


async def _mismatch(host: str, port: int, fault: Exception | None, connection: Connection) -> str:
    """Knocks in the ways that weren't asked for. None of them sends a credential."""
    if fault is None and not connection.sasl:
        protocol = "SASL_SSL" if connection.tls else "SASL_PLAINTEXT"
        answer = await _attempt(host, port, security_protocol=protocol, ssl_context=connection.tls, sasl_mechanism="-")
        if isinstance(answer, kafka.UnsupportedSaslMechanismError):
            return "wants a login; give --sasl-mechanism, --sasl-username and the password"
    elif isinstance(fault, _HANG_UPS) and connection.tls:
        if await _attempt(host, port) is None:
            return "doesn't use TLS on that port; leave out the TLS options, or give its TLS port"
    elif isinstance(fault, _HANG_UPS):
        # It trusts nobody, so any certificate at all fails it.
        answer = await _attempt(
            host, port, security_protocol="SSL", ssl_context=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        if isinstance(answer, ssl.SSLCertVerificationError):
            return "uses TLS on that port; give --tls, or --tls-ca with its authority's certificate"
    return ""
