"""Text in any encoding and with any line ending, as blocks of UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Iterable, Iterator

import numpy as np

from models.records.columns import is_utf8

from . import limits
from .errors import FileError

# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NAMES = {"cp1252": "Windows-1252", "utf-16-le": "UTF-16", "utf-16-be": "UTF-16"}
_LINE_END = re.compile(rb"\r\r\n|\r\n?")
_PARTS_FIELDS = re.compile(r'[,;\t|"]')
_DOS_END = b"\x1a"


def _unmarked_utf16(opening: bytes) -> str | None:
    """Records are mostly ASCII, in which every other byte of UTF-16 is zero."""
    even, odd = opening[:4096:2], opening[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return encoding
    return None


class Decoder:
    """Turns a file's bytes into UTF-8.

    With no mark and no --encoding, the first block that isn't ASCII tells UTF-8 from Windows-1252.
    Bytes that fit neither stay as they are, so that only the records that hold them are rejected.
    """

    def __init__(self, name: str, opening: bytes, insisted: str | None) -> None:
        self._name = name
        marked = next((encoding for mark, encoding in _MARKS if opening.startswith(mark)), None)
        self._has_mark = marked is not None
        self._encoding = marked or insisted or _unmarked_utf16(opening)
        if self._encoding in ("utf-16", "utf-32"):
            self._encoding = _unmarked_utf16(opening) or f"{self._encoding}-le"
        self.assumed_windows = False

    def __str__(self) -> str:
        encoding = "cp1252" if self.assumed_windows else self._encoding or "utf-8"
        return _NAMES.get(encoding, encoding.upper()) + " with a byte-order mark" * self._has_mark

    def blocks(self, stored: Iterable[bytes]) -> Iterator[bytes]:
        """Each ends at a line's end, unless the line is longer than a block."""
        transcoded = stored if self._encoding in (None, "utf-8", "utf-8-sig") else self._transcoded(stored)
        for block in _cut_between_lines(transcoded):
            if b"\r" in block:
                block = _LINE_END.sub(b"\n", block)
            if not block.isascii():
                # Joined files have a mark at the start of each.
                block = block.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
                if self._encoding is None:
                    block = self._told_apart(block)
            yield block

    def _transcoded(self, stored: Iterable[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding or "")("surrogateescape")
        line = 1
        try:
            for block in stored:
                text = decoder.decode(block)
                line += text.count("\n")
                yield text.encode(errors="surrogateescape")
            yield decoder.decode(b"", final=True).encode(errors="surrogateescape")
        except UnicodeError:
            raise FileError(
                f"{self._name}: from line {line} or after, it is cut short or is not {self}; "
                "save it again, or give its --encoding."
            ) from None

    def _told_apart(self, block: bytes) -> bytes:
        lines = block.split(b"\n")
        # Windows-1252 is next to never valid UTF-8 by chance.
        if not self.assumed_windows and any(is_utf8(line) for line in lines if not line.isascii()):
            self._encoding = "utf-8"
            return block
        return b"\n".join(line if is_utf8(line) else self._from_windows(line) for line in lines)

    def _from_windows(self, line: bytes) -> bytes:
        try:
            text = line.decode("cp1252")
        except UnicodeDecodeError:
            return line
        # Noise is left for its reject to carry byte for byte.
        if not _PARTS_FIELDS.search(text):
            return line
        self.assumed_windows = True
        return text.encode()


def _cut_between_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block = rest + block
        # A carriage return at the very end may be half of a line ending.
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -2) + 1
        if not end and len(block) >= limits.BLOCK_BYTES:
            # After ASCII, so as not to cut a character in two.
            end = next(
                (at + 1 for at in range(len(block) - 3, len(block) - 999, -1) if 32 <= block[at] < 128), len(block)
            )
        rest = block[end:]
        if end:
            yield block[:end]
    if rest := rest.removesuffix(_DOS_END):
        yield rest


def whole_lines(name: str, blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Blocks of whole lines, each with the number of its first. Only the last may lack its line feed."""
    line, rest = 1, b""
    for block in blocks:
        if rest:
            block = rest + block
            if len(block) > limits.LINE_BYTES and block.find(b"\n", 0, limits.LINE_BYTES + 1) < 0:
                raise FileError(
                    f"{name}, line {line}: the line is over {limits.LINE_BYTES // limits.MIB} MiB, which is the limit; "
                    "put each record on a line of its own."
                )
        end = block.rfind(b"\n") + 1
        rest = block[end:]
        if end:
            yield line, block[:end]
            # Four times as quick as bytes.count.
            line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    if rest:
        yield line, rest
