"""What is valid in a configuration, but probably isn't what was meant."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ..values.errors import quoted
from .config import Config
from .offices import EndOffice


def doubts(config: Config) -> Iterator[str]:
    for name, office in config.end_offices.items():
        if office.changes and replace(office, changes=()) == EndOffice():
            yield f"end_offices.{name} has only changes; check that its name is spelt as the office's own."
        said = None
        for day, then in ((None, office), *office.changes):
            if then.measured_miles not in (None, then.miles) and said != (said := (then.miles, then.measured_miles)):
                yield (
                    f"end_offices.{name} has {then.miles} miles{f' from {day}' * bool(day)}, but its vh and tandem_vh "
                    f"give {then.measured_miles}. The stated miles are billed."
                )
    for state, tariff in config.states.items():
        for name in sorted(tariff.named_offices) if config.end_offices else ():
            if name not in config.end_offices:
                yield f"states.{state}.rates names end office {quoted(name)}, which end_offices lacks; check it."
            elif (listed_in := config.office(name).state) not in ("", state):
                yield f"states.{state}.rates names end office {quoted(name)}, which is in {listed_in}; check it."
        if not tariff.rates:
            yield f"states.{state} has no rates, so each of its calls would be rejected."
        for code in sorted(tariff.named_customers - config.customers.keys()):
            if config.names or not re.fullmatch("[0-9]{4}", code):
                yield f"states.{state}.rates names customer {quoted(code)}, which customers lacks; check it."
