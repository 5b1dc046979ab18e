"""The words that sort traffic. Each list is in the order that lines and ties are sorted in."""

from itertools import product
from typing import Literal, NamedTuple, get_args

Direction = Literal["originating", "terminating"]
Service = Literal["standard", "toll_free"]
Route = Literal["direct", "tandem"]
Jurisdiction = Literal["interstate", "voip", "intrastate"]

DIRECTIONS: tuple[Direction, ...] = get_args(Direction)
SERVICES: tuple[Service, ...] = get_args(Service)
ROUTES: tuple[Route, ...] = get_args(Route)
EVIDENCE = ("interstate", "intrastate", "unknown")
JURISDICTIONS: tuple[Jurisdiction, ...] = get_args(Jurisdiction)

INTERSTATE, INTRASTATE, UNKNOWN = range(3)


class Traffic(NamedTuple):
    """A kind of call. Each has lines and rates of its own."""

    direction: Direction
    service: Service
    route: Route


# A row holds its traffic as an index into this list, which is the sum of the flags below.
TRAFFIC = [Traffic(*words) for words in product(DIRECTIONS, SERVICES, ROUTES)]
TERMINATING, TOLL_FREE, TANDEM = 4, 2, 1
