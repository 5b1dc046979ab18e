"""JSON Lines, the form that is read fastest: lines that need no change keep their bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

from models.records.messages import Records
from models.records.object_lines import ObjectLines

from .kinds import Kind
from .normalise_json import alters_records, has_odd_spellings, respelled
from .options import ReadOptions


@dataclass(frozen=True)
class JsonLines:
    """Whole lines, not yet cut apart, so that another process can be handed them cheaply."""

    name: str
    kind: Kind
    options: ReadOptions
    first_line: int
    content: bytes

    def records(self) -> Records:
        return respelled(self.as_written(), self.kind, self.options, self.content)

    def as_written(self) -> Records:
        if uncut := ObjectLines.of(self.content):
            return Records.from_file(self.name, range(self.first_line, self.first_line + len(uncut)), uncut)
        texts = self.content.removesuffix(b"\n").split(b"\n")
        lines: Sequence[int] = range(self.first_line, self.first_line + len(texts))
        if not all(texts) or any(map(bytes.isspace, texts)):
            lines = [line for line, text in zip(lines, texts, strict=True) if text.strip()]
            texts = [text for text in texts if text.strip()]
        return Records.from_file(self.name, lines, texts)

    @property
    def has_options(self) -> bool:
        """Whether any option bears on these lines.

        If not, `records` differs from `as_written` only in records that are invalid as written.
        """
        return alters_records(self.options)

    @property
    def has_odd_spellings(self) -> bool:
        return has_odd_spellings(self.content, self.kind)
