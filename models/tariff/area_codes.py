"""Where a telephone number is."""

import csv
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files

from .dialling import ABROAD as ABROAD
from .dialling import national_number

TOLL_FREE_CODES = frozenset({"800", "833", "844", "855", "866", "877", "888"})

AreaCodes = Mapping[str, str]

_AREA_CODE = re.compile(r"[2-9][0-9]{2}")


@cache
def built_in_area_codes() -> AreaCodes:
    table = tomllib.loads(files(__package__).joinpath("area_codes.toml").read_text("utf-8"))
    return {str(code): place for place, codes in table.items() for code in codes}


def read_nanpa_report(lines: Iterable[str]) -> AreaCodes:
    """The geographic codes of NANPA's NPA report. Empty if the lines are not such a report."""
    rows = csv.reader(lines)
    header = next((row for row in rows if "NPA_ID" in row), [])
    places = {}
    for cells in rows:
        row = dict(zip(header, map(str.strip, cells), strict=False))
        # ASSIGNED and not IN_SERVICE, which lags behind the first calls.
        geographic = row.get("ASSIGNED") == "Yes" and row.get("USE") == "G" and row.get("COUNTRY")
        if geographic and _AREA_CODE.fullmatch(row.get("NPA_ID", "")):
            location = row.get("LOCATION", "").replace("CNMI", "MP")
            places[row["NPA_ID"]] = location if row["COUNTRY"] == "US" else ABROAD
    return places


def area_of(number: str, *, jip: bool = False, prefixes: tuple[str, ...] = ()) -> str:
    """The number's area code, ABROAD, or "" if it shows neither."""
    national = national_number(number, prefixes, jip=jip)
    return ABROAD if national == ABROAD else national[:3]


def place_of(number: str, area_codes: AreaCodes, *, jip: bool = False, prefixes: tuple[str, ...] = ()) -> str | None:
    """A state or territory, ABROAD, or None."""
    area = area_of(number, jip=jip, prefixes=prefixes)
    return ABROAD if area == ABROAD else area_codes.get(area)
