"""Sorts the faults of Kafka's client into those of streams.errors."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiokafka import errors as kafka

from ..errors import AccessDenied, BrokerError, FatalError, SetupError

# Each error code that Kafka calls retriable. aiokafka doesn't know them all, and has some as final.
RETRIABLE_CODES = frozenset(
    {2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 70, 71, 72, 74, 75, 78, 80, 83, 84, 88, 89, 100, 103, 106}
)

_DENIED = {
    kafka.TopicAuthorizationFailedError: "a topic",
    kafka.GroupAuthorizationFailedError: "the consumer group",
    kafka.ClusterAuthorizationFailedError: "any topic for writing",
    kafka.TransactionalIdAuthorizationFailed: "a transactional id",
}
_HOPELESS = (
    kafka.InvalidSessionTimeoutError,
    kafka.InvalidTransactionTimeout,
    kafka.InconsistentGroupProtocolError,
    kafka.IncompatibleBrokerVersion,
    kafka.UnsupportedVersionError,
)


def described(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "the broker didn't answer in time"
    if isinstance(error, BrokerError | SetupError | FatalError):
        return str(error)
    # The producer wraps whatever it didn't foresee in a bare KafkaError.
    if type(error) is kafka.KafkaError and error.__cause__:
        return described(error.__cause__)
    if isinstance(error, kafka.InvalidProducerIdMapping):
        return (
            "the transactional id has expired (InvalidProducerIdMapping), as it does when a partition has had nothing "
            "to commit for the broker's transactional.id.expiration.ms; no call is lost"
        )
    name, text = type(error).__name__, str(error)
    return text if name in text else ": ".join(filter(None, (name, text)))


def as_our_error(error: BaseException) -> BaseException:
    """A fault of Kafka's client as one of ours. Any other comes back as it is."""
    causes = [error, *filter(None, [error.__cause__]), *(arg for arg in error.args if isinstance(arg, Exception))]
    for cause in causes:
        if resource := _DENIED.get(type(cause)):
            return _denial(resource, cause)
        if isinstance(cause, _HOPELESS):
            return FatalError(f"Kafka refuses what tollsplit needs ({described(cause)}); check the broker's limits.")
    if isinstance(error, kafka.KafkaError | ConnectionError | TimeoutError):
        return BrokerError(described(error))
    return error


@contextmanager
def raising_ours() -> Iterator[None]:
    """Faults of Kafka's client leave the block as those of streams.errors."""
    try:
        yield
    except Exception as error:
        if (ours := as_our_error(error)) is error:
            raise
        raise ours from error


def _denial(resource: str, cause: BaseException) -> SetupError:
    detail = cause.args[0] if cause.args else ""
    names = ", ".join(sorted(detail)) if isinstance(detail, set | list) else str(detail)
    # The client gives a name, a set of them, nothing, or a sentence that ends in the name.
    names = names.removeprefix("Unable to get coordinator id for ")
    what = f"{resource} ({names})" if names else resource
    return AccessDenied(f"Kafka denied this user access to {what}; grant the ACLs that docs/security.md lists.")
