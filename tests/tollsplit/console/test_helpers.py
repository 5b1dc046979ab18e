"""Each runs in a Python of its own, since nothing is forked beside the test runner's threads."""

import signal
import subprocess
import sys

import pytest

from tests.support.kafka import PATIENCE_S

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks helpers")

OPENING = """
import os, signal, threading
from tollsplit.console.helpers import begun
from tollsplit.console.terminal import say
os.sched_getaffinity, parent = lambda _: {0, 1}, os.getpid()

def work():
    say("working")
    return "here" if os.getpid() == parent else "in the helper"
"""


@pytest.mark.parametrize(
    ("before", "work", "is_long", "where"),
    [
        ("", "work", True, "in the helper"),
        ("", "work", False, "here"),
        ("threading.Thread(target=threading.Event().wait, daemon=True).start()", "work", True, "here"),
        ("", "lambda: (work(), 1 / (os.getpid() == parent))[0]", True, "here"),
        ("", "lambda: work() if os.getpid() == parent else os.kill(os.getpid(), 9)", True, "here"),
    ],
    ids=["long", "short", "beside a thread", "fails", "killed"],
)
def test_the_result_and_its_words_come_once_whatever_becomes_of_the_helper(before, work, is_long, where):
    program = f"{OPENING}\n{before}\nwith begun({work}, is_long={is_long}) as result: print(result())"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{where}\n", "working\n")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_helper_outlives_its_command(stop):
    program = OPENING + (
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with begun(lambda: (print(os.getpid(), flush=True), signal.pause()), is_long=True) as result: result()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        assert int(process.stdout.readline()) != process.pid
        process.send_signal(stop)
        # The pipe ends only once the helper has ended too.
        process.communicate(timeout=PATIENCE_S)
    assert process.returncode == -stop
