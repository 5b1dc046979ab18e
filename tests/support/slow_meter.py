"""Runs tollsplit with a meter that takes seconds over each slice, as it does over a flood of odd records."""

import time

from models.meter.meter import Meter
from tollsplit.cli import main

read_cdrs = Meter.read_cdrs


def read_slowly(*arguments):
    time.sleep(5)
    return read_cdrs(*arguments)


if __name__ == "__main__":
    Meter.read_cdrs = read_slowly
    main()
