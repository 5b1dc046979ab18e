"""A commit writes only the windows that changed, and prices only their lines."""

import random
from unittest.mock import patch

import pytest

from models.ledger.progress import table_at_odds
from models.rating import pricer
from models.rating.config_check import ConfigCheck
from models.rating.patches import PATCH_SUFFIX
from models.rating.priced_lines import PricedLines
from models.rating.windows import WINDOW
from models.tariff.config_file import parse_config
from models.values.errors import ConfigError
from streams.store.rocks import PartitionStore
from tests.models.ledger.test_periods import Desk
from tests.support.records import CONFIG, cdr, factor, figures, rate


def on(day, name="", **fields):
    return cdr(f"{day}{name}", start=f"2026-03-{day:02}T15:00:00Z", **fields)


MONTH = [on(day, route, route=route) for day in range(2, 30) for route in ("direct", "tandem")]


class LoggedDesk(Desk):
    def __init__(self, folder, **options):
        self.windows_log = []
        super().__init__(folder, **options)

    def apply(self, commit):
        self.windows_log += commit.changes["windows"]
        return super().apply(commit)


@pytest.fixture
def desk(tmp_path):
    desk = LoggedDesk(tmp_path / "store", lately=PricedLines())
    yield desk
    desk.store.close()


def test_a_call_writes_one_window_and_prices_one_line(desk):
    desk.send(MONTH)
    with patch.object(pricer, "price_line", wraps=pricer.price_line) as price_line:
        billing = desk.send([on(29, "new")])
    assert [len(value) for _, value in desk.last.changes["windows"]] == [1 + WINDOW.itemsize]
    assert (price_line.call_count, len(billing[0]["lines"])) == (1, 2)
    assert figures(billing) == figures(rate([*MONTH, on(29, "new")]).splits)


def test_no_line_outlives_its_factors_or_rates(desk):
    desk.send(MONTH)
    assert figures(desk.send(factors=[factor()])) == figures(rate(MONTH, [factor()]).splits)
    dearer = CONFIG.replace("0.011500", "0.02")
    assert figures(desk.restart(dearer)) == figures(rate(MONTH, [factor()], dearer).splits)


def test_the_lines_that_are_kept_are_bounded():
    lately, terms = PricedLines(10_000), object()
    for number in range(100):
        lately.keep(b"%d" % number, terms, {0: number}, 1_100)
    assert [number for number in range(100) if lately.take(b"%d" % number, terms)] == [95, 96, 97, 98, 99]


@pytest.mark.parametrize("seed", range(6))
def test_a_store_comes_to_the_same_wherever_compaction_and_its_own_reading_stopped(desk, tmp_path, seed):
    draw, sent, billing = random.Random(seed), list(MONTH), desk.send(MONTH)
    for number in range(120):
        fresh = on(draw.randrange(1, 32), str(number), end_office=draw.choice(["ALBYNYSSDS0"] * 4 + ["X"]))
        sent.append(draw.choice([fresh, fresh, draw.choice(sent) | {"void": True}, draw.choice(sent) | {"seconds": 5}]))
        billing += desk.send(sent[-1:])
        assert table_at_odds(desk.store.tables) is None
    assert figures(billing) == figures(rate(sent).splits)
    log = desk.windows_log
    assert 20 < sum(key.endswith(PATCH_SUFFIX) for key, _ in log) < len(log) - 10

    for trial in range(10):
        read, compacted = sorted(draw.randrange(len(log) + 1) for _ in "ab")
        last = {key: at for at, (key, _) in enumerate(log[:compacted])}
        rest = [change for at, change in enumerate(log) if at >= read and (at >= compacted or last[change[0]] == at)]
        store, step = PartitionStore(tmp_path / str(trial)), draw.choice([1, 7, 1000])
        for changes in (log[:read], *(rest[at : at + step] for at in range(0, len(rest), step))):
            store.by_name["windows"].apply(changes)
        assert list(store.tables.windows.items()) == list(desk.store.tables.windows.items())
        store.close()


@pytest.mark.parametrize("is_voided", [False, True])
def test_a_configuration_must_price_a_window_that_only_a_patch_has(desk, is_voided):
    for calls in (MONTH, [on(1)], [on(1, void=is_voided)]):
        desk.send(calls)
    check = ConfigCheck(parse_config(CONFIG.replace("2011-01-01", "2026-03-02").encode()))
    for key, record in desk.windows_log:
        check.add_windows([key], [record])
    if is_voided:
        check.require_sound()
    else:
        with pytest.raises(ConfigError, match="in force on 2026-03-01"):
            check.require_sound()
