"""The worker's log: one line for each event that matters."""

import logging
import re
import sys
from datetime import UTC, datetime

import msgspec

from .terminal import printable

# Our own messages quote no call, but the text of an unforeseen exception might.
_LIKE_A_PHONE_NUMBER = re.compile(r"[0-9](?:[ ().-]{0,2}[0-9]){6,}")


class _Lines(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        message = printable(record.getMessage())
        trace = {"traceback": _masked(self.formatException(record.exc_info))} if record.exc_info else {}
        if self._as_json:
            event = {"time": when, "level": record.levelname.lower(), "logger": record.name, "message": message}
            return msgspec.json.encode(event | trace).decode()
        return "\n".join([f"{when} {record.levelname:<7} {message}", *trace.values()])


def _masked(traceback: str) -> str:
    return "\n".join(printable(_LIKE_A_PHONE_NUMBER.sub("[number]", line)) for line in traceback.split("\n"))


def quiet_libraries() -> None:
    """Silences the libraries' loggers.

    They log each retry of a fault that tollsplit reports once, and at debug level whole records.
    """
    for name in ("aiokafka", "faust", "mode", "asyncio", "aiohttp", "streams.app", "streams.store.tables"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def start_logging(log_format: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines(log_format == "json"))
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    quiet_libraries()
