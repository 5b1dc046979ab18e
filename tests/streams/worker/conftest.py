import random

import pytest

from tests.support.records import rate
from tests.support.worlds import world

# A dead worker's partitions then move in seconds.
QUICK = ("--session-timeout", 3)


class Flow:
    """Seeded traffic sent a part at a time, with repeats of earlier parts."""

    def __init__(self, rig, seed=4):
        self.rig = rig
        self.config, self._cdrs, self._factors = world(seed, calls=4000, factors=120)
        self.cdrs, self.factors = [], []
        self._draw = random.Random(seed)
        self._draw.shuffle(self._cdrs)
        rig.config_file.write_text(self.config)

    def take(self, count=200):
        part = self._cdrs[len(self.cdrs) : len(self.cdrs) + count]
        assert part
        repeats = self._draw.sample(self.cdrs, min(len(self.cdrs), 20))
        self.cdrs += part
        return part + repeats

    def send(self, count=200, factors=4):
        self.rig.send("cdrs", self.take(count))
        events = self._factors[len(self.factors) : len(self.factors) + factors]
        self.factors += events
        self.rig.send("factors", events)

    def assert_billed(self):
        self.rig.assert_bills(rate(self.cdrs, self.factors, self.config).splits)
        decided = [decision["id"] for decision in self.rig.messages("decisions") if "id" in decision]
        assert sorted(decided) == sorted(factor["id"] for factor in self.factors)


@pytest.fixture
def flow(rig):
    return Flow(rig)
