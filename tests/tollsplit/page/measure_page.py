"""Times the page with 100,000 splits: python -m tests.tollsplit.page.measure_page HOST:PORT"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.support.desk import COMPANY, TWO_STATES
from tests.support.kafka import Rig, wait_for
from tests.support.records import TOLL_FREE, cdr, factor, rate
from tests.support.serving import bill, delete_topics, serving

SPLITS, LARGEST, OTHERS = 100_000, 20_000, 400


def splits():
    kinds = [{}, {"direction": "originating"}, {"direction": "originating", "called": TOLL_FREE}]
    calls = [
        cdr(f"{at}{route}", route=route, **kind) for at, kind in enumerate(kinds) for route in ("direct", "tandem")
    ]
    [split] = rate(calls, [factor(), COMPANY], TWO_STATES).splits
    for number in range(SPLITS):
        yield split | {"customer": f"{0 if number < LARGEST else 1 + number % OTHERS:04}", "end_office": f"EO{number}"}


def milliseconds(server, path):
    start = time.perf_counter()
    server.get(path)
    return (time.perf_counter() - start) * 1000


def main(broker):
    with tempfile.TemporaryDirectory() as folder, Rig(broker, Path(folder), partitions=8) as rig:
        bill(rig, splits())
        with serving(*rig.arguments) as server:
            start, meanwhile = time.perf_counter(), []
            wait_for(lambda: meanwhile.append(milliseconds(server, "/")) or server.get("/healthz") == "live\n")
            print(f"caught up in {time.perf_counter() - start:.1f} s")
            print(f"/ meanwhile: median {statistics.median(meanwhile):.0f} ms, worst {max(meanwhile):.0f} ms")
            for path in ("/", "/customer?code=0001", "/customer?code=0000", "/split?key=0000|NY|2026-03|EO7"):
                print(f"{path}: median {statistics.median(milliseconds(server, path) for _ in range(21)):.0f} ms")
            print(re.search(r"VmHWM.*", Path(f"/proc/{server.process.pid}/status").read_text())[0])
        delete_topics(rig)


if __name__ == "__main__":
    main(sys.argv[1])
