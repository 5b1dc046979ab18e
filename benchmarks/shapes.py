"""The same calls as other senders write them. Each shape bills to the cent what the plain records do."""

from collections.abc import Callable
from datetime import datetime
from itertools import cycle
from zoneinfo import ZoneInfo

import orjson

ZONES = {"NY": "America/New_York", "OH": "America/New_York", "IL": "America/Chicago"}

_NAMES = ("WIRELESS CALLER", "SMITH JOHN", "ACME SUPPLY CO", "UNAVAILABLE", "GARCIA MARIA", "CITY HOSPITAL")
# Wrong in the ways that stop a decoder, and in those that only a field's own check finds.
_DAMAGE = (
    lambda cdr: cdr[:-20],
    lambda cdr: cdr.replace(b'"seconds":', b'"seconds":-1'),
    lambda cdr: cdr.replace(b'"start":"2026-', b'"start":"2026-1'),
    lambda cdr: cdr.replace(b'"customer":', b'"customer":[],"carrier":'),
    lambda cdr: cdr.replace(b'inating"', b'"'),
)


def _local(record: dict) -> str:
    return f"{datetime.fromisoformat(record['start']).astimezone(ZoneInfo(ZONES[record['switch'][:2]])):%F %T}"


def _sip(cdrs: list[bytes]) -> list[bytes]:
    """Local times, SIP addresses with display names, and eight fields that aren't ours."""
    written = []
    for cdr, name in zip(cdrs, cycle(_NAMES)):
        record = orjson.loads(cdr)
        record["start"] = _local(record)
        for field, host in (("calling", "sbc1.carrier.example"), ("called", "10.20.30.40:5060")):
            user = f"+1{record[field]}" if record[field] else "anonymous"
            record[field] = f'"{name}" <sip:{user}@{host};user=phone>'
        others = {"call_id": f"{record['id']}@10.20.30.40", "codec": "PCMU", "cause": 16, "sip_code": 200}
        others |= {"pdd_ms": 1240, "mos": 4.2, "src_ip": "192.0.2.17", "released_by": "caller"}
        written.append(orjson.dumps(record | others))
    return written


def _with_bad_ones(cdrs: list[bytes]) -> list[bytes]:
    """A damaged copy after every hundredth."""
    written = []
    for first, damage in zip(range(0, len(cdrs), 100), cycle(_DAMAGE)):
        written += cdrs[first : first + 100]
        written += map(damage, cdrs[first + 99 : first + 100])
    return written


def _non_ascii(cdrs: list[bytes]) -> list[bytes]:
    return [cdr.replace(b'1","customer"', '1 Peñasco","name":"José Muñoz","customer"'.encode()) for cdr in cdrs]


def _csv(cdrs: list[bytes]) -> list[bytes]:
    return [",".join(map(str, orjson.loads(cdr).values())).encode() for cdr in cdrs]


def _asterisk(cdrs: list[bytes]) -> list[bytes]:
    """Master.csv. The columns that a dial plan can set carry what only we need."""
    written = []
    for serial, cdr in enumerate(map(orjson.loads, cdrs)):
        start, channel = _local(cdr), f"PJSIP/trunk-{cdr['id'][:8]}"
        cells = (cdr["customer"], cdr["calling"], cdr["called"], cdr["direction"], f'""NAME"" <{cdr["calling"]}>')
        cells += (channel, f"PJSIP/line-{cdr['id'][8:]}", "Dial", f"PJSIP/{cdr['called']}@line,60", start, start, start)
        uniqueid = f"{int(datetime.fromisoformat(cdr['start']).timestamp())}.{serial}"
        rest = ("ANSWERED", cdr["route"], uniqueid, cdr["end_office"])
        quoted = ['"' + '","'.join(each) + '"' for each in (cells, rest)]
        written.append(f"{quoted[0]},{int(cdr['seconds']) + 6},{cdr['seconds']},{quoted[1]}".encode())
    return written


def _flood(cdrs: list[bytes]) -> list[bytes]:
    """Each call has a made-up customer of its own. Its bills aren't the plain records'."""
    return [orjson.dumps(cdr | {"customer": f"X{cdr['id']}"}) for cdr in map(orjson.loads, cdrs)]


_ASTERISK_COLUMNS = ("customer=accountcode", "direction=dcontext", "route=amaflags", "end_office=userfield")
# For the shapes that are only files: the first line, and the options of `rate`.
FILES = {
    "csv": (b"id,switch,customer,direction,start,seconds,calling,called,end_office,route\n", []),
    "asterisk": (b"", [f"--column={pair}" for pair in _ASTERISK_COLUMNS]),
}
SHAPES: dict[str, Callable[[list[bytes]], list[bytes]]] = {
    "plain": lambda cdrs: cdrs,
    "sip": _sip,
    "bad": _with_bad_ones,
    "non_ascii": _non_ascii,
    "flood": _flood,
    "csv": _csv,
    "asterisk": _asterisk,
}
