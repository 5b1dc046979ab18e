import pytest

from tests.support.commands import invoke
from tests.support.files import CALLS, REPORTS, json_lines, run, save, table
from tests.support.records import CONFIG, cdr


def check(*arguments):
    return run("check", "--config", "config.toml", *arguments)


def test_a_configuration_alone():
    done = check()
    assert done.exit_code == 0
    assert done.stdout.splitlines()[0] == "config.toml is valid: 1 state, 1 end office, 0 customers."
    assert done.stdout.splitlines()[3].split()[:3] == ["NY", "tw-telecom-ny", "America/New_York"]


def test_a_bad_configuration_names_its_key():
    save(CONFIG.replace("timezone", "time_zone"), "config.toml")
    done = check()
    assert done.exit_code == 2 and "states.NY.time_zone" in done.stderr


def test_it_shows_format_encoding_columns_and_the_first_rows():
    content = "March\n" + table(CALLS, ";").replace("end_office", "End Office").replace("63.4", "63,4")
    done = check("--rows", 2, save(content.encode("utf-16")))
    assert done.exit_code == 0
    for words in (
        "file: 3 CDRs",
        "CSV, separated by semicolons, with its header on line 2",
        "UTF-16 with a byte-order mark",
        'end_office from "End Office"',
    ):
        assert words in done.stdout
    first, second = (line.split() for line in done.stdout.splitlines()[-2:])
    assert (first[:2], first[6], second[:2]) == (["3", "é1"], "63.4", ["4", "a2"])


def test_it_tells_factors_from_cdrs_and_keeps_set_from_them():
    done = check(
        "--set", "customer=288", save(json_lines(REPORTS), "a"), save(table(REPORTS), "b"), save(table(CALLS), "c")
    )
    assert done.exit_code == 0
    assert all(
        words in done.stdout for words in ("a: 3 factor events", "JSON Lines", "b: 3 factor events", "c: 3 CDRs")
    )


def test_it_tells_what_would_be_rejected():
    done = check(save(table([cdr(state="NY"), cdr(state="NJ")])))
    assert done.exit_code == 3
    assert "1 record (1 no_tariff) would be rejected:\n  file, line 3: state is NJ" in done.stdout


def test_it_reads_past_the_first_rows_and_past_a_file_that_is_refused():
    done = check("--rows", 1, save(table([*CALLS, cdr(start="24/3/2026 10:00")]), "a"), save(table(CALLS), "b"))
    assert done.exit_code == 2 and "a, line 5" in done.stderr and "b: 3 CDRs" in done.stdout


@pytest.mark.parametrize("command", ["check", "rate"])
def test_names_that_differ_only_in_case_or_punctuation_are_warned_of(command):
    twice = CONFIG + CONFIG[CONFIG.index("[[") : CONFIG.index("[end")].replace("local_switching", "Local-Switching")
    calls = [cdr(), *(cdr(n, end_office="albynyssds0") for n in "ab"), cdr(customer="ATT"), cdr(customer="AT&T")]
    done = invoke(command, "--config", save(twice, "twice.toml"), save(json_lines(calls), "calls.jsonl"))
    warnings = [line.partition(" differ only")[0] for line in done.stderr.splitlines() if line.startswith("Warning")]
    assert (done.exit_code, "Warning" in done.stdout) == (0, False)
    assert warnings == [
        'Warning: In states.NY.rates, elements "local_switching" and "Local-Switching"',
        'Warning: End offices "ALBYNYSSDS0" and "albynyssds0"',
        'Warning: Customers "ATT" and "AT&T"',
    ]
