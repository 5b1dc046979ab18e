"""The same calls as other senders write them. Each shape bills to the cent what the plain records do."""

import re
from collections.abc import Callable
from datetime import datetime
from itertools import cycle
from zoneinfo import ZoneInfo

import orjson

ZONES = {"NY": "America/New_York", "OH": "America/New_York", "IL": "America/Chicago"}

OFFICES, SHARED_GROUP = 40, "9999"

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


def trunk_group(customer: int, office: int) -> int:
    """Each customer has a direct group to each end office."""
    return 1 + (customer - 100) * len(ZONES) * OFFICES + office


def _office_number(record: dict) -> int:
    return list(ZONES).index(record["switch"][:2]) * OFFICES + int(record["end_office"][4:8])


def office_prefix(area: int | str, office: int) -> str:
    return f"{area}{200 + office}"


def _as_switched(record: dict) -> tuple[str, str, dict[str, str]]:
    """Its access trunk group, its CIC if that group is shared, and its numbers, of which ours shows its end office."""
    ours, office = "called" if record["direction"] == "terminating" else "calling", _office_number(record)
    numbers = {name: record[name] for name in ("calling", "called")}
    numbers[ours] = office_prefix(numbers[ours][:3], office) + numbers[ours][6:]
    if record["route"] == "tandem":
        return SHARED_GROUP, record["customer"], numbers
    return f"{trunk_group(int(record['customer']), office):04}", "", numbers


def _raw(cdrs: list[bytes]) -> list[bytes]:
    """With trunk groups, and no customer, direction, route or end office."""
    written = []
    for record in map(orjson.loads, cdrs):
        group, cic, numbers = _as_switched(record)
        trunks = (group, "LINES") if record["direction"] == "terminating" else ("LINES", group)
        kept = {name: record[name] for name in ("id", "switch", "start", "seconds")}
        written.append(orjson.dumps(kept | numbers | {"trunk_in": trunks[0], "trunk_out": trunks[1], "cic": cic}))
    return written


def _emi(cdrs: list[bytes]) -> list[bytes]:
    written = []
    for record in map(orjson.loads, cdrs):
        (group, cic, numbers), start = _as_switched(record), re.sub("[-: ]", "", _local(record))
        minutes, tenths = divmod(round(record["seconds"] * 10), 600)
        way, calling = 1 + (record["direction"] == "terminating"), numbers["calling"]
        line = f"110101{start[2:8]}{len(calling):02}{calling:0>10}00010{numbers['called']}{way}{group}0{cic:0>4}0"
        line += f"{int(record['route'] == 'tandem')}000{start[8:]}{minutes:04}{tenths:03}"
        written.append(line.ljust(210, "0").encode())
    return written


def _flood(cdrs: list[bytes]) -> list[bytes]:
    """Each call has a made-up customer of its own. Its bills aren't the plain records'."""
    return [orjson.dumps(cdr | {"customer": f"X{cdr['id']}"}) for cdr in map(orjson.loads, cdrs)]


_ASTERISK_COLUMNS = ("customer=accountcode", "direction=dcontext", "route=amaflags", "end_office=userfield")
# For the shapes that are only files: the first line, and the options of `rate`.
FILES = {
    "csv": (b"id,switch,customer,direction,start,seconds,calling,called,end_office,route\n", []),
    "emi": (b"", []),
    "asterisk": (b"", [f"--column={pair}" for pair in _ASTERISK_COLUMNS]),
}
SHAPES: dict[str, Callable[[list[bytes]], list[bytes]]] = {
    "plain": lambda cdrs: cdrs,
    "sip": _sip,
    "bad": _with_bad_ones,
    "non_ascii": _non_ascii,
    "raw": _raw,
    "emi": _emi,
    "flood": _flood,
    "csv": _csv,
    "asterisk": _asterisk,
}
