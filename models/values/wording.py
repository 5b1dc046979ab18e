"""Figures and names as an analyst writes them."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal

from .figures import hundredths, percent, trimmed
from .traffic import Traffic

JURISDICTION_NAMES = {"interstate": "Interstate", "voip": "VoIP", "intrastate": "Intrastate"}
UNIT_NAMES = {"minute": "minute", "minute_mile": "minute-mile", "query": "query", "": ""}
STATUS_NAMES = {"running": "Open", "final": "Closed", "adjustment": "Adjusted"}


def grouped(figure: str) -> str:
    return f"{Decimal(figure):,f}"


def minutes(count: int) -> str:
    """Hundredths of a minute, written as minutes."""
    return grouped(hundredths(count))


def seconds(duration_ms: int) -> str:
    return grouped(trimmed(duration_ms, 3))


def dollars(cents: int) -> str:
    return f"{'-' * (cents < 0)}${grouped(hundredths(abs(cents)))}"


def signed(figure: str) -> str:
    """A difference, with a plus if it is above zero."""
    return f"+{figure}" if figure.strip("$0.,") and not figure.startswith("-") else figure


def of_bp(basis_points: int) -> str:
    return f"{percent(basis_points)}%"


def of_e8(share_e8: int) -> str:
    return f"{trimmed(share_e8, 6)}%"


def listed(names: list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def beside_name(code: str, names: Mapping[str, str]) -> str:
    """A customer in a table."""
    return f"{code} {names[code]}" if code in names else code


def customer_named(code: str, names: Mapping[str, str]) -> str:
    """A customer in a sentence."""
    return f"{code} ({names[code]})" if code in names else code


def month_name(period: str) -> str:
    return f"{date.fromisoformat(f'{period}-01'):%B %Y}"


def reports_named(ids: Iterable[str]) -> str:
    names = [f'"{name}"' for name in sorted(set(ids))]
    return f"report{'s' * (len(names) != 1)} {listed(names)}"


def days(first: date, through: date) -> str:
    return str(first) if first == through else f"{first} to {through}"


def traffic_name(traffic: Traffic) -> str:
    return f"{traffic.direction}{' toll-free' * (traffic.service == 'toll_free')}, {traffic.route}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 CDR" and "2,000 CDRs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """A wait, roughly."""
    for unit, size in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.1f} s"
