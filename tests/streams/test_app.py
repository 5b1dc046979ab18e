"""The Faust app, in this process: its tables, and how its agents take their turns."""

import asyncio
import signal
import threading
from contextlib import suppress
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from models.rating.windows import WINDOW, cut
from models.tariff.config_file import load_config
from streams.errors import BrokerError, FatalError
from streams.store.tables import LedgerTable
from streams.topics.provision import Sizing
from streams.worker import worker as worker_module
from streams.worker.tenure import Tenure
from streams.worker.turn import Turn
from streams.worker.worker import Worker, WorkerOptions
from tests.support.kafka import wait_for
from tests.support.records import cdr, factor
from tollsplit.demo.local_kafka import free_port


async def test_a_running_apps_tables_give_a_factor_and_a_window_by_key(rig, monkeypatch):
    apps, read_by_the_ledger = [], set()
    build_app, get_many, scan = worker_module.build_app, LedgerTable.get_many, LedgerTable.scan

    def noting(read):
        def noted(table, *arguments):
            read_by_the_ledger.add((table.name, threading.current_thread().name.partition("_")[0]))
            return read(table, *arguments)

        return noted

    monkeypatch.setattr(worker_module, "build_app", lambda *given: apps.append(build_app(*given)) or apps[0])
    monkeypatch.setattr(LedgerTable, "get_many", noting(get_many))
    monkeypatch.setattr(LedgerTable, "scan", noting(scan))
    # They would tune this process, and the tests after this one, as a worker's.
    for name in ("quieten_collector", "reuse_heap"):
        monkeypatch.setattr(worker_module, name, lambda: None)
    rig.send("factors", [factor()])
    rig.send("cdrs", [cdr(), cdr("a2", seconds=60)])
    options = WorkerOptions(
        rig.connection, rig.topics, Sizing(2), rig.folder / "data", "127.0.0.1", free_port(), 8, 30, 50
    )
    running = asyncio.create_task(Worker(load_config(rig.config_file), options).run())
    try:
        await asyncio.to_thread(wait_for, rig.is_drained)
        tables, key = apps[0][0].tables, b"0288|NY|2026-03|ALBYNYSSDS0"
        await asyncio.to_thread(
            wait_for, lambda: key in tables["windows"] and b"factor|0288|NY|f1" in tables["factors"]
        )

        assert msgspec.msgpack.decode(tables["factors"][b"factor|0288|NY|f1"][1:])["factor"]["percent_bp"] == 4000
        (window,) = np.frombuffer(cut(tables["windows"][key])[1], WINDOW)
        assert window["sums"].tolist() == [2, 0, 660_000, 0]
        assert {("factors", "ledger"), ("windows", "ledger")} <= read_by_the_ledger
    finally:
        signal.raise_signal(signal.SIGTERM)
        await running


async def in_a_turn(work, faults):
    """An agent that has begun a turn, and the turn."""
    turn, begun = Turn(None, [], faults.append), asyncio.Event()

    async def agent():
        with turn:
            begun.set()
            await work()
        await asyncio.sleep(0)
        return "ready for the next"

    task = asyncio.create_task(agent())
    await begun.wait()
    return task, turn


@pytest.mark.parametrize(("raised", "told"), [(KeyError, KeyError), (asyncio.CancelledError, BrokerError)])
async def test_a_fault_in_a_turn_goes_to_its_tenure_and_the_agent_lives(raised, told):
    async def fail():
        raise raised

    agent, _ = await in_a_turn(fail, faults := [])
    assert (await agent, list(map(type, faults))) == ("ready for the next", [told])


async def test_an_interrupted_turn_ends_even_if_it_swallows_a_cancellation():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    agent, turn = await in_a_turn(stubborn, faults := [])
    await turn.interrupt()
    assert (await agent, agent.cancelling(), faults) == ("ready for the next", 0, [])


async def test_an_agent_that_is_stopped_in_a_turn_stops():
    agent, turn = await in_a_turn(asyncio.Event().wait, faults := [])
    agent.cancel()
    await asyncio.wait([agent])
    assert (agent.cancelled(), turn.over.is_set(), faults) == (True, True, [])


async def test_a_fault_during_a_stop_is_raised_though_another_turn_hangs(monkeypatch):
    tenure, hanging = Tenure(None, None, set(), None), asyncio.Event()

    async def agent(work):
        tenure._turns.append(turn := Turn(None, [], tenure._end))
        with turn:
            await work()

    async def fail_once_stopping():
        await tenure.factors.stopping.wait()
        raise FatalError("a wrong bill")

    async def open_tenure(_):
        tenure.factors = SimpleNamespace(stopping=asyncio.Event())
        agents.extend(asyncio.create_task(agent(work)) for work in (hanging.wait, fail_once_stopping))
        await asyncio.sleep(0)
        tenure.finish()

    agents = []
    monkeypatch.setattr(tenure, "_open", open_tenure)
    with pytest.raises(FatalError, match="a wrong bill"):
        await asyncio.wait_for(tenure.run(), 60)
    await asyncio.gather(*agents)
