"""The demo's switch: it writes raw records to files, for a follower to send."""

import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streams.errors import SetupError

from .traffic import Record, as_a_switch_writes

_NEW_FILE_EVERY_S, _FILES_KEPT = 60, 10


class MadeUpSwitch:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, calls: Sequence[Record]) -> None:
        lines = b"".join(msgspec.json.encode(as_a_switch_writes(call)) + b"\n" for call in calls)
        try:
            with (self.folder / f"demo-{int(time.time()) // _NEW_FILE_EVERY_S}.jsonl").open("ab") as file:
                file.write(lines)
            for old in sorted(self.folder.glob("demo-[0-9]*.jsonl"))[:-_FILES_KEPT]:
                old.unlink()
        except OSError as error:
            raise SetupError(f"{self.folder}: {error.strerror}; give a folder that this user can write.") from None
