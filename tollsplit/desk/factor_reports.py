"""Factor reports as the desk knows them: decided by a worker or a configuration, or only as they were sent."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from models.rating.announcements import decision_message
from models.rating.decisions import Decision, Refused, Withdrawn, decide
from models.rating.in_force import Accepted, in_force_on
from models.records.decision_messages import read_decision, subject_of
from models.records.factors import Factor, parse_factor, replaces
from models.tariff.config import Config
from models.values import fields


@dataclass(frozen=True)
class Report:
    """A factor and its decision, which is None where neither a worker nor a configuration has given one."""

    factor: Factor
    decision: Decision | None = None
    message: str = ""
    citation: str = ""

    @classmethod
    def from_decision(cls, message: fields.Fields) -> "Report":
        """The report in a factor's message on the decisions topic."""
        said = read_decision(message)
        assert "id" in said
        keeps_its_day = said["status"] != "accepted" or said["kind"] == "correction"
        factor = parse_factor({**said, "effective": said.get("effective" if keeps_its_day else "requested_effective")})
        decision: Decision = Refused(factor, said.get("reason", ""))
        if said["status"] == "withdrawn":
            decision = Withdrawn(factor)
        elif said["status"] == "accepted":
            decision = Accepted(factor, fields.day("effective", said.get("effective")), said.get("retroactive", False))
        return cls(factor, decision, said["message"], said.get("citation", ""))

    @classmethod
    def decided_under(cls, factor: Factor, config: Config, customer: str) -> "Report":
        rules = config.tariff(factor.state).rules
        decision = decide(factor, rules, config.bill_day(customer))
        said = decision_message(decision, rules)
        # Whether an accepted report applies depends on the others, which aren't known here.
        words = "" if isinstance(decision, Accepted) else said["message"]
        return cls(factor, decision, words, said.get("citation", ""))

    @property
    def accepted(self) -> Accepted | None:
        return self.decision if isinstance(self.decision, Accepted) else None

    @property
    def status(self) -> str:
        """One of "accepted", "refused" or "withdrawn", or "" while it is undecided."""
        return "withdrawn" if self.factor.void else "accepted" if self.accepted else "refused" * self.refused

    @property
    def refused(self) -> bool:
        return isinstance(self.decision, Refused)


class Reports:
    """The reports that are known, by customer, state and id. The company's own are under the customer ""."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config
        self.by_customer: dict[str, dict[str, dict[str, Report]]] = defaultdict(lambda: defaultdict(dict))

    def add_decision(self, message: fields.Fields) -> None:
        """Takes a message of the decisions topic. A later one on a report replaces the earlier."""
        if subject_of(message) == "factor":
            report = Report.from_decision(message)
            known = self.by_customer[report.factor.customer][report.factor.state]
            if not (report.factor.id in known and replaces(known[report.factor.id].factor, report.factor)):
                known[report.factor.id] = report

    def add_event(self, factor: Factor) -> None:
        """Takes a factor as it was sent. Of the events of one id, the same stands as for the worker."""
        report = Report.decided_under(factor, self.config, factor.customer) if self.config else Report(factor)
        known = self.by_customer[factor.customer][factor.state]
        if replaces(factor, known[factor.id].factor if factor.id in known else None):
            known[factor.id] = report

    def copy(self) -> "Reports":
        """One that another thread may read while this one is kept up."""
        other = Reports(self.config)
        for customer, states in self.by_customer.items():
            other.by_customer[customer].update((state, dict(own)) for state, own in states.items())
        return other

    def __iter__(self) -> Iterator[Report]:
        return (report for states in self.by_customer.values() for own in states.values() for report in own.values())

    def sent_by(self, customer: str, state: str) -> list[Report]:
        return list(self.by_customer.get(customer, {}).get(state, {}).values())

    def bearing_on(self, customer: str, state: str) -> list[Report]:
        """The customer's reports, and the company's from the day on which they reach that customer."""
        company = self.sent_by("", state)
        if self.config and state in self.config.states and self.config.bill_day(customer) != 1:
            company = [Report.decided_under(report.factor, self.config, customer) for report in company]
        return (self.sent_by(customer, state) if customer else []) + company


def by_acceptance(reports: list[Report]) -> dict[Accepted, Report]:
    """The accepted reports, each under what the rating core ranks."""
    return {report.accepted: report for report in reports if report.accepted}


def in_force(reports: list[Report], name: str, direction: str, day: date) -> Report | None:
    """The report that gives one factor on a day."""
    accepted = by_acceptance(reports)
    return accepted[found] if (found := in_force_on(accepted, name, direction, day)) else None
