"""A real Prometheus that scrapes a real worker."""

import json
import signal
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager
from functools import partial
from itertools import count

import yaml

from tests.deploy.files import ALERTS, PROMETHEUS, SERVICES, dashboard_rows, tool
from tests.support.kafka import wait_for
from tests.support.records import NEWARK, cdr, factor
from tollsplit.demo.local_kafka import free_port

ROWS = dashboard_rows()
FIRST_ROW = next(iter(ROWS.values()))


class Prometheus:
    def __init__(self, port):
        self._url = f"http://127.0.0.1:{port}"
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def is_up(self):
        try:
            self._opener.open(f"{self._url}/-/ready", timeout=10).close()
        except OSError:
            return False
        return True

    def get(self, route, **parameters):
        try:
            with self._opener.open(f"{self._url}/api/v1/{route}?{urllib.parse.urlencode(parameters)}") as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def values(self, query):
        found = self.get("query", query=query.replace("$__rate_interval", "1m"))["result"]
        return [float(series["value"][1]) for series in found]

    def shows(self, panel):
        return [value for target in panel["targets"] for value in self.values(target["expr"])]

    def firing(self):
        return {each["labels"]["alertname"] for each in self.get("alerts")["alerts"] if each["state"] == "firing"}


@contextmanager
def prometheus_watching(worker, folder):
    """The compose service's command line and files, with a shorter clock and the worker's address for its name."""
    program, port = tool("prometheus"), free_port()
    (job,) = PROMETHEUS["scrape_configs"]
    config = PROMETHEUS | {
        "global": dict.fromkeys(PROMETHEUS["global"], "1s"),
        "scrape_configs": [
            {"job_name": job["job_name"], "static_configs": [{"targets": [f"127.0.0.1:{worker.port}"]}]}
        ],
    }
    rules = [rule | {"for": "2s"} for rule in ALERTS]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (folder / "alerts.yml").write_text(yaml.safe_dump({"groups": [{"name": "tollsplit", "rules": rules}]}))
    arguments = [
        word.replace("=/etc/prometheus", f"={folder}").replace("=/prometheus", f"={folder}/series")
        for word in SERVICES["prometheus"]["command"]
    ]
    with subprocess.Popen([program, *arguments, f"--web.listen-address=127.0.0.1:{port}"]) as process:
        try:
            prometheus = Prometheus(port)
            wait_for(lambda: process.poll() is not None or prometheus.is_up(), "Prometheus to start")
            yield prometheus
        finally:
            process.kill()


def test_the_first_row_says_whether_billing_keeps_up_and_anything_is_rejected():
    assert {"Keeping up", "Behind by", "Rejected, last 15 min"} <= {panel["title"] for panel in FIRST_ROW}
    assert len({panel["gridPos"]["y"] for panel in FIRST_ROW}) == 1


def test_every_query_has_data_under_traffic_and_a_frozen_worker_fires_an_alert(rig):
    worker, numbers = rig.worker(), count()

    def under_traffic(condition):
        def check():
            calls = [cdr(f"c{next(numbers)}", calling=number) for number in (NEWARK, "anonymous") * 100]
            rig.send("cdrs", [[*calls, cdr(seconds=-3)]])
            return condition()

        return check

    with prometheus_watching(worker, rig.folder) as prometheus:
        worker.wait_until_ready()
        rig.send("factors", [factor()])
        moving = [*ROWS["Throughput"], *(panel for panel in FIRST_ROW if panel["title"].startswith(("CDRs", "Rej")))]
        wait_for(under_traffic(lambda: all(sum(prometheus.shows(panel)) > 0 for panel in moving)), "throughput to show")
        # On a busy machine one scrape may time out, which empties every gauge until the next.
        for panel in (panel for panels in ROWS.values() for panel in panels):
            for target in panel["targets"]:
                wait_for(partial(prometheus.values, target["expr"]), f"data in {panel['title']}")
        wait_for(lambda: prometheus.shows(FIRST_ROW[0]) == [1], "the dashboard to say that billing keeps up")
        wait_for(lambda: not prometheus.firing(), "the alerts of a worker that is starting to clear")
        (group,) = prometheus.get("rules")["groups"]
        assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(ALERTS)

        worker.signal(signal.SIGSTOP)
        expected = {"TollsplitWorkerDown", "TollsplitNoWorkerReady"}
        wait_for(under_traffic(lambda: prometheus.firing() == expected), "the alerts to fire")
        assert prometheus.shows(FIRST_ROW[0]) == [0]

        worker.signal(signal.SIGCONT)
        wait_for(lambda: not prometheus.firing(), "the alerts to clear")
