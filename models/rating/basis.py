"""The settings that put calls in their windows, as they were then and as a configuration has them now."""

from collections.abc import Iterator
from typing import NamedTuple

from ..records.journal import Placing
from ..tariff.config import Config, Tariff
from ..values.errors import ConfigError
from ..values.keys import SplitKey
from .windows import Basis


class Setting(NamedTuple):
    """One key of the configuration. `is_honoured` unless its value now would put a split's calls elsewhere."""

    key: str
    then: str
    now: str
    is_honoured: bool

    def described(self, whose: object) -> str:
        return f"{self.key} is {self.now or 'not set'}, but it was {self.then or 'not set'} when {whose} were stored"

    def refusal(self, config: Config, split: SplitKey) -> ConfigError:
        what = self.described(f"the calls of {split}")
        return ConfigError(f"{config.file}: {what}; put it back, or rate afresh under a new --prefix.")


def stored_tariff(config: Config, state: str) -> Tariff:
    """The tariff of a state for which something was accepted, under this configuration or another."""
    if state not in config.states:
        raise ConfigError(f"{config.file}: states.{state} is missing, but {state} has accepted records; put it back.")
    return config.states[state]


def basis_of(config: Config, customer: str, state: str, office: str) -> Basis:
    return Basis(stored_tariff(config, state).zone.key, config.bill_day(customer, state), config.office(office).state)


def basis_as_metered(config: Config, split: SplitKey, placing: Placing) -> Basis:
    """The ledger chooses the period, but a meter, which may run another configuration, chose the state and the day."""
    return Basis(placing.zones[split.state], config.bill_day(*split[:2]), placing.office_states[split.end_office])


def settings_of(split: SplitKey, then: Basis, now: Basis, *, has_calls: bool) -> Iterator[Setting]:
    yield Setting(f"states.{split.state}.timezone", then.timezone, now.timezone, then.timezone == now.timezone)
    # Voids alone hold no bill day: the ledger moves them to their new periods.
    if has_calls:
        days = str(then.bill_day), str(now.bill_day)
        yield Setting(f"customers.{split.customer}.bill_day", *days, then.bill_day == now.bill_day)
    # Listing an office in the state that its calls were already rated in moves none of them.
    stays = now.office_state in (then.office_state, then.office_state or split.state)
    yield Setting(f"end_offices.{split.end_office}.state", then.office_state, now.office_state, stays)
