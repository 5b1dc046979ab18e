"""A stand-in configuration, so that calls can be placed and dated when none is given. It has no rates."""

from zoneinfo import ZoneInfo

from models.study.impression import US_ZONES as US_ZONES
from models.tariff.area_codes import ABROAD, built_in_area_codes
from models.tariff.config import Config, Tariff
from models.tariff.config_file import parse_config
from models.tariff.offices import EndOffice
from models.tariff.rules import RuleSet

# A built-in rule set with its own readings overridden, which leaves every setting at its default.
_DEFAULTS = b"""
[states.NY]
timezone = "UTC"
rules = "matrix"
tariff = ""
cites = {}
customer_study_minutes = "intrastate"
company_study_minutes = "intrastate"
"""


def default_rules() -> RuleSet:
    return parse_config(_DEFAULTS).states["NY"].rules


def assumed_config(rules: RuleSet, zone: ZoneInfo, offices: dict[str, EndOffice] | None = None) -> Config:
    """A configuration with every state under the same rules and zone."""
    area_codes = built_in_area_codes()
    states = {state: Tariff(state, zone, rules, (), 0) for state in set(area_codes.values()) - {ABROAD}}
    return Config("", states, offices or {}, {}, area_codes)
