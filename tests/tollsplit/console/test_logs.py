import json
import logging
import re

import pytest

from tollsplit.console.logs import start_logging

log = logging.getLogger("streams.test")


@pytest.fixture
def logged(capsys):
    """What logging in a format writes."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    root.handlers = []

    def write(log_format, events):
        start_logging(log_format)
        events()
        return capsys.readouterr().err

    yield write
    root.handlers, root.level = handlers, level
    logging.captureWarnings(False)


def crash():
    number = "-".join(["212", "555", "0100"])
    try:
        raise ValueError(f"can't read \x1b[2J{number} or {number.replace('-', '')}")
    except ValueError:
        log.exception("The worker can't go on")


def test_an_event_is_one_line_whatever_a_user_put_in_it(logged):
    text = logged("text", lambda: log.warning("Customer %s", "a\nb\x1b[2J"))
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]{12}Z WARNING Customer a\\nb\\x1b\[2J\n", text)


def test_in_json_a_traceback_stays_in_its_events_line(logged):
    (line,) = logged("json", crash).splitlines()
    event = json.loads(line)
    assert (event["level"], event["message"]) == ("error", "The worker can't go on")
    assert event["traceback"].startswith("Traceback")


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_a_traceback_shows_no_phone_number_and_cannot_steer_a_terminal(logged, log_format):
    text = logged(log_format, crash)
    assert "[2J[number] or [number]" in text
    assert "\x1b" not in text


def test_the_libraries_retries_are_not_logged(logged):
    assert logged("text", lambda: logging.getLogger("aiokafka.client").error("Unable to connect")) == ""
