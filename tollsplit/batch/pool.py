"""Meters the pieces of CDR files in order, on several cores once there is enough to repay starting them."""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import click

from models.meter.meter import Meter, Metered
from models.records.messages import Records
from models.tariff.config import Config

from ..readers import JsonLines

Piece = Records | JsonLines

POOL_FROM_BYTES = 32 * 2**20
_RECORD_BYTES = 200
# The ledger is one process, and can't keep up with more.
_MOST_PROCESSES = 3
# Enough for the others to go on while this process keeps the books.
_PIECES_AHEAD = 48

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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for piece in remaining:
        if cores > 1 and max(seen_bytes, size or 0) >= POOL_FROM_BYTES:
            yield from _in_pool(config, chain([piece], remaining), now_ms, min(cores, _MOST_PROCESSES))
            return
        seen_bytes += len(piece.content) if isinstance(piece, JsonLines) else len(piece.texts) * _RECORD_BYTES
        yield meter_piece(meter, piece, now_ms)


def _in_pool(config: Config, pieces: Iterable[Piece], now_ms: int, processes: int) -> Iterator[Metered]:
    # Forking saves importing everything again, and is safe on Linux: the others never touch RocksDB or the terminal.
    context = multiprocessing.get_context("fork") if sys.platform == "linux" else multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(processes, context, _start, (config,))
    in_flight = deque[Future[Path]]()
    # Both ways go by file: the pool's pipe takes 64 KiB at a time, and waits for this process's turn after each.
    folder = tempfile.TemporaryDirectory(prefix="tollsplit-")
    try:
        for number, piece in enumerate(pieces):
            file = _put(piece, Path(folder.name, str(number)))
            with _interrupts_held():
                in_flight.append(pool.submit(_meter_in_pool, file, now_ms))
            if len(in_flight) > _PIECES_AHEAD:
                yield _take(in_flight.popleft().result())
        while in_flight:
            yield _take(in_flight.popleft().result())
    except BrokenProcessPool:
        raise click.ClickException("A process that read CDRs was killed, perhaps for want of memory.") from None
    finally:
        pool.shutdown(cancel_futures=True)
        folder.cleanup()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Holds back Ctrl-C. A process started meanwhile never sees Ctrl-C, even while it imports. It is ours to stop."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start(config: Config) -> None:
    global _meter
    _meter = Meter(config)
    # All wait for the books, so their process has the first claim on a core.
    os.nice(5)
    # A forked process would otherwise run its parent's handler, and tidy away its parent's files.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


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
