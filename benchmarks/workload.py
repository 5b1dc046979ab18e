"""Seeded traffic: customers of Zipf sizes, across end offices in three states."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product

import numpy as np

from .shapes import OFFICES, SHAPES, SHARED_GROUP, office_prefix, trunk_group

STATES = {
    "NY": ("tw-telecom-ny", "America/New_York", (212, 315, 518, 716)),
    "OH": ("citizens", "America/New_York", (216, 419, 513, 614)),
    "IL": ("onvoy-ny", "America/Chicago", (217, 309, 312, 618)),
}
ELSEWHERE = (201, 303, 404, 415, 617, 713)
BLOCK = 100_000

RATES = """
rates = [
  {element = "local_switching", effective = 2012-01-01, interstate = "0.0021", intrastate = "0.0124"},
  {element = "transport", effective = 2012-01-01, unit = "minute_mile", interstate = "0.00004", intrastate = "0.00015"},
  {element = "tandem", effective = 2012-01-01, route = "tandem", interstate = "0.0016", intrastate = "0.0031"},
  {element = "query", effective = 2012-01-01, unit = "query", interstate = "0.0002", intrastate = "0.0039"},
]
"""


@dataclass(frozen=True)
class Workload:
    """`offices` is for each state. If `even`, calls cover every split alike instead of by Zipf's law.

    `shape` names how the records are written, in shapes.py.
    """

    calls: int
    customers: int = 50
    offices: int = OFFICES
    months: int = 1
    even: bool = False
    shuffled: bool = False
    repeats_percent: int = 0
    seed: int = 1
    shape: str = "plain"

    @property
    def splits(self) -> int:
        return self.customers * self.offices * len(STATES) * self.months

    @property
    def records(self) -> int:
        return self.calls + self.calls * (self.repeats_percent + (self.shape == "bad")) // 100

    def config(self) -> str:
        text, has_trunks = "", self.shape in ("raw", "emi")
        for number, (state, (rules, zone, areas)) in enumerate(STATES.items()):
            text += f'[states.{state}]\nrules = "{rules}"\ntimezone = "{zone}"{RATES}'
            for office in range(self.offices):
                text += f'[end_offices.{state}EO{office:04d}DS0]\nstate = "{state}"\nmiles = {3 + office % 30}\n'
                if has_trunks:
                    text += f'prefixes = ["{office_prefix(areas[office % 4], number * OFFICES + office)}"]\n'
        return text + self._trunk_groups() * has_trunks

    def _trunk_groups(self) -> str:
        rows = ['name = "LINES"\naccess = false', f'name = "{SHARED_GROUP}"\nroute = "tandem"']
        for customer, office in product(range(100, 100 + self.customers), range(len(STATES) * OFFICES)):
            rows.append(f"name = {trunk_group(customer, office)}\ncustomer = {customer}")
        return "".join(f"[[trunk_groups]]\n{row}\n" for row in rows)

    def factors(self) -> list[dict[str, object]]:
        events: list[dict[str, object]] = []
        for state in STATES:
            common = {"state": state, "received": "2025-01-05"}
            events.append({"id": "company", "factor": "pvu_company", "percent": 10, **common})
            for number in range(self.customers):
                for factor, percent in (("piu", 30 + number % 41), ("pvu_customer", 5 + number % 53)):
                    events.append(
                        {"id": factor, "factor": factor, "customer": 100 + number, "percent": percent, **common}
                    )
        return events

    def blocks(self) -> Iterator[tuple[list[bytes], np.ndarray]]:
        """The CDRs as JSON, a block at a time, with the milliseconds that they add by evidence."""
        if not (self.shuffled or self.repeats_percent):
            yield from map(self._block, range(0, self.calls, BLOCK))
            return
        blocks = [self._block(first) for first in range(0, self.calls, BLOCK)]
        cdrs = [cdr for block, _ in blocks for cdr in block]
        draw = np.random.default_rng(self.seed)
        order = np.append(np.arange(self.calls), draw.integers(self.calls, size=self.records - self.calls))
        order = draw.permutation(order) if self.shuffled else np.sort(order)
        totals_ms = sum(ms for _, ms in blocks)
        for first in range(0, len(order), BLOCK):
            yield [cdrs[at] for at in order[first : first + BLOCK].tolist()], totals_ms * (first == 0)

    def _starts(self, serials: np.ndarray) -> np.ndarray:
        """In order, and inside March 2026 in every state; or on the 15th of each month up to it."""
        if self.months > 1:
            months = np.datetime64("2026-03") - (self.months - 1) + serials * self.months // self.calls
            return months.astype("datetime64[s]") + 14 * 86_400 + serials % 86_400
        first = int(datetime(2026, 3, 1, 6, tzinfo=UTC).timestamp())
        return (first + serials * (30 * 86_400 + 21 * 3_600) // self.calls).astype("datetime64[s]")

    def _block(self, first: int) -> tuple[list[bytes], np.ndarray]:
        serials = np.arange(first, min(first + BLOCK, self.calls))
        count, draw = len(serials), np.random.default_rng([self.seed, first])
        if self.even:
            shape = (self.customers, len(STATES), self.offices)
            customer, state, office = np.unravel_index(serials % np.prod(shape), shape)
        else:
            sizes = 1 / np.arange(1, self.customers + 1)
            customer = draw.choice(self.customers, count, p=sizes / sizes.sum())
            state, office = draw.integers(len(STATES), size=count), draw.integers(self.offices, size=count)
        terminating, tandem = draw.random(count) < 0.65, draw.random(count) < 0.2
        evidence = draw.choice(3, count, p=[0.42, 0.5, 0.08])
        areas = np.array([codes for _, _, codes in STATES.values()])
        near = areas[state, office % 4] * 10**7 + draw.integers(2_000_000, 10**7, size=count)
        far_area = np.choose(evidence, [draw.choice(ELSEWHERE, count), areas[state, draw.integers(4, size=count)], 800])
        far = (far_area * 10**7 + draw.integers(2_000_000, 10**7, size=count)).astype(str)
        far[terminating & (evidence == 2)] = ""
        tenths = np.minimum(draw.exponential(1_800, count), 72_000).astype(np.int64)
        names = np.array(list(STATES))[state]
        columns = (
            draw.integers(2**62, size=count),
            names,
            customer + 100,
            terminating,
            self._starts(serials).astype(str),
        )
        cdrs = [
            (
                f'{{"id":"{id:016x}","switch":"{name}1","customer":"{cic:04d}",'
                f'"direction":"{"terminating" if inward else "originating"}","start":"{start}Z",'
                f'"seconds":{length // 10}.{length % 10},"calling":"{other if inward else ours}",'
                f'"called":"{ours if inward else other}","end_office":"{name}EO{number:04d}DS0",'
                f'"route":"{"tandem" if via_tandem else "direct"}"}}'
            ).encode()
            for id, name, cic, inward, start, length, ours, other, number, via_tandem in zip(
                *(column.tolist() for column in (*columns, tenths, near, far, office, tandem)), strict=True
            )
        ]
        return SHAPES[self.shape](cdrs), np.array([tenths[evidence == kind].sum() * 100 for kind in range(3)])
