"""One followed file: what of it is ready to be sent."""

import os
import time
from contextlib import ExitStack
from typing import NamedTuple

from models.values.errors import BadRecord

from ..clerk.parcel import FileTally, Parcel
from ..readers import FileError, ReadOptions
from .bookmarks import Bookmark, digest_of
from .excerpt import Excerpt, Span, count_lines, end_of_lines, grows_by_lines, is_packed, is_whole

# A file that has been still for so long is probably complete, and after the second surely.
QUIET_S, ABANDONED_S = 2.0, 300.0
_UNENDED = BadRecord(
    "malformed",
    "the last line has no ending",
    "the last line has no line ending, and may be cut short; if it is whole, end it, and it will be sent.",
)


class Taken(NamedTuple):
    """What was put in a parcel, and the bookmark once that is sent."""

    mark: Bookmark
    tally: FileTally
    notes: list[str]
    is_first: bool


class FollowedFile:
    """It is held open, so that it can be read to its end wherever it is moved, and even once it is deleted."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path = path
        self.fault = ""
        self._file = open(path, "rb")  # noqa: SIM115  # see close
        self.key = str(os.fstat(self._file.fileno()).st_ino)
        self._options = options
        self._state, self._changed_at = (-1, 0), time.monotonic()
        self._fruitless: tuple[object, ...] = ()
        self._lines_end = 0

    def close(self) -> None:
        self._file.close()

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self._changed_at

    def waiting_bytes(self, mark: Bookmark) -> int:
        status = os.fstat(self._file.fileno())
        return 0 if mark.settled == (status.st_size, status.st_mtime_ns) else max(0, status.st_size - mark.offset)

    def is_due(self, mark: Bookmark) -> bool:
        """Whether there may be something to take. Each state of a file is tried once at each stage of its quiet."""
        status = os.fstat(self._file.fileno())
        if (state := (status.st_size, status.st_mtime_ns)) != self._state:
            self._state, self._changed_at = state, time.monotonic()
        return mark.settled != state and self._attempt != self._fruitless

    @property
    def _attempt(self) -> tuple[object, ...]:
        return self._state, self._lines_end, sum(self.quiet_s >= limit for limit in (QUIET_S, ABANDONED_S))

    def take(self, mark: Bookmark, parcel: Parcel) -> Taken | None:
        """None if nothing is ready, and then the parcel isn't to be sent. It sets `fault` if the file can't be read."""
        attempt, taken = self._attempt, None
        try:
            mark = mark if mark.fits(self._file) else Bookmark()
            taken = self._take_lines(mark, parcel) if grows_by_lines(self._file) else self._take_whole(parcel)
        except FileError as error:
            self.fault = error.format_message() if self.quiet_s >= QUIET_S else self.fault
        except OSError as error:
            # It may pass, as on a network's disk.
            self.fault = f"{self.path}: {error.strerror}."
            return None
        # A file that was emptied while it was read may have given the halves of two lines.
        if taken and os.fstat(self._file.fileno()).st_size < self._state[0]:
            return None
        self.fault, self._fruitless = ("", ()) if taken else (self.fault, attempt)
        return taken

    def _take_lines(self, mark: Bookmark, parcel: Parcel) -> Taken | None:
        size = self._state[0]
        # Lines wait for one look, so that what is written just after them, such as a call's other leg, is seen too.
        whole_end = end_of_lines(self._file, mark.offset, size)
        end, self._lines_end = end_of_lines(self._file, mark.offset, min(self._lines_end, size)), whole_end
        if end > mark.offset:
            lines = mark.lines + count_lines(self._file, mark.offset, end)
            taken = self._read(mark, Span(whole_end, lines), parcel)
            settled = self._state if end == size else None
            return taken._replace(mark=Bookmark(end, lines, digest_of(self._file, end), taken.mark.header, settled))
        if whole_end > mark.offset or self.quiet_s < QUIET_S:
            return None
        # The last line has no ending. The bookmark stays before it, since the switch may yet add to it.
        if mark.offset < size and not self._ends_whole(mark):
            return None
        return self._read(mark, Span(size), parcel, may_grow=True)

    def _take_whole(self, parcel: Parcel) -> Taken | None:
        # A packed file that is cut short can't be read at all.
        if self.quiet_s < QUIET_S or not (is_packed(self._file) or self._ends_whole(Bookmark())):
            return None
        return self._read(Bookmark(), Span(self._state[0]), parcel)

    def _ends_whole(self, mark: Bookmark) -> bool:
        """Whether its last record can be taken to be complete."""
        if self.quiet_s >= ABANDONED_S:
            return True
        with ExitStack() as stack:
            excerpt = self._excerpt(mark, Span(self._state[0]), stack)
            verdicts = [is_whole(records, len(records.texts) - 1) for records in excerpt.records()]
            return all(verdicts[-1:]) and not excerpt.file.doubts_last_line

    def _read(self, mark: Bookmark, span: Span, parcel: Parcel, *, may_grow: bool = False) -> Taken:
        tally = FileTally("")
        with ExitStack() as stack:
            excerpt = self._excerpt(mark, span, stack)
            for records in excerpt.records():
                # Sent as it is, it could be billed beside the whole line, or in its place.
                if may_grow and excerpt.file.doubts_last_line:
                    records.faults.setdefault(len(records.texts) - 1, _UNENDED)
                parcel.add_records(records, tally)
            now = Bookmark(mark.offset, mark.lines, mark.digest, excerpt.header, self._state)
            return Taken(now, tally, excerpt.file.notes, bool(tally.records) and not mark.offset)

    def _excerpt(self, mark: Bookmark, span: Span, stack: ExitStack) -> Excerpt:
        return Excerpt(os.fsencode(self.path).decode(errors="replace"), self._file, mark, span, self._options, stack)
