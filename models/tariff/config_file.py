"""Reads the configuration, and the rule sets and area codes that it names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from ..values import fields, limits
from ..values.errors import BadRecord, ConfigError, invalid, quoted
from ..values.traffic import DIRECTIONS
from .area_codes import ABROAD, AreaCodes, built_in_area_codes, read_nanpa_report
from .config import Config, Tariff
from .offices import EndOffice
from .parties import Company, Customer, Lines
from .rates_file import read_office, read_rates
from .rules import CITED_TOPICS, FAR_END_FIELDS, Coverage, RuleSet, built_in_rule_sets
from .toml_table import Parser, Settings, among, flag, list_of, name_of, or_off, whole
from .trunks import ocn_code
from .trunks_file import TrunksReader

T = TypeVar("T")

_MOST_LINES = 8
_archive_days = whole(0, 36_500)


def load_config(path: Path | str) -> Config:
    path = Path(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; name the configuration's TOML file.") from None
    return parse_config(content, str(path), path.parent)


def parse_config(content: bytes, file: str = "configuration", folder: Path = Path()) -> Config:
    """The configuration in some TOML. `folder` is where the files that the configuration names are looked for."""
    return _parse(content, file, _Files(folder, lambda name: (folder / name).read_bytes()))


def config_from(files: Mapping[str, bytes], name: str) -> Config:
    """The configuration whose `files` these are. It reads nothing from disk."""

    def read(wanted: str) -> bytes:
        if wanted not in files:
            raise FileNotFoundError(wanted)
        return files[wanted]

    return _parse(files[""], name, _Files(Path(), read))


def load_rules(name: str) -> RuleSet:
    """A built-in rule set or a file of one, with nothing overridden."""
    table = Settings("--rules", "", {"rules": name})
    rules = _rule_set(table, _Files(Path(), lambda path: Path(path).read_bytes()))
    table.raise_problems()
    return rules


class _Files:
    """The files that a configuration names. It keeps those that were read."""

    def __init__(self, folder: Path, read: Callable[[str], bytes]) -> None:
        self.folder = folder
        self.kept: dict[str, bytes] = {}
        self._read = read

    def read(self, name: str) -> bytes:
        self.kept[name] = self._read(name)
        return self.kept[name]


def _parse(content: bytes, file: str, files: _Files) -> Config:
    top = Settings.parse(file, content)
    archive_after_days = top.get("archive_after_days", _archive_days, 90)
    trunks = TrunksReader(top, files.read)
    customers: dict[str, Customer] = {}

    def end_office(name: str, table: Settings) -> EndOffice:
        trunks.add_office(name, table)
        return read_office(table, table.get("state", _state, ""))

    def bill_day(customer: str, table: Settings) -> int:
        trunks.add_customer(customer, table)
        customers[customer] = Customer(
            name=table.get("name", _line, ""),
            address=table.get("address", _lines, ()),
            acna=table.get("acna", _line, ""),
            account=table.get("account", _line, ""),
        )
        return table.get("bill_day", whole(1, 28), 1)

    config = Config(
        file=file,
        states=_keyed(top, "states", _state, lambda state, table: _tariff(state, table, files, archive_after_days)),
        end_offices=_keyed(top, "end_offices", fields.key_part, end_office),
        bill_days=_keyed(top, "customers", _customer, bill_day),
        area_codes=_area_codes(top, files),
        trunks=trunks.trunks(),
        strip_prefixes=top.get("strip_prefixes", list_of(_dialled_prefix), ()),
        max_call_seconds=top.get("max_call_seconds", whole(1, limits.CALL_SECONDS), limits.CALL_SECONDS),
        company=_company(top.table("company")),
        customers=customers,
        files={"": content} | files.kept,
    )
    top.refuse_unknown()
    if not config.states:
        top.note("states", "is missing; add a table such as [states.NY], with its rules, timezone and rates")
    top.raise_problems()
    return config


def _keyed(top: Settings, name: str, parse_key: Parser[str], read: Callable[[str, Settings], T]) -> dict[str, T]:
    found: dict[str, T] = {}
    for written, table in top.tables(name):
        try:
            key = parse_key(f"a key of {name}", written)
        except BadRecord as error:
            top.problems.append(f"{top.file}: {table.path}: {error}")
            key = written
        if key in found:
            top.note(table.path, f"names {key} a second time; merge the two tables")
        found[key] = read(key, table)
        table.refuse_unknown()
    return found


def _state(key: str, value: object) -> str:
    state = fields.text(key, value).upper()
    if state not in set(built_in_area_codes().values()) - {ABROAD}:
        raise invalid(key, value, "give the two-letter code of a state or territory, such as NY")
    return state


def _customer(_: str, value: object) -> str:
    return fields.customer_code(value)


def _dialled_prefix(key: str, value: object) -> str:
    if not re.fullmatch("[0-9*#]{1,20}", prefix := fields.text(key, value)):
        raise invalid(key, value, 'give what is dialled before a number, such as "9" or "123#"')
    return prefix


def time_zone(key: str, value: object) -> ZoneInfo:
    try:
        return ZoneInfo(fields.text(key, value))
    except (ValueError, KeyError, OSError):
        raise invalid(key, value, 'give an IANA time zone such as "America/New_York"') from None


def _evidence(key: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list):
        raise invalid(key, value, 'give a list such as ["jip", "calling"]')
    return tuple(fields.choice(key, name, FAR_END_FIELDS) for name in value)


def _tariff(state: str, table: Settings, files: _Files, archive_after_days: int) -> Tariff:
    return Tariff(
        state=state,
        rules=_rule_set(table, files),
        zone=table.require("timezone", time_zone),
        rates=read_rates(table, files.read),
        archive_after_days=table.get("archive_after_days", _archive_days, archive_after_days),
    )


def _rule_file(state: Settings, name: str, files: _Files) -> Settings | None:
    built_in = built_in_rule_sets()
    try:
        if name.lower() in built_in:
            file = Settings.parse(f"rule set {name}", built_in[name.lower()].read_bytes())
        else:
            file = Settings.parse(str(files.folder / name), files.read(name))
        return replace(file, problems=state.problems)
    except ConfigError as error:
        state.problems.append(str(error))
    except (OSError, ValueError):
        mend = f"give {fields.one_of(built_in)}, or the path of a rule file from the configuration's folder"
        state.note("rules", f"is {quoted(name)}; {mend}")
    return None


def _rule_set(state: Settings, files: _Files) -> RuleSet:
    mend = f"give {fields.one_of(built_in_rule_sets())}, or the path of a rule file"
    name = state.require("rules", name_of(mend), "")
    # Without its file, the state's own settings can still be checked.
    file = (_rule_file(state, name, files) if name else None) or Settings("", "", {})

    def holder(key: str) -> Settings:
        file.has(key)
        return state if state.has(key) else file

    def setting(key: str, parser: Parser[T], default: T) -> T:
        return holder(key).get(key, parser, default)

    cites = holder("cites").table("cites")
    rules = RuleSet(
        name=Path(name).name,
        tariff=setting("tariff", fields.text, ""),
        cites={topic: cites.require(topic, fields.text) for topic in CITED_TOPICS if cites.has(topic)},
        pvu_covers=_coverage(holder("pvu_covers")),
        missing_customer_pvu=setting("missing_customer_pvu", among(("company", "zero")), "company"),
        initial_pvu_from=setting("initial_pvu_from", or_off(fields.day), None),
        initial_pvu_deadline=setting("initial_pvu_deadline", or_off(fields.day), None),
        updates_apply=setting("updates_apply", among(("next_period", "next_day")), "next_period"),
        update_window_days=setting("update_window_days", or_off(whole(0, 91)), None),
        back_billing_months=setting("back_billing_months", whole(0, 1200), 24),
        default_piu_bp=setting("default_piu", fields.percent_bp, 5_000),
        unknown_floor_bp=setting("unknown_floor", or_off(fields.percent_bp), None),
        round_minutes=setting("round_minutes", among(("up", "nearest")), "up"),
        evidence=setting("evidence", _evidence, FAR_END_FIELDS),
        study_direction=setting("study_direction", among((*DIRECTIONS, "both")), "both"),
        customer_study_minutes=setting("customer_study_minutes", among(("intrastate", "all")), "intrastate"),
        company_study_minutes=setting("company_study_minutes", among(("intrastate", "all")), "intrastate"),
        update_studies_prior_quarter=setting("update_studies_prior_quarter", flag, False),
    )
    cites.refuse_unknown()
    file.refuse_unknown()
    if not holder("pvu_covers").has("pvu_covers"):
        file.note("pvu_covers", 'is missing; write pvu_covers = [{direction = "terminating", from = 2011-12-29}]')
    return rules


def _coverage(holder: Settings) -> tuple[Coverage, ...]:
    spans = []
    for row in holder.rows("pvu_covers"):
        direction = row.get("direction", among((*DIRECTIONS, "both")), "both")
        first = row.require("from", fields.day)
        through = row.get("through", fields.optional_day, None)
        row.refuse_unknown()
        if first and through and through < first:
            row.note("through", f"is {through}; give a day on or after its from, {first}")
        spans += [Coverage(name, first, through) for name in DIRECTIONS if direction in (name, "both")]
    return tuple(spans)


def _company(table: Settings) -> Company:
    company = Company(
        name=table.get("name", _line, ""),
        address=table.get("address", _lines, ()),
        ocn=table.get("ocn", lambda key, value: ocn_code(_line(key, value)), ""),
        remit_to=table.get("remit_to", _lines, ()),
        contact=table.get("contact", _lines, ()),
        payment_days=table.get("payment_days", whole(0, 365), 30),
    )
    table.refuse_unknown()
    return company


def _line(key: str, value: object) -> str:
    return " ".join(fields.text(key, value).split())


def _lines(key: str, value: object) -> Lines:
    """Text of several lines, or a list of them."""
    written = "\n".join(list_of(lambda key, each: fields.text(key, each, limits.NOTE_CHARACTERS))(key, value))
    if len(lines := tuple(_line(key, line) for line in written.splitlines() if line.strip())) > _MOST_LINES:
        raise invalid(key, value, f"the limit is {_MOST_LINES} lines")
    return lines


def _area_codes(top: Settings, files: _Files) -> AreaCodes:
    if not (name := top.get("area_codes", name_of("give the path of NANPA's NPA report"), "")):
        return built_in_area_codes()
    try:
        codes = read_nanpa_report(files.read(name).decode("utf-8-sig", "replace").splitlines())
    except (OSError, ValueError):
        top.note("area_codes", f"is {quoted(name)}, which can't be read; give the NPA report's path")
        return {}
    if not codes:
        mend = "give NANPA's NPA report as CSV, with its NPA_ID, ASSIGNED, USE, LOCATION and COUNTRY columns"
        top.note("area_codes", f"is {quoted(name)}, which lists no area code; {mend}")
    return codes
