"""What a study finds, and the factor event that reports it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec

from ..records.factors import Factor, parse_factor
from ..values.figures import percent
from ..values.wording import of_bp
from .call_study import Method, Tally
from .sample import ratio_bp


@dataclass(frozen=True)
class Finding:
    """A study's outcome. `fields` belong to its event and `extra` goes beside them. The rest is sentences."""

    fields: dict[str, str]
    method: list[str]
    result: list[str]
    extra: dict[str, object] = field(default_factory=dict)

    def as_factor(self, given: Mapping[str, str]) -> Factor:
        """The event.

        With the fields that the user gave. The same study gets the same id, so publishing it twice is harmless.
        """
        record = {**given, **self.fields}
        if record["factor"] == "pvu":
            record["factor"] = "pvu_customer" if "customer" in record else "pvu_company"
        mark = hashlib.sha256(msgspec.json.encode(record, order="sorted")).hexdigest()[:6]
        return parse_factor({"id": f"{record['basis']}-{record['received']}-{mark}"} | record)


def from_subscriptions(voip: int, total: int) -> Finding:
    share = of_bp(ratio_bp(voip, total))
    return Finding(
        {"factor": "pvu", "percent": share, "basis": "form_477"},
        ["The VoIP share of retail voice subscriptions in the state, as on FCC Form 477."],
        [f"{voip:,} ÷ {total:,} = {share}."],
    )


def from_calls(method: Method, tally: Tally, state: str, assumptions: list[str], margin_bp: int | None) -> Finding:
    """What a tally of calls finds.

    With a margin, the calls are a random sample, and the finding has a confidence interval.
    """
    fields = {"factor": method.factor, "state": state, "percent": of_bp(tally.sample.percent_bp)}
    how = [method.sentence, *assumptions]
    if margin_bp is None:
        return Finding(fields | {"basis": "call_detail"}, how, tally.result(method))
    low, high = map(percent, tally.sample.interval())
    return Finding(
        fields | {"basis": "traffic_study"},
        [*how, "The calls are taken as a random sample, and the interval is Wilson's at their effective number."],
        tally.result(method) + tally.confidence(margin_bp),
        {"confidence_interval": {"level": "95", "low": low, "high": high}},
    )
