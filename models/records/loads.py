"""The message of the loads topic: one file of CDRs, published once."""

import msgspec

from .field_types import Thousandths


class Load(msgspec.Struct, frozen=True, kw_only=True):
    """It is recorded before its CDRs are sent, and again with `is_whole` once they all were.

    `records` were sent and `rejected` were not. `seconds` and the days are of the calls that were sent.
    """

    id: str
    file: str
    sha256: str
    size: int
    options: list[str]
    records: int
    rejected: int
    seconds: Thousandths
    first_day: str
    last_day: str
    by: str
    at: str
    is_whole: bool = False
    gunzipped_sha256: str = ""
    config_hash: str = ""


decode_load = msgspec.json.Decoder(Load).decode
