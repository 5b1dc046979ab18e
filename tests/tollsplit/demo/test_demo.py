import os
import re
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.support.commands import invoke, running
from tests.support.kafka import PATIENCE_S, needs_java, tollsplit, wait_for
from tests.support.records import cdr, factor
from tests.support.workbench import Visit
from tollsplit.demo.local_kafka import free_port


def assert_whole_story(output):
    assert "40% + 10% × 60% = 46%" in output
    assert "20 splits are final" in output
    assert re.search(r"billed \$[\d.]+, now owed \$[\d.]+, a difference of \$[1-9]", output)
    assert re.search(
        r"Invoice 6 +0288 Alder Long Lines +\$[1-9].*\n +Credit memo 7 +0333 Cedar Voice +-\$[1-9]", output
    )
    assert "100,000 calls sent, 100,000 billed" in output


def test_without_java_the_story_runs_in_process(tmp_path):
    done = tollsplit("demo", "--invoices-to", "sent", env={"PATH": str(tmp_path)}, cwd=tmp_path)
    assert [file.read_bytes()[:5] for file in (tmp_path / "sent").iterdir()] == [b"%PDF-"] * 7
    assert done.returncode == 0
    assert done.stdout.startswith("No broker and no Java 17 to start one")
    assert_whole_story(done.stdout)


@pytest.mark.slow
def test_on_its_own_kafka_and_ctrl_c_stops_all_that_it_started(tmp_path):
    needs_java()
    output, scratch = tmp_path / "output", tmp_path / "scratch"
    scratch.mkdir()
    chosen = {name: free_port() for name in ("page", "metrics", "follower", "kafka")}
    with output.open("w") as file:
        command = [sys.executable, "-m", "tollsplit", "demo", "--keep-running"]
        command += [f"--{name}-port={port}" for name, port in chosen.items()]
        demo = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | {"TMPDIR": str(scratch)})
    try:
        wait_for(lambda: "Log in as demo" in output.read_text() or demo.poll() is not None, timeout_s=2 * PATIENCE_S)
        assert_whole_story(output.read_text())
        ports = re.findall(r"127\.0\.0\.1:(\d+)", output.read_text())
        assert len({port for port in ports if is_listening(port)}) == 3
        assert all(map(is_listening, chosen.values()))
        visit = Visit(SimpleNamespace(address=f"http://127.0.0.1:{chosen['page']}"))
        assert visit.log_in("demo", re.search(r"with the password (\S+)", output.read_text())[1]).path == "/"
        visit.sees("/invoices", "Credit memo")
    finally:
        demo.send_signal(signal.SIGINT)
        status = demo.wait(PATIENCE_S)
    assert status == 0
    assert not [port for port in ports if is_listening(port)]
    assert not list(scratch.iterdir())


def test_a_port_that_is_taken_is_named_before_anything_starts():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = invoke("demo", "--page-port", taken.getsockname()[1])
    assert (done.exit_code, "--page-port" in done.stderr, done.stdout) == (2, True, "")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0


def test_made_up_calls_never_reach_a_prefix_that_is_in_use(rig):
    rig.send("cdrs", [cdr()])
    done = rig.tollsplit("demo")
    assert (done.returncode, len(rig.messages("cdrs"))) == (2, 1)
    assert "is in use" in done.stderr


@pytest.mark.parametrize(("kind", "record"), [("cdrs", cdr("c1", route="direct")), ("factors", factor())])
def test_steady_traffic_refuses_a_prefix_with_real_records(rig, kind, record):
    rig.send(kind, [record])
    done = rig.tollsplit("demo", "--traffic-only")
    assert (done.returncode, rig.messages("cdrs") + rig.messages("factors")) == (2, [record])
    assert "is in use" in done.stderr


def test_steady_traffic_goes_on_where_it_left_off(rig):
    for _ in range(2):
        before = len(rig.messages("factors"))
        with running(rig.folder, "traffic", "demo", "--traffic-only", *rig.arguments) as traffic:
            traffic.wait_for(lambda before=before: len(rig.messages("factors")) > before, "its factors")
