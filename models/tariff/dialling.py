"""Telephone numbers as SIP and dial plans spell them.

The public patterns serve whole columns as well, so they keep to what RE2 reads as Python does.
"""

import re
from urllib.parse import unquote

from ..values.fields import SPACES

ABROAD = "abroad"

URI = re.compile(f"(?:^|<)[{SPACES}]*(?:[Ss][Ii][Pp][Ss]?|[Tt][Ee][Ll]):(?P<user>[^@;>]*)")
NORTH_AMERICAN = re.compile(r"(?:1|\+1|0111)?([0-9]{10})")
# RFC 4694 and RFC 4904.
PARAMETERS = {
    name: re.compile(f";{''.join(f'[{letter}{letter.upper()}]' for letter in name)}=(?P<value>[^;@>?]*)")
    for name in ("rn", "cic", "tgrp")
}

_BRACKETED = re.compile(r"<([^<>]*)>")
_AFTER_USER = re.compile(r"[;@].*")
_PUNCTUATION = re.compile(r"[\W_]")
_LEADING_PLUS = re.compile(r"[\W_]*?\+")
_FOREIGN = re.compile(r"(?:\+|011)[02-9][0-9]{6,14}")
_JIP = re.compile(r"[0-9]{6}")
# To hide or show the caller's number, and to choose a carrier.
_FEATURE_CODES = ("*67", "*82")
_CARRIER_ACCESS = re.compile(r"101[0-9]{4}")
_MOST_PREFIXES = 3


def parameter(number: str, name: str) -> str:
    return unescaped(found["value"]) if (found := PARAMETERS[name].search(number)) else ""


def unescaped(part: str) -> str:
    return unquote(part).strip()


def national_number(number: str, prefixes: tuple[str, ...] = (), *, jip: bool = False) -> str:
    """Its ten digits (or a JIP's six), ABROAD, or "" if it shows neither. `prefixes` are the dial plan's own."""
    if not (number.isdigit() or (number[:1] == "+" and number[1:].isdigit())):
        found = URI.search(number) or _BRACKETED.search(number)
        number = unescaped(_AFTER_USER.sub("", found[1] if found else number))
    return _dialled(number, prefixes, jip, _MOST_PREFIXES)


def _dialled(number: str, prefixes: tuple[str, ...], jip: bool, more: int) -> str:
    leading = sorted((each for each in (*prefixes, *_FEATURE_CODES) if number.startswith(each)), key=len, reverse=True)
    # With a * or a # it is surely a prefix. Digits alone may be the number's own, as the 9 of 914.
    if more and (sure := next((each for each in leading if not each.isdigit()), None)):
        return _dialled(number[len(sure) :], prefixes, jip, more - 1)
    bare = "+" * bool(_LEADING_PLUS.match(number)) + _PUNCTUATION.sub("", number)
    if match := NORTH_AMERICAN.fullmatch(bare):
        return match[1]
    if jip and _JIP.fullmatch(bare):
        return bare
    if _FOREIGN.fullmatch(bare):
        return ABROAD
    rests = [number[len(each) :] for each in leading] + ([bare[7:]] if _CARRIER_ACCESS.match(bare) else [])
    return next(filter(None, (_dialled(rest, prefixes, jip, more - 1) for rest in rests if more)), "")
