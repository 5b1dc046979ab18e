"""What goes wrong between tollsplit and Kafka or its disk, sorted by whether waiting can mend it."""


class SetupError(Exception):
    """The topics, the data folder or the credentials aren't as they must be. The text names the mend."""


class AccessDenied(SetupError):
    """Kafka refused this user something, or hides a topic as it does from a user who may not describe it."""


class BrokerError(Exception):
    """The broker can't be reached, or can't serve us just now."""


class WriteRefused(BrokerError):
    """The broker turned a write down, and didn't say that trying again would help."""


class FatalError(Exception):
    """The worker can't go on without risking a wrong bill."""


class StoreDamaged(Exception):
    """A partition's local store can't be trusted, and must be rebuilt from the changelogs."""

    def __init__(self, partition: int, cause: str) -> None:
        super().__init__(cause)
        self.partition = partition


class LogDamaged(FatalError):
    """A batch of a topic keeps failing its checksum."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(f"{topic} partition {partition} has a damaged batch at offset {offset}")
        self.partition = partition
