"""The wall clock. models/ has none, and is told the time."""

import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def now_text() -> str:
    """The time in UTC, to the second, as RFC 3339."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
