"""What is valid in a configuration, but probably isn't what was meant."""

from collections.abc import Iterator

from ..values.errors import quoted
from .config import Config


def doubts(config: Config) -> Iterator[str]:
    for name, office in config.end_offices.items():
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
        if any(customer.name for customer in config.customers.values()):
            for code in sorted(tariff.named_customers - config.customers.keys()):
                yield f"states.{state}.rates names customer {quoted(code)}, which customers lacks; check it."
