"""Bounds on input, each far above real use."""

from datetime import date

MESSAGE_BYTES = 16 * 2**20
RECORDS_IN_MESSAGE = 100_000
COMMAS_IN_ARRAY = 3_000_000
RECORD_BYTES = 64 * 2**10
NESTING = 256
FIELD_CHARACTERS = 256
NOTE_CHARACTERS = 2_000
CALL_SECONDS = 604_800
VERSION = 65_535
AHEAD_OF_CLOCK_MS = 24 * 3_600_000
RECEIVED_AHEAD_DAYS = 60

# Access charges began in 1984, so an earlier date is a misread one.
FIRST_DAY = date(1984, 1, 1)
LAST_DAY = date(2099, 12, 31)
