"""The words that sort traffic. Each list is in the order that lines and ties are sorted in."""

from itertools import product
from typing import NamedTuple

DIRECTIONS = ("originating", "terminating")
SERVICES = ("standard", "toll_free")
ROUTES = ("direct", "tandem")
EVIDENCE = ("interstate", "intrastate", "unknown")
JURISDICTIONS = ("interstate", "voip", "intrastate")

INTERSTATE, INTRASTATE, UNKNOWN = range(3)


class Traffic(NamedTuple):
    direction: str
    service: str
    route: str


# A row holds its traffic as an index into this list, which is the sum of the flags below.
TRAFFIC = [Traffic(*words) for words in product(DIRECTIONS, SERVICES, ROUTES)]
TERMINATING, TOLL_FREE, TANDEM = 4, 2, 1
