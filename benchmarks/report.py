"""The results as a table of targets, and as a chart."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

# Each measure's runs, by figure.
Results = dict[str, dict[str, list[float]]]

CONTENDERS = {
    "bare_read": "aiokafka, only reading",
    "worker": "tollsplit",
    "sip": "tollsplit, SIP-shaped",
    "kafka_streams_sip": "Kafka Streams, SIP-shaped",
    "kafka_streams_2": "Kafka Streams, 2 threads",
    "kafka_streams": "Kafka Streams, 1 thread",
    "quix_streams": "Quix Streams",
    "textbook_faust": "Faust as in its tutorial",
}
_SENSES = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


def spread(runs: list[float]) -> str:
    places = 0 if median(runs) >= 100 else 2
    return f"{median(runs):,.{places}f} ({min(runs):,.{places}f} to {max(runs):,.{places}f})"


def figure_lines(results: Results) -> Iterator[str]:
    for name, figures in results.items():
        yield f"{name:<22}" + ";  ".join(f"{figure} {spread(runs)}" for figure, runs in figures.items())


def targets(results: Results) -> Iterator[tuple[str, str, bool]]:
    """Each target that these results bear on: its wording, what was reached, and whether that meets it."""

    def of(name: str, figure: str = "cdrs_per_s") -> float:
        return median(results[name][figure])

    def ratio(name: str, other: str, figure: str = "cdrs_per_s") -> Callable[[], float]:
        return lambda: of(name, figure) / of(other, figure)

    rows: list[tuple[str, Callable[[], float], str, float]] = [
        ("worker / Kafka Streams on one thread", ratio("worker", "kafka_streams"), "at least", 2),
        ("worker / Kafka Streams on two threads", ratio("worker", "kafka_streams_2"), "at least", 2),
        ("worker / the release's", ratio("worker", "release"), "at least", 1),
        ("worker's memory, MB", lambda: of("worker", "peak_mb"), "under", 500),
        ("500 a message / worker", ratio("batched", "worker"), "at least", 0.9),
        ("shuffled with repeats / worker", ratio("shuffled", "worker"), "at least", 0.5),
        ("10× the CDRs / worker", ratio("long", "worker"), "at least", 0.8),
        ("10× the CDRs, memory / worker's", ratio("long", "worker", "peak_mb"), "under", 1.25),
        ("10× the CDRs, memory, MB", lambda: of("long", "peak_mb"), "under", 500),
        ("10× the splits / worker", ratio("wide", "worker"), "at least", 0.5),
        ("10× the splits, memory, MB", lambda: of("wide", "peak_mb"), "under", 500),
        ("SIP-shaped / Kafka Streams on the same", ratio("sip", "kafka_streams_sip"), "at least", 2),
        ("SIP-shaped / worker", ratio("sip", "worker"), "at least", 0.6),
        ("SIP-shaped, memory, MB", lambda: of("sip", "peak_mb"), "under", 500),
        ("1% bad records / worker", ratio("bad", "worker"), "at least", 0.7),
        ("non-ASCII text / worker", ratio("non_ascii", "worker"), "at least", 0.7),
        ("raw records with trunk groups / worker", ratio("raw", "worker"), "at least", 0.6),
        ("steady: latency p99, s", lambda: of("steady", "p99_s"), "under", 1),
        ("steady: latency p99 / the release's", ratio("steady", "steady_release", "p99_s"), "at most", 1),
        ("steady: CPU / the release's", ratio("steady", "steady_release", "cores"), "at most", 0.6),
        ("steady: bytes written for each CDR", lambda: of("steady", "bytes_per_cdr"), "at most", 1000),
        ("statement's time / the release's", ratio("statement", "statement_release", "seconds"), "at most", 0.25),
        ("audit's time / the release's", ratio("audit", "audit_release", "seconds"), "at most", 0.25),
        ("rate on CSV / on JSON Lines", ratio("rate_csv", "rate"), "at least", 0.8),
        ("rate on Asterisk's CSV / on JSON Lines", ratio("rate_asterisk", "rate"), "at least", 0.6),
        ("rate on EMI / on JSON Lines", ratio("rate_emi", "rate"), "at least", 0.6),
        *(
            (f"{name}, memory, MB", partial(of, name, "peak_mb"), "under", 500)
            for name in ("statement", "audit", "rate", "rate_csv", "rate_asterisk", "rate_emi")
        ),
        ("recovery / worker", ratio("recovery", "worker"), "at least", 3),
        ("rate / worker", ratio("rate", "worker"), "at least", 1.5),
        ("rate on 10× the CDRs, memory, MB", lambda: of("long_rate", "peak_mb"), "under", 500),
        *(
            (f"months 12 to 14 / 6 to 8: {figure}", partial(of, "age", figure), "under", 1.25)
            for figure in ("peak_mb", "mean_commit_bytes", "start_s", "rebuild_s")
        ),
    ]
    for wording, reach, sense, bound in rows:
        try:
            reached = reach()
        except KeyError:
            continue
        yield f"{wording}: {sense} {bound}", f"{reached:,.2f}", _SENSES[sense](reached, bound)


def chart(results: Results) -> str:
    rates = {label: median(results[name]["cdrs_per_s"]) for name, label in CONTENDERS.items() if name in results}
    parts = ['<text x="16" y="26" font-weight="bold">CDRs a second, one CDR a message</text>']
    for row, (label, rate) in enumerate(sorted(rates.items(), key=lambda item: -item[1])):
        top, width = 44 + 30 * row, max(2, round(400 * rate / max(rates.values())))
        colour = "#1f6feb" if label.startswith("tollsplit") else "#9aa4b1"
        parts += [
            f'<text x="190" y="{top + 15}" text-anchor="end">{label}</text>',
            f'<rect x="200" y="{top}" width="{width}" height="21" fill="{colour}"/>',
            f'<text x="{208 + width}" y="{top + 15}">{round(rate, -2):,.0f}</text>',
        ]
    size = f'width="700" height="{54 + 30 * len(rates)}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="#fff"/>', *parts, "</svg>", ""])
