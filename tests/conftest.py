import os
import signal
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka import Rig, needs_java
from tollsplit.demo.local_kafka import LocalKafka, what_is_missing

# Set it to run the broker tests against a Kafka that is already up.
BROKER_VARIABLE = "TOLLSPLIT_TEST_BROKER"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def start_broker(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="tollsplit-kafka-"))
    kafka = stack.enter_context(LocalKafka(Path(folder), settings={"log.cleaner.backoff.ms": 500}))
    os.environ[BROKER_VARIABLE] = kafka.address


def pytest_configure(config):
    # A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in [name for name in os.environ if name.startswith("TOLLSPLIT_") and name != BROKER_VARIABLE]:
        del os.environ[name]
    # Parallel runs share one broker, which their controller owns.
    if getattr(config.option, "numprocesses", None) and BROKER_VARIABLE not in os.environ and not what_is_missing():
        start_broker(config)


def pytest_make_parametrize_id(val, argname):
    # Gzip and workbooks hold the time, and parallel runs must agree on each test's name.
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure under CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def broker(pytestconfig):
    """The address of a real Kafka that all tests share. None may stop it."""
    if BROKER_VARIABLE not in os.environ:
        needs_java()
        start_broker(pytestconfig)
    return os.environ[BROKER_VARIABLE]


@pytest.fixture
def rig(broker, tmp_path):
    with Rig(broker, tmp_path) as rig:
        yield rig
        rig.remove_topics()
