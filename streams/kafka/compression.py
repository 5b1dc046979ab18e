"""Compresses record batches as they are written."""

import struct
import zlib
from collections.abc import Callable
from contextlib import suppress

import cramjam
import deflate
import google_crc32c

from .internals import BatchBuilder

PLAIN, GZIP, SNAPPY, ZSTD = 0, 1, 2, 4
CODECS = {"gzip": GZIP, "zstd": ZSTD, "none": PLAIN}

# aiokafka's own gzip is zlib at its slowest level, which takes several times as long.
_COMPRESSORS: dict[int, Callable[[bytes], bytes]] = {
    GZIP: lambda records: bytes(deflate.gzip_compress(records, 4)),
    ZSTD: lambda records: bytes(cramjam.zstd.compress(records, 1)),
}
_LARGE_BYTES, _SAMPLE_BYTES = 2**16, 2**13
# Places in a batch's header.
_LENGTH, _CHECKSUM, _ATTRIBUTES, _RECORDS = 8, 17, 21, 61


class Batch(BatchBuilder):  # type: ignore[misc]
    """It stays plain if the codec doesn't make it smaller, or if it is large, mostly hashes, and fits as it is."""

    def __init__(self, most_bytes: int, codec: int, *, is_transactional: bool) -> None:
        self._codec, self._most_bytes = codec, most_bytes
        self._built: bytes | None = None
        super().__init__(most_bytes, PLAIN if codec in _COMPRESSORS else codec, is_transactional=is_transactional)

    def _build(self) -> bytes:
        if self._built is None:
            self._built = bytes(super()._build())
            may_stay_plain = _LARGE_BYTES <= len(self._built) <= self._most_bytes
            if self._codec in _COMPRESSORS and (not may_stay_plain or _shrinks(self._built)):
                self._built = min(self._built, _compressed(self._built, self._codec), key=len)
        return self._built


def _shrinks(plain: bytes) -> bool:
    sample = plain[_LARGE_BYTES // 2 : _LARGE_BYTES // 2 + _SAMPLE_BYTES]
    return 2 * len(_COMPRESSORS[ZSTD](sample)) < len(sample)


def _compressed(plain: bytes, codec: int) -> bytes:
    (attributes,) = struct.unpack_from(">h", plain, _ATTRIBUTES)
    checked = struct.pack(">h", attributes | codec) + plain[_ATTRIBUTES + 2 : _RECORDS]
    checked += _COMPRESSORS[codec](plain[_RECORDS:])
    length = struct.pack(">i", _ATTRIBUTES + len(checked) - _LENGTH - 4)
    checksum = struct.pack(">I", google_crc32c.value(checked))
    return plain[:_LENGTH] + length + plain[_LENGTH + 4 : _CHECKSUM] + checksum + checked


def gunzipped(packed: bytes, most_bytes: int) -> bytes:
    """Of more than `most_bytes`, it gives one more. Raises zlib.error."""
    # libdeflate is quicker than zlib, but reads only a first member. The trailer is the last one's.
    checksum, size = int.from_bytes(packed[-8:-4], "little"), int.from_bytes(packed[-4:], "little")
    with suppress(deflate.DeflateError, ValueError):
        if 0 < size <= most_bytes and packed.count(packed[-8:]) == 1:
            whole = deflate.gzip_decompress(packed, size)
            if deflate.crc32(whole) == checksum:
                return bytes(whole)
    records = b""
    while packed and len(records) <= most_bytes:
        member = zlib.decompressobj(wbits=31)
        records += member.decompress(packed, most_bytes + 1 - len(records))
        packed = member.unused_data
    return records
