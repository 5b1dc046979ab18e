"""Settings of Python's collector and the C allocator, for work that comes in large batches."""

import contextlib
import ctypes
import gc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def quieten_collector() -> None:
    """Makes the garbage collector run seldom. The hot paths make millions of objects and no cycles."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


def reuse_heap() -> None:
    """One heap for all threads, or their peaks add up. It keeps a fetch's buffers, or the next faults them in again."""
    # Other C libraries have no such settings.
    with contextlib.suppress(AttributeError):
        for setting, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 32 * 2**20), (_M_TRIM_THRESHOLD, 64 * 2**20)):
            ctypes.CDLL(None).mallopt(setting, value)


def give_back_heap() -> None:
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
