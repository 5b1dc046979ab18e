import hashlib
import json
import random

import pytest

from models.study.sample import Sample
from tests.support.desk import COLUMBUS, run
from tests.support.records import CONFIG, NEWARK, TOLL_FREE, cdr, rate, write_jsonl

FORM = ("study", "form-477", "--state", "NY", "--received", "2026-04-10")
WHOSE = ("--customer", "288", "--received", "2026-04-10")

CALLS = [
    cdr("a", seconds=100, ip=True),
    cdr("b", seconds=300, ip=False),
    cdr("interstate", seconds=400, ip=True, calling=NEWARK),
    cdr("unplaced", seconds=200, ip=False, calling=None),
    cdr("out", seconds=1000, ip=True, direction="originating"),
    cdr("december", seconds=600, ip=False, start="2025-12-31T15:00:00Z"),
    cdr("other", seconds=1400, ip=True, customer="0222"),
]


@pytest.fixture
def calls(tmp_path):
    return write_jsonl(tmp_path / "calls.jsonl", CALLS)


def event(*arguments, **options):
    return json.loads(run(*arguments, **options).stdout)


def test_form_477_gives_an_event_that_rates():
    found = event(*FORM, "--customer", "288", "--voip", 1200, "--total", 3000)
    assert (found["factor"], found["customer"], found["percent"], found["basis"]) == (
        "pvu_customer",
        "0288",
        "40",
        "form_477",
    )
    assert rate([cdr(start="2026-05-04T15:00:00Z")], [found]).splits[0]["lines"][0]["pvu"] == "40"


@pytest.mark.parametrize(("voip", "total", "percent"), [(2, 3, "66.67"), (1, 800, "0.13%"), (0, 5, "0"), (5, 5, "100")])
def test_without_a_customer_it_is_the_companys(voip, total, percent):
    found = event(*FORM, "--voip", voip, "--total", total)
    assert (found["factor"], found["percent"], "customer" in found) == ("pvu_company", percent, False)
    assert [decision["status"] for decision in rate([], [found]).decisions] == ["accepted"]


def test_the_same_study_has_the_same_id_and_another_has_not():
    ids = [event(*FORM, "--voip", voip, "--total", 10)["id"] for voip in (1, 1, 2)]
    assert ids[0] == ids[1] != ids[2]


def test_it_says_when_the_tariff_will_refuse_the_factor():
    late = ("--customer", "288", "--received", "2026-04-20", "--rules", "citizens")
    assert "is refused" in run(*FORM, "--voip", 1, "--total", 2, *late).stderr


@pytest.mark.parametrize(
    ("options", "percent"),
    [
        ([*WHOSE, "--rules", "citizens"], "75"),
        ([*WHOSE, "--rules", "citizens", "--kind", "initial"], "57.69"),
        ([*WHOSE, "--rules", "citizens", "--direction", "terminating"], "50"),
        (["--rules", "citizens"], "73.53"),
        ([*WHOSE, "--rules", "onvoy-ny"], "10"),
        ([*WHOSE], "55"),
        ([*WHOSE, "--factor", "piu"], "16.67"),
    ],
    ids=["1500/2000", "1500/2600", "500/1000", "2500/3400", "100/1000", "1100/2000", "400/2400"],
)
def test_the_rule_set_says_which_minutes_count(calls, options, percent):
    found = event("study", "calls", calls, *options)
    assert (found["percent"], found["state"], found["basis"]) == (percent, "NY", "call_detail")


def test_the_configuration_gives_the_rule_set_and_the_quarters_last_midnight(tmp_path):
    (config := tmp_path / "config.toml").write_text(CONFIG.replace("tw-telecom-ny", "citizens"))
    starts = {"2026-04-01T03:59:59Z": True, "2026-04-01T04:00:00Z": False}
    file = write_jsonl(tmp_path / "calls.jsonl", [cdr(start=start, ip=ip) for start, ip in starts.items()])
    result = run("study", "calls", file, *WHOSE, "--config", config)
    assert json.loads(result.stdout)["percent"] == "100"
    assert "1 outside the quarter" in result.stderr


def test_repeats_voids_blanks_and_rejects_dont_count():
    rows = [
        "id,customer,direction,start,seconds,calling,called,ip,version,void",
        *(
            f"{name},288,terminating,2026-03-04T15:00:00Z,{seconds},2125550100,5185550111,{rest}"
            for name, seconds, rest in [
                ("a", 100, "Y,,"),
                ("a", 100, "Y,,"),
                ("b", 900, "no,,"),
                ("b", 300, "no,1,"),
                ("c", 500, "1,,"),
                ("c", 500, "1,,true"),
                ("blank", 500, ",,"),
                ("bad", 500, "maybe,,"),
            ]
        ),
    ]
    result = run("study", "calls", "-", *WHOSE, input="\n".join(rows) + "\n", status=3)
    assert json.loads(result.stdout)["percent"] == "25"
    assert 'standard input, line 9: ip is "maybe"' in result.stderr
    assert "4 repeated, replaced or void; 1 with no ip field; 1 rejected" in result.stderr


def test_the_work_paper(calls, tmp_path):
    paper = tmp_path / "paper.txt"
    result = run("study", "calls", calls, *WHOSE, "--rules", "tw-telecom-ny", "--paper", paper)
    for words in (
        hashlib.sha256(calls.read_bytes()).hexdigest(),
        "intrastate and interstate together",
        "1,500 s IP ÷ 2,600 s = 57.69%",
        result.stdout,
        "at least until 2027-04-10",
        "a year after the report (tw telecom of new york, NY PSC No. 5, leaf 36.2, 2.17.3.A.7)",
    ):
        assert words in paper.read_text()
    assert json.loads(result.stdout)["reference"] == "paper.txt"


def test_the_paper_has_the_digest_of_a_pipe_and_of_a_filing(calls, tmp_path):
    paper, digest = tmp_path / "paper.txt", hashlib.sha256(calls.read_bytes()).hexdigest()
    run("study", "calls", "-", "--paper", paper, input=calls.read_bytes())
    assert digest in paper.read_text()
    run(*FORM, "--voip", 1, "--total", 2, "--source", calls, "--paper", paper)
    assert digest in paper.read_text() and "1 ÷ 2 = 50%" in paper.read_text()


def test_the_paper_never_overwrites_an_input(calls):
    before = calls.read_bytes()
    assert "one of the study's inputs" in run("study", "calls", calls, "--paper", calls, status=2).stderr
    assert calls.read_bytes() == before


@pytest.mark.parametrize(
    ("count", "interval", "warns"), [(100, ("40.33", "59.67"), True), (400, ("45.11", "54.89"), False)]
)
def test_a_sample_gets_an_interval_and_a_warning_if_small(tmp_path, count, interval, warns):
    file = write_jsonl(tmp_path / "sample.jsonl", [cdr(number, ip=number % 2) for number in range(count)])
    result = run("study", "calls", file, *WHOSE, "--sample")
    found = json.loads(result.stdout)
    assert (found["basis"], found["confidence_interval"]["low"], found["confidence_interval"]["high"]) == (
        "traffic_study",
        *interval,
    )
    assert ("too small" in result.stderr) == warns
    assert not rate([], [found]).rejects


def test_a_sample_that_is_all_one_way_is_not_certain():
    sample = Sample()
    sample.add(60_000, True)
    assert sample.interval() == (2065, 10_000)
    assert sample.calls_needed(500) > 30


def test_the_interval_covers_the_true_share_of_minutes():
    rng, covered = random.Random(7), 0
    for _ in range(400):
        sample = Sample()
        for _ in range(200):
            # A quarter of the calls are IP and last twice as long, which makes 40% of the minutes.
            ip = rng.random() < 0.25
            sample.add(round(rng.expovariate(1 / 120_000)) * (1 + ip), ip)
        low, high = sample.interval()
        covered += low <= 4_000 <= high
    assert 370 <= covered <= 394


@pytest.mark.parametrize(
    ("cdrs", "options", "status", "said"),
    [
        ([cdr()], [], 2, "No call has an ip field"),
        ([cdr()], ["--factor", "piu"], 2, "give --customer"),
        ([cdr(ip=True), cdr(ip=True, **COLUMBUS)], [], 2, "in NY and OH; give --state"),
        ([cdr(ip=True)], ["--customer", "9"], 1, "1 of other customers"),
        ([cdr(direction="originating", called=TOLL_FREE)], [*WHOSE, "--factor", "piu"], 1, "1 not placed"),
        ([cdr(ip=True)], ["--rules", "onvoy-ny", "--direction", "originating"], 2, "counts no originating"),
        ([cdr(ip=True)], ["--rules", "nobody"], 2, '"citizens"'),
        ([cdr(ip=True)], ["--kind", "correction"], 2, "needs --effective"),
    ],
)
def test_a_study_that_cant_be_made_says_why(tmp_path, cdrs, options, status, said):
    result = run("study", "calls", write_jsonl(tmp_path / "calls.jsonl", cdrs), *options, status=status)
    assert said in result.stderr
    assert not result.stdout


def test_more_voip_than_the_total_is_refused():
    assert "more than --total" in run(*FORM, "--voip", 3, "--total", 2, status=2).stderr
