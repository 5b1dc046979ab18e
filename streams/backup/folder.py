"""A backup's folder: a file of messages for each section, and an index with their checksums, which is written last."""

import hashlib
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import cramjam
import msgspec

from models.values.errors import NewerFormat

from ..errors import SetupError
from ..topics.provision import Manifest

BACKUP_FORMAT = 1
INDEX = "backup.json"

# Given what is being done and how much there is of it, it gives a function to call with how much is done.
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_LENGTH = struct.Struct("<I")


class Saved(NamedTuple):
    """One Kafka message."""

    partition: int
    offset: int
    sent_ms: int
    key: bytes | None
    value: bytes | None


class Section(msgspec.Struct):
    messages: int = 0
    size: int = 0
    sha256: str = ""


class Index(msgspec.Struct):
    """What a backup holds. It `lacks_bills` if the billing topic had lost some."""

    format: int
    prefix: str
    taken_at: str
    manifest: Manifest
    lacks_bills: bool
    sections: dict[str, Section]


def _sha256_of(index: dict[str, Any]) -> str:
    """Of the index as JSON, so that it holds when a later release's Index has more fields."""
    return hashlib.sha256(msgspec.json.encode(index | {"sha256": ""}, order="sorted")).hexdigest()


class _Versioned(msgspec.Struct):
    format: int


_decode_block = msgspec.msgpack.Decoder(list[Saved]).decode


def _file_of(folder: Path, section: str) -> Path:
    return folder / f"{section}.bin"


class FolderWriter:
    def __init__(self, folder: Path) -> None:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise SetupError(f"{folder} isn't an empty folder; give a new one, so that no earlier backup is lost.")
        # It will hold telephone numbers.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.sections: dict[str, Section] = {}
        self._folder = folder
        self._digests: dict[str, hashlib._Hash] = {}

    def add(self, name: str, messages: Sequence[Saved]) -> None:
        """Adds a block to a section's file."""
        if messages:
            packed = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(messages), level=1))
            section, block = self.sections.setdefault(name, Section()), _LENGTH.pack(len(packed)) + packed
            with _file_of(self._folder, name).open("ab") as file:
                file.write(block)
            self._digests.setdefault(name, hashlib.sha256()).update(block)
            section.messages, section.size = section.messages + len(messages), section.size + len(block)

    def finish(self, index: Index) -> None:
        for name, section in index.sections.items():
            section.sha256 = self._digests[name].hexdigest()
            _sync(_file_of(self._folder, name))
        fields, draft = msgspec.to_builtins(index), self._folder / f"{INDEX}.new"
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(fields | {"sha256": _sha256_of(fields)})) + b"\n")
        _sync(draft)
        draft.replace(self._folder / INDEX)
        _sync(self._folder)

    def discard(self) -> None:
        for name in self.sections:
            _file_of(self._folder, name).unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class FolderReader:
    """Call `verify` before anything is made of its blocks."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if not (folder / INDEX).is_file():
            raise SetupError(f"{folder} has no {INDEX}, so it is no backup, or one that was cut off; give another.")
        try:
            text = (folder / INDEX).read_bytes()
            if (version := msgspec.json.decode(text, type=_Versioned).format) > BACKUP_FORMAT:
                raise NewerFormat(f"{folder} is a backup in format {version}, which is newer; upgrade tollsplit.")
            self.index = msgspec.json.decode(text, type=Index)
        except (msgspec.DecodeError, UnicodeDecodeError):
            raise self._damaged(folder / INDEX) from None
        if (fields := msgspec.json.decode(text)).get("sha256") != _sha256_of(fields):
            raise self._damaged(folder / INDEX)

    def verify(self, progress: Progress) -> None:
        done = 0
        with progress("Checking the backup", sum(section.size for section in self.index.sections.values())) as advance:
            for name, section in self.index.sections.items():
                if not (path := _file_of(self._folder, name)).is_file():
                    raise self._damaged(path)
                digest = hashlib.sha256()
                with path.open("rb") as file:
                    while block := file.read(2**22):
                        digest.update(block)
                        advance(done := done + len(block))
                if digest.hexdigest() != section.sha256:
                    raise self._damaged(path)

    def count(self, name: str) -> int:
        return self.index.sections.get(name, Section()).messages

    def blocks(self, name: str) -> Iterator[list[Saved]]:
        if name in self.index.sections:
            with _file_of(self._folder, name).open("rb") as file:
                while length := file.read(_LENGTH.size):
                    yield _decode_block(cramjam.zstd.decompress(file.read(_LENGTH.unpack(length)[0])))

    def _damaged(self, path: Path) -> SetupError:
        return SetupError(f"{path} is missing or damaged, so nothing was restored; use another copy of the backup.")
