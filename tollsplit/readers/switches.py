"""The header-less CSV that Asterisk and FreeSWITCH write."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from models.records.columns import Columns
from models.values.errors import BadRecord, quoted
from models.values.texts import Texts

from .errors import FileError
from .headers import SQUEEZED, Cells, listed, missing_columns
from .kinds import CDRS
from .normalise import EXPONENT, is_rounded
from .options import ReadOptions
from .rows import Row, cut_short, misshapen
from .runs import Look, Shape

_ASTERISK = (
    *("accountcode", "src", "dst", "dcontext", "clid", "channel", "dstchannel", "lastapp", "lastdata"),
    *("start", "answer", "end", "duration", "billsec", "disposition", "amaflags"),
)
_LINKS = ("peeraccount", "linkedid", "sequence")
_FREESWITCH = (
    *("caller_id_name", "caller_id_number", "destination_number", "context", "start_stamp", "answer_stamp"),
    *("end_stamp", "duration", "billsec", "hangup_cause", "uuid", "bleg_uuid", "accountcode"),
    *("read_codec", "write_codec"),
)

_UNIQUEID = re.compile(r"(?:.+-)?(?:\d+[.,]\d+|\d{9,})")
_WORDS = re.compile(r"[A-Za-z][A-Za-z_ ]*")
_STAMP = re.compile(r".{0,20}\d:\d\d|\d{5}")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TITLE_CELLS = 2


@dataclass(frozen=True)
class Switch:
    """A switch's layout. `name_cells` gives a row's cells their names, or None if it hasn't this switch's shape."""

    title: str
    shape: str
    columns: tuple[str, ...]
    sources: dict[str, str]
    name_cells: Callable[[list[str]], Cells | None]
    to_cdr: Callable[[Columns], Columns]
    start: str

    def wrote(self, row: Row) -> bool:
        named = self.name_cells(row.cells)
        return named is not None and bool(_STAMP.match(named[self.start]))


def _whole(billsec: Texts) -> Texts:
    """A switch counts whole seconds, so 1,500 and 1.500 are the work of a spreadsheet that groups thousands."""
    grouped = billsec.matches(f"^{_GROUPED.pattern}$")
    return billsec.with_rows(grouped, billsec.where(grouped).without("[.,]"))


def _asterisk_cells(cells: list[str]) -> Cells | None:
    # From 19 columns on, the last is the sequence, which is never empty. So this is a trailing separator.
    if len(cells) in (19, 22) and not cells[-1]:
        cells = cells[:-1]
    extra = len(cells) - len(_ASTERISK)
    if not (0 <= extra <= 5 and _WORDS.fullmatch(cells[_ASTERISK.index("disposition")].strip())):
        return None
    # Each of uniqueid, userfield and the three links is logged or not. A lone one is known by its looks.
    optional: tuple[str, ...] = ("uniqueid", "userfield")[: extra % 3]
    if len(optional) == 1 and not (_UNIQUEID.fullmatch(lone := cells[len(_ASTERISK)].strip()) or is_rounded(lone)):
        optional = ("userfield",)
    return dict(zip((*_ASTERISK, *optional, *_LINKS), map(str.strip, cells), strict=False))


def _asterisk_cdr(named: Columns) -> Columns:
    ids = Texts.side_by_side([named["channel"], named["dstchannel"]], "/")
    if uniqueid := named.get("uniqueid"):
        ids = Texts.side_by_side([uniqueid, ids], "/").with_rows(~uniqueid.filled, ids.where(~uniqueid.filled))
        # A ruined uniqueid stands alone, to be rejected as any ruined id is.
        ids = ids.with_rows(ruined := uniqueid.matches(f"(?i)^(?:{EXPONENT.pattern})$"), uniqueid.where(ruined))
    return {
        "id": ids,
        "start": named["start"],
        "seconds": _whole(named["billsec"]).with_rows(~named["disposition"].matches("(?i)^ANSWERED$"), "0"),
        "calling": named["src"],
        "called": named["dst"],
    }


def _freeswitch_cells(cells: list[str]) -> Cells | None:
    if len(cells) in (14, 16) and not cells[-1]:
        cells = cells[:-1]
    if len(cells) in (13, 15) and _WORDS.fullmatch(cells[_FREESWITCH.index("hangup_cause")].strip() or "NONE"):
        return dict(zip(_FREESWITCH, map(str.strip, cells), strict=False))
    return None


def _freeswitch_cdr(named: Columns) -> Columns:
    return {
        "id": named["uuid"],
        "start": named["start_stamp"],
        "seconds": _whole(named["billsec"]).with_rows(~named["answer_stamp"].matches("[1-9]"), "0"),
        "calling": named["caller_id_number"],
        "called": named["destination_number"],
    }


SWITCHES = {
    "asterisk": Switch(
        "Asterisk",
        "16 to 21, with the disposition in the 15th",
        (*_ASTERISK, "uniqueid", "userfield", *_LINKS),
        {
            "id": "uniqueid/channel/dstchannel",
            "start": "start",
            "seconds": "billsec, if ANSWERED",
            "calling": "src",
            "called": "dst",
        },
        _asterisk_cells,
        _asterisk_cdr,
        "start",
    ),
    "freeswitch": Switch(
        "FreeSWITCH",
        "13 or 15, with the hangup cause in the 10th",
        _FREESWITCH,
        {
            "id": "uuid",
            "start": "start_stamp",
            "seconds": "billsec, if answered",
            "calling": "caller_id_number",
            "called": "destination_number",
        },
        _freeswitch_cells,
        _freeswitch_cdr,
        "start_stamp",
    ),
}


def find_switch(rows: Sequence[Row], insisted: str | None) -> Switch | None:
    if insisted:
        return SWITCHES[insisted] if any(SWITCHES[insisted].name_cells(row.cells) for row in rows) else None
    return next((switch for row in rows for switch in SWITCHES.values() if switch.wrote(row)), None)


class SwitchTable:
    def __init__(self, name: str, switch: Switch, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self._name = name
        self._switch = switch
        self._mapped: dict[str, str] = {}
        known = {SQUEEZED[column]: column for column in switch.columns}
        for field, wanted in options.columns.items():
            if SQUEEZED[wanted] not in known:
                mend = f"give --column {field} one of {listed(switch.columns)}"
                raise FileError(f"{name}: {switch.title} writes no column {quoted(wanted)}; {mend}.")
            self._mapped[field] = known[SQUEEZED[wanted]]
        self.columns = switch.sources | self._mapped
        if missing := [field for field in CDRS.required if field not in {*self.columns, *options.defaults}]:
            raise missing_columns(name, missing, f"{switch.title}'s CSV", switch.columns)

    def read(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        for row, named in self.cut(rows):
            if isinstance(named, dict):
                named = {f: c[0] for f, c in self.fields({at: Texts.of([cell]) for at, cell in named.items()}).items()}
            yield row, named

    def fields(self, named: Columns) -> Columns:
        if not named:
            return {}
        blank = Texts.repeated("", len(named["billsec"]))
        return self._switch.to_cdr(named) | {field: named.get(at, blank) for field, at in self._mapped.items()}

    def shape_of(self, row: Row) -> Shape | None:
        names = list(self._switch.name_cells(row.cells) or ())
        word = next(name for name in ("disposition", "hangup_cause") if name in names)
        looks = [Look(names.index(word), f"^{_WORDS.pattern}$"), Look(names.index("billsec"), "^[0-9]")]
        if len(names) in (17, 20):
            looks.append(Look(16, f"(?i)^(?:{_UNIQUEID.pattern}|{EXPONENT.pattern})$", "uniqueid" in names))
        if len(row.cells) in (14, 16, 19, 22):
            looks.append(Look(len(row.cells) - 1, "^$", not row.cells[-1]))
        return Shape(len(row.cells), tuple((name, at) for at, name in enumerate(names)), tuple(looks))

    def cut(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        switch, last = self._switch, None
        for row in rows:
            named = switch.name_cells(row.cells)
            if row.fault:
                yield row, row.fault
            elif not row.ended and (named is None or (last and self._stops_short(named, last))):
                yield row, cut_short()
            elif last is None and row.filled <= _TITLE_CELLS and _WORDS.search(row.text):
                self.notes[:] = [f"{self._name}: passed over the title that ends on line {row.line}."]
            elif named is None:
                yield row, misshapen(len(row.cells), f"{switch.title} writes {switch.shape}")
            elif SQUEEZED[named["billsec"]] != "billsec":
                last = named
                yield row, named

    def _stops_short(self, named: Cells, last: Cells) -> bool:
        """Whether the row was cut short.

        A row cut at a comma can have a shape that the switch writes, but not the shape of the row before.
        """
        final = next(reversed(last))
        matters = final == "uniqueid" or final in self._mapped.values()
        return len(named) < len(last) or (matters and bool(last[final]) and not named.get(final))
