import base64
import contextlib
import gzip
import json
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import records
from tests.support.files import CALLS, REPORTS, json_lines, lines_of, rate, run, save, table, workbook
from tests.support.kafka import PATIENCE_S, wait_for
from tests.support.records import CONFIG, cdr, factor, state
from tollsplit.batch import pool as metering
from tollsplit.readers import limits


def test_json_is_each_split_as_its_first_revision_in_key_order():
    done = rate("--factors", save(json_lines(REPORTS), "factors"), save(json_lines([*CALLS[::-1], CALLS[0]])))
    splits = lines_of(done.stdout)
    assert (done.exit_code, splits) == (0, records.rate(CALLS, REPORTS).splits)
    assert [(split["period"], split["revision"], split["status"]) for split in splits] == [
        ("2026-03", 1, "running"),
        ("2026-04", 1, "running"),
    ]
    assert done.stderr == "4 CDRs: 3 rated, 1 repeated.\n3 factor events: 3 accepted.\n"


def test_files_as_people_save_them_give_the_splits_of_clean_ones():
    save(CONFIG.replace("\n", "\r\n").encode("utf-8-sig"), "config.toml")
    saved = table(CALLS, ";").replace(".", ",").replace("2026-03-24 00:30:00", "3/24/26 12:30 AM")
    rows = [list(REPORTS[0]), *([report.get(name) for name in REPORTS[0]] for report in REPORTS)]
    done = rate("--factors", save(workbook(rows), "factors"), "-", input=gzip.compress(saved.encode("utf-16")))
    assert (done.exit_code, lines_of(done.stdout)) == (0, records.rate(CALLS, REPORTS).splits)


def test_each_option_reaches_the_reader():
    save("id;Лицо;direction;start;seconds\nж;288;Term;1/4/2026 2:00;1.200\n".encode("cp1251"))
    options = "--format csv --encoding cp1251 --column customer=Лицо --set state=NY --day-first"
    done = rate("file", *options.split(), "--source-timezone", "utc", "--decimal-mark", "comma")
    (split,) = lines_of(done.stdout)
    assert (split["customer"], split["period"], split["lines"][0]["seconds"]["unknown"]) == (
        "0288",
        "2026-03",
        "1200.000",
    )


def test_factors_may_come_from_standard_input_but_not_with_the_cdrs():
    done = rate("--factors", "-", save(table(CALLS)), input=table(REPORTS))
    assert lines_of(done.stdout) == records.rate(CALLS, REPORTS).splits
    assert "only once" in rate("--factors", "-", "-").stderr


def test_options_for_cdr_files_leave_the_factors_alone():
    done = rate(
        "--factors",
        save(table(REPORTS), "factors"),
        "--set",
        "direction=orig",
        "--set",
        "customer=1",
        save(table(CALLS)),
    )
    assert (done.exit_code, lines_of(done.stdout)) == (0, records.rate(CALLS, REPORTS).splits)


def test_a_close_makes_its_period_final_with_every_cdr_and_factor():
    done = rate("--factors", save(json_lines([{"close": "2026-03"}, *REPORTS]), "factors"), save(table(CALLS)))
    march, april = lines_of(done.stdout)
    assert (march["status"], march["calls"], march["lines"][0]["pvu"], april["status"]) == (
        "final",
        2,
        "46.45",
        "running",
    )


def test_a_refused_factor_is_told_and_is_no_failure():
    save(state(rules="citizens"), "config.toml")
    done = rate("--factors", save(table([factor()]), "factors"), save(table(CALLS)))
    assert done.exit_code == 0
    assert done.stderr.startswith(
        "Factor f1: Customer 0288's PVU of 40% for NY minutes, received 2026-02-10, is refused"
    )


def test_the_table_has_totals_and_the_csv_keeps_text_as_text():
    save(json_lines([cdr("a", seconds=600_000), cdr("b", end_office="=HYPERLINK(1)")]))
    assert run("rate", "--config", "config.toml", "file").stdout.splitlines()[-1].split() == (
        ["Total", "2", "0.00", "0.00", "10,010.00", "115.12"]
    )
    assert rate("--output", "csv", "file").stdout.splitlines() == [
        "customer,state,period,end_office,status,calls,interstate_mou,voip_mou,intrastate_mou,amount",
        "0288,NY,2026-03,'=HYPERLINK(1),running,1,0.00,0.00,10.00,0.12",
        "0288,NY,2026-03,ALBYNYSSDS0,running,1,0.00,0.00,10000.00,115.00",
    ]


def test_rejects_name_their_line_and_hold_the_record_with_the_options_applied():
    save(table([cdr("a", customer=None), cdr("b", customer=None, seconds=-3, start="3/4/2026 15:04")]), "march.csv")
    save(b"\xff\xfd\n" + json_lines([factor(percent=140)]).encode(), "factors")
    done = rate("--factors", "factors", "--set", "customer=288", "--rejects", "rejects", "march.csv")
    assert (done.exit_code, lines_of(done.stdout)[0]["calls"]) == (3, 1)
    assert 'march.csv, line 3: seconds is "-3"; a duration is 0 to 604800.' in done.stderr
    call, noise, report = lines_of(Path("rejects").read_text())
    assert (call["source"], call["record"], report["record"]) == ({"file": "march.csv", "line": 3}, "cdr", "factor")
    assert json.loads(call["original"]) == cdr("b", customer="288", seconds="-3", start="2026-03-04T15:04:00")
    assert base64.b64decode(noise["original_base64"]) == b"\xff\xfd"


def test_ruined_ids_are_not_taken_for_repeats_nor_ruined_numbers_for_unknown_callers():
    done = rate(save(table([cdr("1.23457E+17"), cdr("1.23457E+17"), cdr("c", calling="2.12556E+09")])))
    assert (done.exit_code, done.stdout) == (3, "")
    assert "3 CDRs: 3 rejected." in done.stderr and done.stderr.count("a spreadsheet rounded it") == 3


def test_a_flood_of_one_fault_hides_no_other():
    done = rate(save(table([*(cdr(f"a{number}", seconds=-1) for number in range(50)), cdr(direction="\x1b[2J")])))
    assert 'line 52: direction is "\\u001b[2J"' in done.stderr and "… and 30 more." in done.stderr


def test_a_file_that_contradicts_its_order_late_gives_nothing(monkeypatch):
    monkeypatch.setattr(limits, "SLICE_ROWS", 1)
    save("those of the last run", "rejects")
    done = rate("--rejects", "rejects", save(table([cdr("a"), cdr(seconds=-1), cdr(start="24/3/2026 10:00")])))
    assert (done.exit_code, done.stdout, Path("rejects").read_text()) == (2, "", "those of the last run")
    assert len(done.stderr.splitlines()) == 1 and "--day-first" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent"], "absent: No such file"),
        (["."], "Is a directory"),
        (["--factors", "file"], "no column for factor"),
        (["--set", "carrier=288"], '"carrier" is no field of a CDR'),
        (["--set", "customer"], "is not FIELD=VALUE"),
        (["--set", "state=NY", "--set", "State=NJ"], "given twice"),
        (["--source-timezone", "Eastern"], "is no time zone"),
        (["--encoding", "hex"], "is no encoding"),
        (["--rejects", "file"], "is also to be read"),
        (["--rejects", "-"], "name a file"),
        (["--rejects", "absent/rejects"], "can't be written"),
    ],
)
def test_a_mistake_is_a_usage_error(arguments, words):
    done = rate(save(table(CALLS)), *arguments)
    assert (done.exit_code, done.stdout) == (2, "") and words in done.stderr
    assert Path("file").read_text() == table(CALLS)


@pytest.mark.parametrize("waiting", [1, 1_000], ids=["metering here too", "only in the others"])
def test_several_processes_give_what_one_does(monkeypatch, waiting):
    odd = [cdr("odd", direction="Term", start="3/4/26 3:04 PM"), cdr("bad", seconds=-1), cdr("a1", seconds=1)]
    save(json_lines([*(cdr(f"a{number}") for number in range(200)), *odd]))
    save(table(CALLS), "table")
    alone = rate("file", "table")
    monkeypatch.setattr(limits, "BLOCK_BYTES", 2_000)
    monkeypatch.setattr(metering, "POOL_FROM_BYTES", 0)
    monkeypatch.setattr(metering, "_PIECES_WAITING", waiting)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    pooled = rate("file", "table")
    assert (pooled.exit_code, pooled.stdout, pooled.stderr) == (3, alone.stdout, alone.stderr)
    assert "206 CDRs: 204 rated, 2 rejected." in alone.stderr
    assert not multiprocessing.active_children()


_POOLED = """
import os
from tollsplit import cli, metering
from tollsplit.readers import limits
os.sched_getaffinity, metering.POOL_FROM_BYTES, limits.BLOCK_BYTES = lambda _: {0, 1}, 0, 1_000
cli.main()
"""


@pytest.mark.parametrize(("stop", "status"), [("ctrl-c", 130), ("term", 143), ("kill", -9)])
def test_no_process_outlives_rate(stop, status, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    process = subprocess.Popen(
        [sys.executable, "-c", _POOLED, "rate", "--config", "config.toml", "-"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
    )
    try:
        # Far more than a pipe holds, so once it is taken, the other processes have been at work.
        process.stdin.write(json_lines([cdr()]).encode() * 1_000)
        process.stdin.flush()
        if stop == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.send_signal(signal.SIGTERM if stop == "term" else signal.SIGKILL)
        wait_for(lambda: process.poll() is not None, "rate to stop")
        # They all share standard error, which ends only when the last has gone.
        errors = process.communicate(timeout=PATIENCE_S)[1]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == status and b"Traceback" not in errors
    assert stop == "kill" or not list(scratch.iterdir())


_CTRL_C_INSIDE_A_FUTURE = """
import os, signal, sys
def interrupt(frame, event, _):
    has_locked = event == "c_return" and frame.f_code.co_name == "__enter__"
    if has_locked and frame.f_back.f_code.co_name in ("done", "result"):
        sys.setprofile(None)
        os.kill(os.getpid(), signal.SIGINT)
from tollsplit import metering
sys.setprofile(interrupt)
"""


def test_a_ctrl_c_that_leaves_a_futures_lock_held_still_stops_rate():
    save(json_lines([cdr(f"a{number}") for number in range(1_000)]))
    command = [sys.executable, "-c", _CTRL_C_INSIDE_A_FUTURE + _POOLED, "rate", "--config", "config.toml", "file"]
    stopped = subprocess.run(command, capture_output=True, timeout=PATIENCE_S, check=False)
    assert stopped.returncode == 130 and b"Traceback" not in stopped.stderr


@pytest.mark.parametrize("command", ["rate", "publish", "check", "rejects", "rejects replay"])
def test_help_has_an_example(command):
    assert f"  tollsplit {command} " in run(*command.split(), "--help").stdout.partition("Example")[2]
