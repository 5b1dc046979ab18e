"""Meters the pieces of CDR files in order, on several cores once there is enough to repay starting them."""

import multiprocessing
import os
import pickle
import sys
import tempfile
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import click

from models.meter.meter import Meter, Metered
from models.records.messages import Records
from models.tariff.config import Config

from ..console.helpers import become_helper, cores, interrupts_held
from ..readers import JsonLines

Piece = Records | JsonLines
T = TypeVar("T")

POOL_FROM_BYTES = 32 * 2**20
_RECORD_BYTES = 200
# The ledger is one process, and can't keep up with more.
_MOST_PROCESSES = 3
# Enough for the others to go on while this process keeps the books.
_PIECES_AHEAD = 48
# Once the others have so many still to do, this process meters the next itself.
_PIECES_WAITING = 32
# The reading thread waits this long for the GIL after each of Arrow's many short steps.
_SWITCH_INTERVAL_S = 0.0002

_meter: Meter


def meter_piece(meter: Meter, piece: Piece, now_ms: int) -> Metered:
    if isinstance(piece, Records):
        return meter.read_cdrs(piece, now_ms)
    if not piece.has_options:
        # Respelling touches only what is invalid as written, so clean lines are spared even the search for it.
        metered = meter.read_cdrs(piece.as_written(), now_ms)
        if not (any(reject.fault.reason == "invalid" for reject in metered.rejects) and piece.has_odd_spellings):
            return metered
    return meter.read_cdrs(piece.records(), now_ms)


def meter_all(config: Config, pieces: Iterable[Piece], now_ms: int, size: int | None) -> Generator[Metered, None, None]:
    """Each piece, metered.

    `size` is the files' size in bytes, if known. Close the generator to be sure that its processes are gone.
    """
    meter, remaining, seen_bytes = Meter(config), iter(pieces), 0
    for piece in remaining:
        if cores() > 1 and max(seen_bytes, size or 0) >= POOL_FROM_BYTES:
            # A thread that waits on a pipe can't be stopped, and JSON Lines leave it nothing to do.
            in_thread = size is not None and isinstance(piece, Records)
            yield from _in_pool(config, meter, chain([piece], remaining), now_ms, in_thread)
            return
        seen_bytes += len(piece.content) if isinstance(piece, JsonLines) else len(piece.texts) * _RECORD_BYTES
        yield meter_piece(meter, piece, now_ms)


def _in_pool(config: Config, meter: Meter, pieces: Iterable[Piece], now_ms: int, in_thread: bool) -> Iterator[Metered]:
    # Forking saves importing everything again, and is safe on Linux: the others never touch RocksDB or the terminal.
    context = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(cores() - 1, _MOST_PROCESSES), context, _start, (config,))
    # Both ways go by file: the pool's pipe takes 64 KiB at a time, and waits for this process's turn after each.
    folder = tempfile.TemporaryDirectory(prefix="tollsplit-")

    def hand_on() -> Iterator[SimpleQueue[Future[Path]] | Metered]:
        waiting: set[Future[Path]] = set()
        for number, piece in enumerate(pieces):
            if len(waiting) >= _PIECES_WAITING and not in_thread:
                yield meter_piece(meter, piece, now_ms)
                continue
            file = _put(piece, Path(folder.name, str(number)))
            # Ctrl-C inside an unfinished future can leave its lock held, and the pool could then never shut down.
            finished: SimpleQueue[Future[Path]] = SimpleQueue()
            with interrupts_held():
                waiting.add(metering := pool.submit(_meter_in_pool, file, now_ms))
                metering.add_done_callback(waiting.discard)
                metering.add_done_callback(finished.put)
            yield finished

    try:
        with closing(_ahead(hand_on(), in_thread=in_thread)) as in_flight:
            for metering in in_flight:
                yield _take(metering.get().result()) if isinstance(metering, SimpleQueue) else metering
    except BrokenProcessPool:
        raise click.ClickException("A process that read CDRs was killed, perhaps for want of memory.") from None
    finally:
        pool.shutdown(cancel_futures=True)
        folder.cleanup()


def _ahead(items: Iterator[T], *, in_thread: bool) -> Generator[T, None, None]:
    """The items, made well before they are wanted. Arrow frees the GIL, so a thread can cut tables beside the books."""
    # The first are made here, since it isn't safe to fork beside a thread.
    made = deque(islice(items, 1 if in_thread else _PIECES_AHEAD))
    if not in_thread:
        while made:
            made += islice(items, 1)
            yield made.popleft()
        return
    reading, switch_interval_s = ThreadPoolExecutor(1), sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    try:
        with interrupts_held():
            coming = deque(reading.submit(list, islice(items, 1)) for _ in range(_PIECES_AHEAD))
        while made:
            yield made.pop()
            coming.append(reading.submit(list, islice(items, 1)))
            made += coming.popleft().result()
    finally:
        reading.shutdown(cancel_futures=True)
        sys.setswitchinterval(switch_interval_s)


def _start(config: Config) -> None:
    global _meter
    _meter = Meter(config)
    # All wait for the books, so their process has the first claim on a core.
    os.nice(5)
    become_helper()


def _meter_in_pool(file: Path, now_ms: int) -> Path:
    return _put(meter_piece(_meter, _take(file), now_ms), file)


def _put(content: Piece | Metered, file: Path) -> Path:
    with file.open("wb") as written:
        pickle.dump(content, written, pickle.HIGHEST_PROTOCOL)
    return file


def _take(file: Path) -> Any:
    with file.open("rb") as written:
        content = pickle.load(written)
    file.unlink()
    return content
