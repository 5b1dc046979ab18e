"""JSON that isn't a record to a line: an array, or objects spread over several lines."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from models.records.messages import Records
from models.values.errors import BadRecord
from models.values.limits import NESTING

from . import limits
from .errors import FileError
from .kinds import Kind
from .normalise_json import fields_of, respelled
from .options import ReadOptions

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"'
_FLAT_OBJECT = re.compile(rb'\{(?:[^{}"]++|' + _STRING + rb")*+\}")
_BRACE = re.compile(_STRING + rb'|([{}"])')
_BETWEEN = re.compile(rb"[\s,\[\]]+")
_SCALAR = re.compile(rb"(?:" + _STRING + rb"|[-+.\w]++)(?=\s*[,\]])")
_OPENING = re.compile(rb'(?s:\0.{4})?\s*(?:\{\s*["}]|\[\s*[{\]])')
_LOOKAHEAD_BYTES = limits.MIB
# A record's own limit is lower. Past this one, there is no telling where the next record starts.
_DEEPEST = 4 * NESTING


def opens_as_json(head: bytes) -> bool:
    return bool(_OPENING.match(head))


def holds_json(head: bytes) -> bool:
    """Whether a file whose first lines are bad is JSON all the same."""
    return head.lstrip().startswith((b"{", b"[")) or bool(re.search(rb'^[ \t]*\{\s*"', head, re.MULTILINE))


def is_document(head: bytes) -> bool:
    """Whether it is one JSON value, as against JSON Lines, even those whose first line is broken."""
    head = head.lstrip()
    if not head.startswith(b"{"):
        return head.startswith(b"[") or b"\n[\n" in head
    try:
        end = _end_of_object(head, 0)
    except RecursionError:
        return False
    if end is None or fields_of(head[:end]) is None:
        return head.partition(b"\n")[0].strip() == b"{"
    return b"\n" in head[:end] or head[end : end + 80].lstrip(b" \t").startswith((b"{", b","))


def _end_of_object(content: bytes, start: int) -> int | None:
    """Where an object ends. None if it isn't closed within reach, or holds a string that isn't."""
    if flat := _FLAT_OBJECT.match(content, start):
        return flat.end()
    depth = 0
    for token in _BRACE.finditer(content, start, start + _LOOKAHEAD_BYTES):
        if token[1] == b'"':
            return None
        if depth > _DEEPEST:
            raise RecursionError
        depth += {b"{": 1, b"}": -1}.get(token[1], 0)
        if not depth:
            return token.end()
    return None


def read_document(name: str, kind: Kind, options: ReadOptions, blocks: Iterable[bytes]) -> Iterator[Records]:
    """Finds each object by its braces, so that an array of any size streams, and a broken record spoils no other."""
    scanner = _Scanner(name)
    for block in chain(blocks, [None]):
        if found := list(scanner.take(block)):
            texts = [text for _, text in found]
            records = Records.from_file(name, [line for line, _ in found], texts)
            yield respelled(records, kind, options, b"".join(texts))
    if scanner.is_inside_array:
        message = "the file ends before its array does, so records may be missing; copy the file again."
        fault = BadRecord("malformed", "the file is cut short", message)
        yield Records.from_file(name, [scanner.line], [b""], {0: fault})


class _Scanner:
    def __init__(self, name: str) -> None:
        self.line = 1
        self._name = name
        self._rest = b""
        self._open_arrays = 0
        self._met_damage = False

    @property
    def is_inside_array(self) -> bool:
        # A broken record's brackets can't be told from the array's, and it has been reported already.
        return self._open_arrays > 0 and not self._met_damage

    def take(self, block: bytes | None) -> Iterator[tuple[int, bytes]]:
        """The line and the text of each item that is sure to be complete. None is the end of the file."""
        content, at = self._rest + (block or b""), 0
        while at < len(content) - (0 if block is None else _LOOKAHEAD_BYTES):
            if gap := _BETWEEN.match(content, at):
                self._open_arrays += gap[0].count(b"[") - gap[0].count(b"]")
                end = gap.end()
            else:
                end = self._end_of_item(content, at) or self._end_of_damage(content, at, is_last=block is None)
                yield self.line, content[at:end].rstrip(b" \t\n,]")
            self.line += content.count(b"\n", at, end)
            at = end
        self._rest = content[at:]

    def _end_of_item(self, content: bytes, start: int) -> int | None:
        if not content.startswith(b"{", start):
            return scalar.end() if (scalar := _SCALAR.match(content, start)) else None
        try:
            return _end_of_object(content, start)
        except RecursionError:
            raise self._error(f"braces are nested over {_DEEPEST:,} deep") from None

    def _end_of_damage(self, content: bytes, start: int, *, is_last: bool) -> int:
        self._met_damage = True
        end = content.find(b"{", start + 1)
        if end < 0 and not is_last:
            raise self._error(f"no record ends within {_LOOKAHEAD_BYTES // limits.MIB} MiB")
        return len(content) if end < 0 else end

    def _error(self, excess: str) -> FileError:
        mend = "give an array of JSON objects, or JSON Lines"
        return FileError(f"{self._name}, line {self.line}: {excess}, which is the limit; {mend}.")
