import csv
import io
from decimal import Decimal

import pytest

from tollsplit.console import output
from tollsplit.console.output import print_table, write_csv
from tollsplit.console.terminal import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(rows, file=None, **more):
    print_table(("Name", "Amount"), rows, file=(file := file or io.StringIO()), **more)
    return file.getvalue().splitlines()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_text_stays_text_in_a_spreadsheet_and_a_negative_amount_stays_a_number(text):
    write_csv(["=name"], [[text, Decimal("-0.50"), -3, None, "a\r=1", Decimal("1E+3")]], file := io.StringIO())
    rows = list(csv.reader(io.StringIO(file.getvalue(), newline="")))
    assert rows == [["'=name"], ["'" + text, "-0.50", "-3", "", "a\r=1", "1000"]]


def test_a_table_sets_figures_flush_right_under_wide_characters():
    assert printed([["東京", Decimal("-1234.50")], ["b", None]], title="Owed", footer=["Total", 5]) == [
        "Owed",
        "Name       Amount",
        "─────────────────",
        "東京    -1,234.50",
        "b",
        "─────────────────",
        "Total           5",
    ]


@pytest.mark.parametrize("file", [io.StringIO, Terminal])
def test_users_text_is_neither_markup_nor_an_escape(file):
    assert printed([["[red]:x:\x1b[2J\n", 1]], file())[2].split() == ["[red]:x:\\x1b[2J\\n", "1"]


def test_only_prose_wraps_and_only_on_a_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    row = ["word " * 19 + "end", Decimal("123456789012.34")]
    assert printed([row])[2:] == [f"{row[0]}   123,456,789,012.34"]
    first, *rest = printed([row], Terminal())[2:]
    assert first.endswith("   123,456,789,012.34")
    assert " ".join([first, *rest]).count("word") == 19 and rest[-1].endswith("end")


def test_a_long_table_repeats_its_header_and_has_one_footer(monkeypatch):
    monkeypatch.setattr(output, "_PAGE_ROWS", 2)
    firsts = [line.split()[0] for line in printed([[name, 1] for name in "abc"], footer=["Total", 3]) if " " in line]
    assert firsts == ["Name", "a", "b", "Name", "c", "Total"]


@pytest.mark.parametrize(("file", "shows"), [(io.StringIO, False), (Terminal, True)])
def test_progress_shows_only_on_a_terminal(file, shows, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", errors := file())
    with progress("Rating", 10) as advance:
        advance(5)
    assert "50%" in errors.getvalue() if shows else not errors.getvalue()
