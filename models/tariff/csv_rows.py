"""A CSV file that stands for rows of the configuration, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Callable

from ..values.errors import quoted
from ..values.fields import KEPT_AS_TEXT
from .toml_table import Settings, name_of

# A CIC or a CLLI, which holds no space.
CODE = re.compile("[0-9]{1,4}|[A-Z0-9]{8,11}")

_SEPARATORS = ",;\t|"


def _decoded(content: bytes) -> str:
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _key(header: str) -> str:
    return re.sub(r"[\s_-]+", "_", header.strip().lower())


def named_csv(table: Settings, key: str, columns: tuple[str, ...], read_file: Callable[[str], bytes]) -> list[Settings]:
    """The rows of the file that a setting names, if it is set."""
    if name := table.get(key, name_of("give the path of a CSV file"), ""):
        try:
            return csv_rows(name, read_file(name), columns, table.problems)
        except (OSError, ValueError):
            table.note(key, f"is {quoted(name)}, which can't be read; give the path of a CSV file")
    return []


def csv_rows(file: str, content: bytes, keys: tuple[str, ...], problems: list[str]) -> list[Settings]:
    """Each row that isn't empty. The first of the `keys` must head a column, and one that isn't read `note`."""
    text = re.sub(r"\r+\n?", "\n", _decoded(content))
    heading = next((line for line in text.split("\n") if keys[0] in map(_key, re.split('[,;\t|"]', line))), "")
    reader = csv.reader(io.StringIO(text), delimiter=max(_SEPARATORS, key=heading.count), strict=True)
    header: list[str] = []
    rows = []
    try:
        for cells in reader:
            place, names = f"{file}, line {reader.line_num}", list(map(_key, cells))
            if (
                keys[0] in names
                and set(names) <= {*keys, "note", ""}
                and len(set(names) - {""}) == sum(map(bool, names))
            ):
                header = names
            elif keys[0] in names and not header:
                wrong = next(n for n in names if n and (n not in (*keys, "note") or names.count(n) > 1))
                mend = f"head each once, with {', '.join(keys)}, or with note to have it ignored"
                problems.append(f"{place}: a column is headed {quoted(wrong)}; {mend}.")
                return []
            elif header and any(
                cell.strip() for name, cell in zip([*header, *[""] * len(cells)], cells, strict=False) if not name
            ):
                problems.append(f"{place}: a cell is under no header; put quotes around a value with a separator.")
            elif _has_spilt_into_its_note(header, cells):
                problems.append(f"{place}: its note is a bare code; put quotes around a list, or words in the note.")
            elif header and any(names):
                values = {name: _value(cell) for name, cell in zip(header, cells, strict=False) if name in keys}
                rows.append(Settings(place, "", dict(values), set(keys), problems))
            elif sum(map(bool, names)) > 1:
                problems.append(f"{place}: this row is above the header; begin with the header, {','.join(keys)}.")
                return []
    except csv.Error:
        problems.append(f"{file}, line {reader.line_num}: a quote is out of place, or never closed; mend it.")
    if not header:
        problems.append(f"{file}: it has no header; begin it with {','.join(keys)}.")
    return rows


def _has_spilt_into_its_note(header: list[str], cells: list[str]) -> bool:
    """As "0222,0288" does with no quotes, in the column before."""
    at = header.index("note") if "note" in header else 0
    is_after_a_list = 0 < at < len(cells) and header[at - 1] in ("customer", "end_office") and "element" in header
    return is_after_a_list and all(map(CODE.fullmatch, (cells[at - 1].strip(), cells[at].strip())))


def _value(cell: str) -> str:
    return kept[1] if (kept := KEPT_AS_TEXT.fullmatch(cell.strip())) else cell
