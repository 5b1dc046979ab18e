"""Finds the files of a followed path. It polls, which works on any file system, a network's too."""

import os
import re
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

# What programs name a file while they copy or edit it.
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")


class Found(NamedTuple):
    path: str
    status: os.stat_result

    @property
    def key(self) -> str:
        # Without its device, whose number can change when it is mounted again.
        return str(self.status.st_ino)


def _files_in(folder: str, *, deep: bool, ours: str) -> Iterator[Found]:
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in (each for each in entries if not each.name.startswith(".")):
            with suppress(OSError):
                if deep and entry.is_dir(follow_symlinks=False) and os.path.realpath(entry.path) != ours:
                    yield from _files_in(entry.path, deep=True, ours=ours)
                elif stat.S_ISREG((status := entry.stat()).st_mode) and not entry.name.lower().endswith(_UNFINISHED):
                    yield Found(entry.path, status)


def files_of(path: str, since_ns: int, known: Collection[str], data_dir: str) -> list[Found]:
    """Oldest first. For a file, these are also what it was rotated to since it was first followed."""
    ours = os.path.realpath(data_dir)
    if os.path.isdir(path):
        found = list(_files_in(path, deep=True, ours=ours))
    else:
        found = []
        with suppress(OSError):
            found.append(Found(path, os.stat(path)))
        folder, name = os.path.split(path)
        stem, extension = map(re.escape, os.path.splitext(name))
        # Master.csv.1, Master.csv-20260304.gz, Master-2026-03-04.csv or Master.1.csv; but not Master_0222.csv.
        rotated = re.compile(rf"{stem}({extension}[-._]\d|([-._]\d{{4}}-?\d\d-?\d\d.*|\.\d\d?){extension})")
        for each in _files_in(folder or ".", deep=False, ours=ours):
            if rotated.match(os.path.basename(each.path)) and (
                each.key in known or each.status.st_mtime_ns >= since_ns
            ):
                found.append(each)
    return sorted(found, key=lambda each: (each.status.st_mtime_ns, each.path))
