"""The results as a table of targets, and as a chart."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

# Each measure's runs, by figure.
Results = dict[str, dict[str, list[float]]]

CONTENDERS = {
    "bare_read": "aiokafka, only reading",
    "worker": "tollsplit",
    "kafka_streams_2": "Kafka Streams, 2 threads",
    "kafka_streams": "Kafka Streams, 1 thread",
    "quix_streams": "Quix Streams",
    "textbook_faust": "Faust as in its tutorial",
}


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

    def against_worker(name: str, figure: str = "cdrs_per_s") -> Callable[[], float]:
        return lambda: of(name, figure) / of("worker", figure)

    rows: list[tuple[str, Callable[[], float], str, float]] = [
        ("worker / Kafka Streams on one thread", lambda: of("worker") / of("kafka_streams"), "at least", 2),
        ("worker / Kafka Streams on two threads", lambda: of("worker") / of("kafka_streams_2"), "at least", 2),
        ("worker / the release's", lambda: of("worker") / of("release"), "at least", 1),
        ("worker's memory, MB", lambda: of("worker", "peak_mb"), "under", 1000),
        ("500 a message / worker", against_worker("batched"), "at least", 1),
        ("shuffled with repeats / worker", against_worker("shuffled"), "at least", 0.5),
        ("10× the CDRs / worker", against_worker("long"), "at least", 0.8),
        ("10× the CDRs, memory / worker's", against_worker("long", "peak_mb"), "under", 1.25),
        ("10× the CDRs, memory, MB", lambda: of("long", "peak_mb"), "under", 1000),
        ("10× the splits / worker", against_worker("wide"), "at least", 0.5),
        ("latency p99, s", lambda: of("latency", "p99_s"), "under", 1),
        ("recovery / worker", against_worker("recovery"), "at least", 3),
        ("rate / worker", against_worker("rate"), "at least", 1.5),
        ("rate on 10× the CDRs, memory, MB", lambda: of("long_rate", "peak_mb"), "under", 1000),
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
        yield (
            f"{wording}: {sense} {bound}",
            f"{reached:,.2f}",
            reached >= bound if sense == "at least" else reached < bound,
        )


def chart(results: Results) -> str:
    rates = {label: median(results[name]["cdrs_per_s"]) for name, label in CONTENDERS.items() if name in results}
    parts = ['<text x="16" y="26" font-weight="bold">CDRs a second, one CDR a message</text>']
    for row, (label, rate) in enumerate(sorted(rates.items(), key=lambda item: -item[1])):
        top, width = 44 + 30 * row, max(2, round(400 * rate / max(rates.values())))
        colour = "#1f6feb" if label == "tollsplit" else "#9aa4b1"
        parts += [
            f'<text x="190" y="{top + 15}" text-anchor="end">{label}</text>',
            f'<rect x="200" y="{top}" width="{width}" height="21" fill="{colour}"/>',
            f'<text x="{208 + width}" y="{top + 15}">{round(rate, -2):,.0f}</text>',
        ]
    size = f'width="700" height="{54 + 30 * len(rates)}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="#fff"/>', *parts, "</svg>", ""])
