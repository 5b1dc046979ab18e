"""The record of how a factor was derived, which the tariffs ask its author to keep."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from models.rating.announcements import FACTOR_NAMES
from models.rating.decisions import retain_until
from models.records.factors import Factor
from models.tariff.rules import RuleSet
from models.values.wording import counted, customer_named, of_bp

from ..console.terminal import printable


class Input(NamedTuple):
    """Something that a study read. `path` is None unless it is a lasting file."""

    name: str
    size: int
    sha256: str
    path: Path | None = None

    @classmethod
    def of_file(cls, path: Path, name: str = "") -> "Input":
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return cls(name or str(path), file.tell(), digest, None if name else path)

    @classmethod
    def of_text(cls, text: str) -> "Input":
        return cls(f'The figures, as the text "{text}"', len(text.encode()), hashlib.sha256(text.encode()).hexdigest())


@dataclass(frozen=True)
class WorkPaper:
    """A study's paper. `method` and `result` are sentences."""

    factor: Factor
    event: dict[str, Any]
    rules: RuleSet | None
    inputs: list[Input]
    method: list[str]
    result: list[str]
    names: Mapping[str, str] = field(default_factory=dict)

    def text(self) -> str:
        return "".join(f"{printable(line)}\n" for line in self._lines())

    def _lines(self) -> Iterator[str]:
        factor = self.factor
        whose = f"customer {customer_named(factor.customer, self.names)}'s" if factor.customer else "the"
        yield f"Work paper for {whose} {FACTOR_NAMES[factor.factor]} in {factor.state}: {of_bp(factor.percent_bp)}"
        yield f"Report {factor.id}, received {factor.received}. Prepared with tollsplit {version('tollsplit')}."
        inputs = [
            line
            for each in self.inputs
            for line in (f"{each.name} ({counted(each.size, 'byte')})", f"  SHA-256 {each.sha256}")
        ]
        keep = (
            f"Keep this paper and its inputs at least until {retain_until(factor.received)}, "
            f"a year after the report{self._cited('retention')}."
        )
        tariff = [f"The tariff: {citation}."] if self.rules and (citation := self.rules.citation("study")) else []
        for title, lines in {
            "Inputs": inputs,
            "Method": self.method + tariff * factor.factor.startswith("pvu"),
            "Result": self.result,
            "Factor event": [msgspec.json.encode(self.event).decode()],
            "Retention": [keep],
        }.items():
            yield from ("", title, *(f"  {line}" for line in lines))

    def _cited(self, topic: str) -> str:
        return f" ({citation})" if self.rules and (citation := self.rules.citation(topic)) else ""
