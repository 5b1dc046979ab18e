"""A tariff's rules for factors and rounding."""

from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from importlib.resources.abc import Traversable

from ..values.traffic import DIRECTIONS

FAR_END_FIELDS = ("jip", "calling_lrn", "charge_number", "calling")
CITED_TOPICS = ("formula", "coverage", "missing", "initial", "updates", "study", "piu", "retention", "credits")


@dataclass(frozen=True)
class Coverage:
    direction: str
    first: date
    through: date | None


@dataclass(frozen=True)
class RuleSet:
    name: str
    tariff: str
    cites: dict[str, str]
    pvu_covers: tuple[Coverage, ...]
    missing_customer_pvu: str
    initial_pvu_from: date | None
    initial_pvu_deadline: date | None
    updates_apply: str
    update_window_days: int | None
    back_billing_months: int
    default_piu_bp: int
    unknown_floor_bp: int | None
    round_minutes: str
    evidence: tuple[str, ...]
    study_direction: str
    customer_study_minutes: str
    company_study_minutes: str
    update_studies_prior_quarter: bool

    @property
    def rating_values(self) -> tuple[object, ...]:
        """All of it that bears on rating, which its names, citations and study settings don't."""
        return (
            sorted((span.direction, span.first, span.through or date.max) for span in self.pvu_covers),
            self.missing_customer_pvu,
            self.initial_pvu_from,
            self.initial_pvu_deadline,
            self.updates_apply,
            self.update_window_days,
            self.back_billing_months,
            self.default_piu_bp,
            self.unknown_floor_bp,
            self.round_minutes,
            self.evidence,
        )

    def pvu_applies(self, direction: str, day: date) -> bool:
        return any(
            span.direction == direction and span.first <= day <= (span.through or day) for span in self.pvu_covers
        )

    @property
    def study_directions(self) -> tuple[str, ...]:
        return DIRECTIONS if self.study_direction == "both" else (self.study_direction,)

    def citation(self, topic: str) -> str:
        """The tariff and paragraph that settle one of CITED_TOPICS, or "" if the rule set names none."""
        return ", ".join(filter(None, (self.tariff, self.cites[topic]))) if topic in self.cites else ""


def built_in_rule_sets() -> dict[str, Traversable]:
    found = files(__package__).joinpath("rulesets").iterdir()
    return {file.name.removesuffix(".toml"): file for file in sorted(found, key=lambda file: file.name)}
