"""Times the page with 100,000 splits that a worker has rated: python -m tests.tollsplit.page.measure_page HOST:PORT"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.support.desk import COMPANY, MORE_RATES
from tests.support.kafka import Rig, wait_for
from tests.support.records import TOLL_FREE, cdr, factor, state
from tests.support.serving import serving
from tests.support.workbench import Visit, logged_in, workbench

SPLITS, LARGEST, OTHERS = 100_000, 20_000, 400
CONFIG = state() + MORE_RATES.replace('unit = "minute_mile"', "")
VIEWS = ("/", "/customer?code=0001", "/customer?code=0000", "/split?key=0000|NY|2026-03|EO7")


def calls_of(number):
    """Six lines, each on a day of its own."""
    whose = {"customer": f"{0 if number < LARGEST else 1 + number % OTHERS:04}", "end_office": f"EO{number}"}
    kinds = [{}, {"direction": "originating"}, {"direction": "originating", "called": TOLL_FREE}]
    for at, kind in enumerate(kind | {"route": route} for kind in kinds for route in ("direct", "tandem")):
        yield cdr(f"{number}-{at}", state="NY", start=f"2026-03-{1 + (number + at) % 31:02}T17:00:00Z", **whose, **kind)


def milliseconds(visit, path):
    start = time.perf_counter()
    assert visit.ask(path).status == 200
    return (time.perf_counter() - start) * 1000


def measure(server, visit, slow_views=()):
    def is_ready(path):
        return not re.search('id="pending"|Still reading|Working it out', visit.ask(path).text)

    start, meanwhile = time.perf_counter(), []
    wait_for(
        lambda: meanwhile.append(milliseconds(visit, "/")) or (server.get("/healthz") == "live\n" and is_ready("/"))
    )
    print(f"caught up in {time.perf_counter() - start:.1f} s")
    print(f"/ meanwhile: median {statistics.median(meanwhile):.0f} ms, worst {max(meanwhile):.0f} ms")
    for path in (*VIEWS, *slow_views):
        start = time.perf_counter()
        wait_for(lambda path=path: is_ready(path))
        first = f"ready in {time.perf_counter() - start:.1f} s, then " * (path in slow_views)
        print(f"{path}: {first}median {statistics.median(milliseconds(visit, path) for _ in range(21)):.0f} ms")
    print(re.search(r"VmHWM.*", Path(f"/proc/{server.process.pid}/status").read_text())[0])


def main(broker):
    with tempfile.TemporaryDirectory() as folder, Rig(broker, Path(folder), CONFIG, partitions=8) as rig:
        rig.send("factors", [factor(), COMPANY])
        rig.send("cdrs", [[call for n in range(at, at + 200) for call in calls_of(n)] for at in range(0, SPLITS, 200)])
        worker = rig.worker().wait_until_ready()
        wait_for(lambda: "stale" not in rig.tollsplit("statement", "--period", "2000-01").stderr, timeout_s=600)
        worker.stop()
        print("With no login")
        with serving(*rig.arguments) as server:
            measure(server, Visit(server))
        print("With --users")
        with workbench(rig) as server:
            measure(server, logged_in(server, "ann"), ("/days", "/in-force", "/audit"))
        rig.remove_topics()


if __name__ == "__main__":
    main(sys.argv[1])
