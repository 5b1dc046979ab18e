"""The wall clock. models/ has none, and is told the time."""

import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000
