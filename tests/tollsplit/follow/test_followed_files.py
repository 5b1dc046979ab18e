"""What a follower takes from files as they grow and move, under a clock of the test's."""

import gzip
import json
import os
import random
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from models.records.labels import read_label
from streams.topics.names import Topics
from tests.support.files import json_lines, read, table, workbook
from tests.support.records import cdr
from tests.tollsplit.readers.test_layouts import emi, leg
from tests.tollsplit.readers.test_switches import GIVEN, asterisk, written
from tollsplit.clerk.parcel import MESSAGE_BYTES, Outgoing, Parcel
from tollsplit.follow import excerpt, followed_file, source
from tollsplit.follow.bookmarks import Bookmarks
from tollsplit.readers import CDRS, ReadOptions


class Following:
    """`sent` has each record with its line."""

    def __init__(self, monkeypatch):
        self.now, self.sent, self.rejects = 0.0, [], []
        for module in (followed_file, source):
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: self.now, time=lambda: 2e9))
        Path("in").mkdir()
        self.bookmarks = None

    def start(self, path="in/file"):
        self.stop()
        self.bookmarks = Bookmarks(Path("data"), "prefix")
        self.source = source.FollowedPath(path, ReadOptions(**GIVEN), self.bookmarks)
        return self

    def stop(self):
        if self.bookmarks:
            self.bookmarks.save()
            self.bookmarks.close()
            self.source.close()

    def wait(self, seconds=3.0):
        for _ in range(6):
            self.now += seconds / 6
            self.look()
        return [record["id"] for _, record in self.sent]

    def look(self):
        for file in self.source.look():
            mark = self.source.mark_of(file.key)
            with Outgoing() as outgoing:
                if file.is_due(mark) and (taken := file.take(mark, Parcel(CDRS, Topics(), outgoing, MESSAGE_BYTES))):
                    self.source.move_mark(file.key, taken.mark)
                    for _, message, key in outgoing:
                        self._receive(message, read_label(key))

    def _receive(self, message, label):
        if label is None:
            return self.rejects.append(json.loads(message))
        assert label.load == ""
        self.sent += [(label.line_of(at), json.loads(text)) for at, text in enumerate(message.splitlines())]


@pytest.fixture
def following(monkeypatch):
    following = Following(monkeypatch)
    yield following
    following.stop()


def append(text, name="in/file"):
    with open(name, "ab") as file:
        file.write(text.encode() if isinstance(text, str) else text)


def line(id):
    return json_lines([cdr(id)])


CALLS = [cdr(f"é{number}", seconds=100 + number) for number in range(60)]
FORMS = {
    "json": json_lines(CALLS),
    "csv": "March\r\n" + table([cdr(seconds=None) | call for call in CALLS]).replace("\n", "\r\n"),
    "joined csv": table(CALLS[:20]) + table([dict(reversed(call.items())) for call in CALLS[20:]]),
    "no id": table([{name: call[name] for name in ("start", "seconds")} for call in CALLS * 3]),
    "asterisk": written(*(asterisk(channel=f"SIP/{number}") for number in range(60))),
    "emi": "".join(emi(time=f"00{number:02}034") for number in range(60)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_file_that_is_written_in_any_pieces_gives_just_what_the_whole_does(following, form, seed, monkeypatch):
    monkeypatch.setattr(excerpt, "_CONTEXT_BYTES", 700)
    content, draw, at = FORMS[form].encode(), random.Random(seed), 0
    following.start()
    while at < len(content):
        append(content[at : (at := at + draw.choice([1, 7, 150, 211, 900]))])
        following.wait(draw.choice([0.5, 5]))
        if draw.random() < 0.1:
            following.start()
    following.wait()
    expected = {number: json.loads(text) for number, text in read(content, **GIVEN).texts.items()}
    assert (dict(following.sent), following.rejects) == (expected, [])
    assert all(record == expected[number] for number, record in following.sent)
    assert len(following.sent) < 1.2 * len(expected)


def test_a_last_line_with_no_ending_goes_at_once_only_if_it_is_surely_whole(following):
    append(line("a").rstrip(), "in/json")
    append("id,start,seconds\nb,1772636645,60", "in/csv")
    assert following.start("in").wait() == ["a"]
    assert (following.wait(400), [each["cause"] for each in following.rejects]) == (
        ["a"],
        ["the last line has no ending"],
    )
    append("0\n", "in/csv")
    assert (following.wait(), following.sent[-1][1]["seconds"]) == (["a", "b"], "600")


def test_a_carriage_return_inside_a_row_hides_no_later_row(following, monkeypatch):
    monkeypatch.setattr(excerpt, "_BLOCK_BYTES", 7)
    rows = [["An\rn" if number == 1 else "Ann", *leg(f"u{number}", "")[1:]] for number in range(6)]
    following.start()
    for part in (rows[:3], rows[3:]):
        append(written(*part).replace("\n", "\r\n"))
        following.wait()
    assert (following.wait(), following.rejects) == ([f"u{number}" for number in range(6)], [])


def test_only_a_rotated_copy_goes_with_a_followed_file(following):
    following.start("in/cdr.csv")
    for name in ("cdr.csv", "cdr.csv.1", "cdr-2026-03-04.csv", "cdr.2.csv", "cdr_0222.csv", "cdr2.csv"):
        append(line(name), f"in/{name}")
        os.utime(f"in/{name}", (2e9, 2e9))
    assert set(following.wait()) == {"cdr.csv", "cdr.csv.1", "cdr-2026-03-04.csv", "cdr.2.csv"}


def test_a_file_that_is_moved_away_in_a_long_outage_is_still_sent(following):
    append(line("a"))
    following.start().source.look()
    os.rename("in/file", "in/file.old")
    for following.now in range(0, 2000, 100):
        following.source.look()
    assert following.wait() == ["a"]


def test_legs_that_are_written_a_moment_apart_count_once(following):
    following.start()
    for row in (("b1", ""), ("a1", "b1"), ("a2", "b2"), ("b2", "")):
        append(written(leg(*row)))
        following.look()
    assert following.wait() == ["a1", "a2"]


def renamed():
    os.rename("in/file", "in/file.1")


def moved_away():
    os.rename("in/file", "elsewhere")


def copied_and_emptied():
    shutil.copy("in/file", "in/file-20260304")
    os.truncate("in/file", 0)


def packed():
    Path("in/file.1.gz").write_bytes(gzip.compress(Path("in/file").read_bytes()))
    os.unlink("in/file")


@pytest.mark.parametrize(
    ("rotate", "is_restarted"),
    [
        (moved_away, False),
        *((each, is_restarted) for each in (renamed, copied_and_emptied, packed) for is_restarted in (False, True)),
    ],
)
def test_rotation_loses_nothing(following, rotate, is_restarted):
    append(line("old"), "in/file.9")
    os.utime("in/file.9", (0, 0))
    append(line("other"), "in/file2")
    append(line("a"))
    assert following.start().wait() == ["a"]
    append(line("b"))
    rotate()
    append(line("c") + line("d") + line("e"))
    assert set((following.start() if is_restarted else following).wait()) == set("abcde")


def test_a_restart_sends_nothing_again_but_a_file_that_was_rewritten_goes_whole(following):
    append(line("a") + line("b"))
    assert following.start().wait() == following.start().wait() == ["a", "b"]
    Path("in/file").write_text(line("x") + line("b"))
    assert following.wait() == ["a", "b", "x", "b"]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(table(CALLS).encode()),
        json.dumps(CALLS, indent=1).encode(),
        table(CALLS).encode("utf-16"),
        workbook([list(CALLS[0]), *(list(call.values()) for call in CALLS)]),
    ],
    ids=["gzip", "array", "utf-16", "workbook"],
)
def test_a_file_that_is_still_being_copied_waits(following, content):
    Path("in/day").mkdir()
    append(line("unfinished"), "in/x.part")
    append(content[: len(content) // 4 * 2], "in/day/dropped")
    assert following.start("in").wait(60) == []
    append(content[len(content) // 4 * 2 :], "in/day/dropped")
    assert (following.wait(), following.rejects) == ([call["id"] for call in CALLS], [])
    assert not following.source.faults


def test_a_file_that_cannot_be_read_stops_no_other_and_a_bad_record_is_rejected_once(following):
    append("%PDF-1.7\n", "in/notes")
    append(line("a") + "{oops\n")
    assert following.start("in").wait() == ["a"]
    append(line("b"))
    assert following.wait() == ["a", "b"]
    assert [reject["source"] for reject in following.rejects] == [{"file": "in/file", "line": 2}]
    assert ["a PDF" in fault for fault in following.source.faults] == [True]
