"""Where a telephone number is."""

import csv
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files

from ..values.fields import SPACES

ABROAD = "abroad"
TOLL_FREE_CODES = frozenset({"800", "833", "844", "855", "866", "877", "888"})

AreaCodes = Mapping[str, str]

# These two serve whole columns as well, so they keep to what RE2 reads as Python does.
URI = re.compile(f"(?:^|<)[{SPACES}]*(?:[Ss][Ii][Pp][Ss]?|[Tt][Ee][Ll]):(?P<user>[^@;>]*)")
NORTH_AMERICAN = re.compile(r"(?:1|\+1|0111)?([0-9]{3})[0-9]{7}")
_PUNCTUATION = re.compile(r"[\W_]")
_LEADING_PLUS = re.compile(r"[\W_]*?\+")
_FOREIGN = re.compile(r"(?:\+|011)[02-9][0-9]{6,14}")
_AREA_CODE = re.compile(r"[2-9][0-9]{2}")
_JIP = re.compile(r"[0-9]{6}")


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


def area_of(number: str, *, jip: bool = False) -> str:
    """The number's area code, ABROAD, or "" if it shows neither."""
    if not (number.isdigit() or (number[:1] == "+" and number[1:].isdigit())):
        if uri := URI.search(number):
            number = uri[1]
        number = "+" * bool(_LEADING_PLUS.match(number)) + _PUNCTUATION.sub("", number)
    if match := NORTH_AMERICAN.fullmatch(number):
        return match[1]
    if jip and _JIP.fullmatch(number):
        return number[:3]
    return ABROAD if _FOREIGN.fullmatch(number) else ""


def place_of(number: str, area_codes: AreaCodes, *, jip: bool = False) -> str | None:
    """A state or territory, ABROAD, or None."""
    area = area_of(number, jip=jip)
    return ABROAD if area == ABROAD else area_codes.get(area)
