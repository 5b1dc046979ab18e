"""Seeded CDRs and factor reports for the demo's company."""

import random
import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path

from models.records.cdr import CdrMessage
from models.values.instants import from_ms
from models.values.periods import add_months

CONFIG_FILE = Path(__file__).with_name("config.toml")

Record = Mapping[str, object]

_CUSTOMERS = {"0288": 40, "0222": 25, "0333": 17, "0432": 11, "5102": 7}
_OFFICES = {"ALBYNYSSDS0": "518", "BFLONYFRDS1": "716", "SYRCNYSUDS0": "315", "CLMBOH11DS0": "614"}
_SAME_STATE = {"NY": ("212", "585", "914"), "OH": ("216", "513", "419")}
_ELSEWHERE = ("201", "312", "415", "617", "713", "416")
_NOBODY = r'"(?:[0-9]{3}55501[0-9]{2}|anonymous)"'
_GROUPS = {customer: str(number) for number, customer in enumerate(_CUSTOMERS, 1101)}
_STATED = f'"customer":"(?:{"|".join(_CUSTOMERS)})","direction":"[a-z]+"'
_BY_TRUNKS = '"trunk_in":"[0-9A-Z]+","trunk_out":"[0-9A-Z]+","cic":"[0-9]*"'
_MADE_UP = re.compile(
    rf'{{"id":"c[0-9]+","switch":"(?P<switch>[A-Z0-9]{{6}})",(?:{_STATED}|{_BY_TRUNKS}),'
    rf'"start":"[0-9T:-]+Z","seconds":[0-9]+,"calling":{_NOBODY},"called":{_NOBODY}'
    r'(?:,"end_office":"(?P=switch)[A-Z0-9]+","route":"[a-z]+")?}'.encode()
)


class Traffic:
    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._count = 0

    def calls(self, count: int, first_ms: int, last_ms: int) -> list[Record]:
        """Calls spread evenly over the span, each with an id of its own."""
        return [self._call(first_ms + (last_ms - first_ms) * number // count) for number in range(count)]

    def _number(self, areas: Sequence[str]) -> str:
        # 555-0100 to 555-0199 belong to nobody.
        return f"{self._random.choice(areas)}55501{self._random.randrange(100):02d}"

    def _call(self, start_ms: int) -> CdrMessage:
        draw = self._random
        self._count += 1
        office = draw.choice(list(_OFFICES))
        terminating = draw.random() < 0.7
        far_ends = (_SAME_STATE[office[4:6]], _ELSEWHERE, () if terminating else ("800",))
        (areas,) = draw.choices(far_ends, (55, 38, 7))
        far, near = self._number(areas) if areas else "anonymous", self._number([_OFFICES[office]])
        return {
            "id": f"c{self._count}",
            "switch": office[:6],
            "customer": draw.choices(list(_CUSTOMERS), list(_CUSTOMERS.values()))[0],
            "direction": "terminating" if terminating else "originating",
            "start": f"{from_ms(start_ms):%Y-%m-%dT%H:%M:%SZ}",
            "seconds": min(int(draw.expovariate(1 / 240)), 7200),
            "calling": far if terminating else near,
            "called": near if terminating else far,
            "end_office": office,
            "route": "tandem" if draw.random() < 0.3 else "direct",
        }


def as_a_switch_writes(call: Record) -> Record:
    """With trunk groups, from which config.toml tells its customer, direction, route and end office again."""
    is_shared = call["route"] == "tandem"
    groups = ["2001" if is_shared else _GROUPS[str(call["customer"])], "LINES"]
    trunk_in, trunk_out = groups if call["direction"] == "terminating" else reversed(groups)
    whose = {"trunk_in": trunk_in, "trunk_out": trunk_out, "cic": call["customer"] if is_shared else ""}
    rest = {name: call[name] for name in ("start", "seconds", "calling", "called")}
    return {"id": call["id"], "switch": call["switch"], **whose, **rest}


def is_made_up(message: object) -> bool:
    """Whether a message of a CDR topic holds only these calls."""
    return isinstance(message, bytes) and all(map(_MADE_UP.fullmatch, message.split(b"\n")))


def report(name: str, factor: str, customer: str, state: str, percent: int, received: date, **more: object) -> Record:
    record = {"id": name, "factor": factor, "customer": customer, "state": state, "percent": percent}
    return {field: str(value) for field, value in (record | {"received": received} | more).items() if value != ""}


def opening_factors(month: date) -> list[Record]:
    """What is on file as the month begins. Ids hold the month, so that a later run conflicts with no earlier one."""
    before = add_months(month, -1)
    # The 21st is outside every update window of Ohio's tariff.
    too_late = before + timedelta(20)
    return [
        report(f"477-{before:%Y-%m}", "pvu_company", "", "NY", 10, before, basis="form_477"),
        report(f"piu-{before:%Y-%m}", "piu", "0288", "NY", 42, before),
        report(f"piu-{before:%Y-%m}", "piu", "0222", "NY", 65, before),
        report(f"pvu-{before:%Y-%m}", "pvu_customer", "0333", "NY", 20, before, basis="traffic_study"),
        report(f"pvu-{before:%Y-%m}", "pvu_customer", "0222", "OH", 35, too_late),
    ]
