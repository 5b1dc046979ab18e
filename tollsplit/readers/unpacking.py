"""A file's bytes, a block at a time, unpacked if it is gzipped."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from typing import BinaryIO

from . import limits
from .errors import FileError

# Is given the bytes as they are read, as stored.
Tee = Callable[[bytes], object]

_GZIP = b"\x1f\x8b"


def is_overpacked(unpacked_bytes: int, packed_bytes: int) -> bool:
    return unpacked_bytes > limits.UNPACKED_RATIO * packed_bytes


class ByteStream:
    """A file's bytes, unzipped. It never seeks, so a pipe will do. `bytes_read` counts bytes as they are stored."""

    def __init__(self, name: str, file: BinaryIO, tee: Tee | None = None) -> None:
        self._tee = tee
        self._name = name
        self._file = file
        self._opening = file.read(len(_GZIP))
        self.gzipped = self._opening == _GZIP
        self.bytes_read = 0

    def read(self, size: int, /) -> bytes:
        opening, self._opening = self._opening[:size], self._opening[size:]
        content = opening + self._file.read(size - len(opening))
        self.bytes_read += len(content)
        if self._tee:
            self._tee(content)
        return content

    def blocks(self) -> Iterator[bytes]:
        return self._unpacked() if self.gzipped else iter(lambda: self.read(limits.BLOCK_BYTES), b"")

    def _unpacked(self) -> Iterator[bytes]:
        unpacked_bytes = 0
        held: list[bytes] = []
        try:
            with gzip.GzipFile(fileobj=self, mode="rb") as file:  # type: ignore[call-overload]  # it only reads
                while block := file.read(limits.BLOCK_BYTES):
                    unpacked_bytes += len(block)
                    # Held back while in doubt, so that no time goes on the records of a file that will be refused.
                    held.append(block)
                    if not is_overpacked(unpacked_bytes, self.bytes_read):
                        yield from held
                        held.clear()
                    elif unpacked_bytes > limits.UNPACKED_ALLOWANCE:
                        raise FileError(
                            f"{self._name}: it unpacks to over {limits.UNPACKED_ALLOWANCE // limits.MIB} MiB and over "
                            f"{limits.UNPACKED_RATIO} times its size, which is the limit; if it is sound, gunzip it."
                        )
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise FileError(f"{self._name}: the gzip data is cut short or damaged; copy the file again.") from None
        yield from held
