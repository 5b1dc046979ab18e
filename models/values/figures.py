"""Exact figures, held as scaled integers, written as text."""

from .memo import Memo

_HUNDREDTHS = [f".{count:02}" for count in range(100)]


def _hundredths(count: int) -> str:
    return f"{count // 100}{_HUNDREDTHS[count % 100]}" if count >= 0 else f"-{_hundredths(-count)}"


# Cents as dollars, or hundredths of a minute as minutes. Pricing writes the same few figures over and over.
hundredths = Memo(_hundredths, 50_000).__getitem__


_THOUSANDTHS = [f".{count:03}" for count in range(1000)]


def thousandths(count: int) -> str:
    return f"{count // 1000}{_THOUSANDTHS[count % 1000]}"


def trimmed(count: int, places: int, least: int = 0) -> str:
    """count ÷ 10^places, with no trailing zeros past `least` decimals."""
    digits = str(count).zfill(places + 1)
    decimals = digits[-places:].rstrip("0").ljust(least, "0")
    return f"{digits[:-places]}.{decimals}" if decimals else digits[:-places]


def percent(basis_points: int) -> str:
    return trimmed(basis_points, 2)


def units(figure: str) -> int:
    """A figure of fixed decimals, counted in its last place."""
    return int(figure.replace(".", ""))
