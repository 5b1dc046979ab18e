"""One followed path: its files, as they come, grow, are renamed and go."""

import time
from collections.abc import Iterator

from ..readers import ReadOptions
from .bookmarks import Bookmark, Bookmarks
from .followed_file import ABANDONED_S, FollowedFile
from .watching import Found, files_of

# Of the files that are all sent, so many of the newest stay open. Of those that aren't, so many are opened at once.
_KEPT_OPEN, _MOST_OPEN = 16, 200


class FollowedPath:
    """`last_written` is the latest time of any file that it has had, or else when it was first followed."""

    def __init__(self, path: str, options: ReadOptions, bookmarks: Bookmarks) -> None:
        self.path = path
        self.label = path.encode(errors="replace").decode()
        self.last_written = bookmarks.since_ns(path) / 10**9
        self._options = options
        self._bookmarks = bookmarks
        self._open: dict[str, FollowedFile] = {}
        self._unopened: dict[str, str] = {}
        self._gone_at: dict[str, float] = {}

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def mark_of(self, key: str) -> Bookmark:
        return self._bookmarks.files.get(self._key(key), Bookmark())

    def move_mark(self, key: str, mark: Bookmark) -> None:
        self._bookmarks.files[self._key(key)] = mark

    def _key(self, key: str) -> str:
        return f"{key}|{self.label}"

    @property
    def faults(self) -> set[str]:
        return {*self._unopened.values(), *(file.fault for file in self._open.values())} - {""}

    @property
    def waiting_bytes(self) -> int:
        return sum(file.waiting_bytes(self.mark_of(key)) for key, file in self._open.items())

    def look(self) -> list[FollowedFile]:
        """The files that may have something new, oldest first."""
        known = set(self._known())
        found = files_of(self.path, self._bookmarks.since_ns(self.path), known, str(self._bookmarks.folder))
        self.last_written = max([self.last_written, *(min(each.status.st_mtime, time.time()) for each in found)])
        newest, self._unopened = {each.key for each in found[-_KEPT_OPEN:]}, {}
        for each in found:
            is_sent = self.mark_of(each.key).settled == (each.status.st_size, each.status.st_mtime_ns)
            if each.key in self._open and is_sent and each.key not in newest:
                self._open.pop(each.key).close()
            elif each.key in self._open:
                self._open[each.key].path = each.path
            elif each.key in newest or (not is_sent and sum(not f.fault for f in self._open.values()) < _MOST_OPEN):
                self._open_file(each)
        self._forget((known | self._open.keys()) - {each.key for each in found})
        return list(self._open.values())

    def _known(self) -> Iterator[str]:
        return (key for key, _, label in (each.partition("|") for each in self._bookmarks.files) if label == self.label)

    def _open_file(self, found: Found) -> None:
        try:
            file = FollowedFile(found.path, self._options)
        except FileNotFoundError:
            return
        except OSError as error:
            self._unopened[found.key] = f"{found.path}: {error.strerror}; let this user read it."
            return
        # It may have been rotated since it was found.
        if self._open.setdefault(file.key, file) is not file:
            file.close()

    def _forget(self, gone: set[str]) -> None:
        """Only after a while: the switch may still write to it, or its disk be mounted again."""
        self._gone_at = {key: self._gone_at.get(key, time.monotonic()) for key in gone}
        for key, gone_at in self._gone_at.items():
            file = self._open.get(key)
            is_wanted = file and (
                file.quiet_s < 2 * ABANDONED_S or (file.waiting_bytes(self.mark_of(key)) and not file.fault)
            )
            if time.monotonic() > gone_at + ABANDONED_S and not is_wanted:
                self._bookmarks.files.pop(self._key(key), None)
                if file:
                    self._open.pop(key).close()
