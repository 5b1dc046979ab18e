"""The topics of one prefix, and the settings that they are created with."""

from dataclasses import dataclass, replace

from models.ledger.tables import TABLES
from models.values.periods import DAY_MS

from ..kafka.compression import GZIP, ZSTD
from ..kafka.connection import Connection

_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}


@dataclass(frozen=True)
class Topics:
    """The prefix also names the consumer group."""

    prefix: str = "tollsplit"

    def named(self, kind: str) -> str:
        return f"{self.prefix}.{kind}"

    @property
    def cdrs(self) -> str:
        return self.named("cdrs")

    @property
    def factors(self) -> str:
        return self.named("factors")

    @property
    def billing(self) -> str:
        return self.named("billing")

    @property
    def decisions(self) -> str:
        return self.named("decisions")

    @property
    def rejects(self) -> str:
        return self.named("rejects")

    @property
    def journal(self) -> str:
        return self.named("journal")

    @property
    def manifest(self) -> str:
        return self.named("manifest")

    @property
    def loads(self) -> str:
        """It exists from the first load on."""
        return self.named("loads")

    @property
    def replays(self) -> str:
        """Where rejects are marked as replayed or dismissed. It exists from the first mark on."""
        return self.named("replays")

    @property
    def invoices(self) -> str:
        """It exists from the first document on. It is also the transactional id of whoever issues."""
        return self.named("invoices")

    def changelog(self, table: str) -> str:
        return self.named(f"{table}-changelog")

    def transactional_id(self, partition: int) -> str:
        return self.named(f"ledger-{partition}")

    @property
    def unpartitioned(self) -> set[str]:
        return {self.factors, self.decisions, self.rejects, self.manifest}

    @property
    def public(self) -> dict[str, dict[str, str]]:
        return {
            self.cdrs: {"cleanup.policy": "delete", "retention.ms": str(120 * DAY_MS)},
            self.factors: _FOR_EVER,
            self.billing: {"cleanup.policy": "compact", "min.compaction.lag.ms": str(7 * DAY_MS)},
            self.decisions: _FOR_EVER,
            self.rejects: _FOR_EVER,
        }

    @property
    def on_demand(self) -> dict[str, dict[str, str]]:
        return {self.loads: _FOR_EVER, self.replays: _FOR_EVER, self.invoices: _FOR_EVER}

    @property
    def settings(self) -> dict[str, dict[str, str]]:
        """Of every topic."""
        return self.public | self.on_demand | self.internal

    def only(self, connection: Connection, codec: int = GZIP) -> Connection:
        """The same way to the cluster, for these topics alone. `codec` is for those that others read."""
        compacted = (name for name, wanted in self.settings.items() if wanted["cleanup.policy"] == "compact")
        # Only we read the changelogs. The journal is mostly hashes, and is soon trimmed.
        codecs = dict.fromkeys([*self.public, self.invoices], codec)
        codecs |= dict.fromkeys(map(self.changelog, TABLES), codec and ZSTD)
        return replace(connection, topics=frozenset(self.settings), compacted=frozenset(compacted), codecs=codecs)

    @property
    def internal(self) -> dict[str, dict[str, str]]:
        # Kafka compacts and trims only whole segments, so small ones keep recovery short.
        segments = {"segment.bytes": str(64 * 2**20), "segment.ms": str(DAY_MS)}
        changelogs = {self.changelog(table): {"cleanup.policy": "compact", **segments} for table in TABLES}
        return {self.journal: _FOR_EVER | segments, **changelogs, self.manifest: _FOR_EVER}
