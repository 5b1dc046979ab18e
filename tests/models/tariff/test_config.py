from dataclasses import fields, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest

from models.tariff.area_codes import place_of
from models.tariff.config_file import config_from, load_config, parse_config
from models.tariff.offices import EndOffice
from models.values.errors import ConfigError
from tests.support.records import CONFIG, state

RATE = '\n[[states.NY.rates]]\nelement = "local_switching"\neffective = 2011-01-01\ninterstate = 1\nintrastate = 2\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "states is missing"),
        ("[states", "not valid TOML"),
        ("colour = 1\n" + CONFIG, "colour is not a setting"),
        (state(settings="default_pui = 5"), "states.NY.default_pui is not a setting; write default_piu"),
        (CONFIG.replace("timezone", "time_zone"), "states.NY.time_zone is not a setting; write timezone"),
        (CONFIG.replace('timezone = "America/New_York"', ""), "states.NY.timezone is missing; give an IANA time zone"),
        (state(timezone="Eastern"), 'states.NY.timezone is "Eastern"; give an IANA time zone'),
        (state(timezone="America"), 'states.NY.timezone is "America"'),
        (state(rules="verizon"), 'states.NY.rules is "verizon"; give "citizens"'),
        (state("XX"), "states.XX"),
        (state() + state("ny"), "names NY a second time"),
        (state(settings="default_piu = 150"), "states.NY.default_piu is 150; a percentage is 0 to 100"),
        (state(settings="default_piu = 0.5"), "states.NY.default_piu is 0.5, which is ambiguous"),
        (state(settings='evidence = ["ani"]'), 'states.NY.evidence is "ani"; give "jip"'),
        (state(settings="pvu_covers = [{from = 2012-01-02, through = 2012-01-01}]"), "states.NY.pvu_covers[1].through"),
        (state() + RATE + 'route = "tandem"', "states.NY.rates[2] overlaps states.NY.rates[1]"),
        (state() + 'unit = "hour"', 'states.NY.rates[1].unit is "hour"'),
        (state() + 'unit = "query"\nservice = "standard"', "toll-free calls only"),
        (CONFIG.replace('"0.002406"', "-1"), "states.NY.rates[1].interstate is -1"),
        (CONFIG.replace('"0.002406"', "nan"), "states.NY.rates[1].interstate is NaN"),
        (CONFIG.replace("2011-01-01", '"soon"'), 'states.NY.rates[1].effective is "soon"; give a day'),
        (CONFIG + "mile = 3", "end_offices.ALBYNYSSDS0.mile is not a setting; write miles"),
        (CONFIG + "[customers.0288]\nbill_day = 29", "customers.0288.bill_day is 29; give a whole number from 1 to 28"),
        (CONFIG + "[customers.0288]\n[customers.288]", "names 0288 a second time"),
        ("customers = 5\n" + CONFIG, "write it as a table"),
        ('area_codes = "nowhere.csv"\n' + CONFIG, 'area_codes is "nowhere.csv", which can\'t be read'),
    ],
)
def test_an_error_names_the_file_the_key_and_the_mend(text, words):
    with pytest.raises(ConfigError, match=r"^ours\.toml: ") as error:
        parse_config(text.encode(), "ours.toml")
    assert words in str(error.value)


def test_rows_of_one_date_may_stand_side_by_side():
    text = state() + 'unit = "query"' + RATE + 'service = "standard"'
    assert len(parse_config(text.encode()).states["NY"].rates) == 2


def test_a_toml_number_is_an_exact_rate():
    (rate,) = (
        parse_config(CONFIG.replace('"0.002406"', "1e-7").replace('"0.011500"', "0.011500").encode()).states["NY"].rates
    )
    assert [blank["rate"] for _, blank, _, _ in rate.charges] == ["0.0000001", "0.0000001", "0.011500"]


def test_a_sixth_carrier_needs_only_a_file(tmp_path):
    own = 'pvu_covers = [{direction = "originating", from = 2020-01-01}]\n'
    own += "update_window_days = 5\nback_billing_months = 6\n"
    (tmp_path / "sixth.toml").write_text(own)
    (tmp_path / "config.toml").write_text(state(rules="sixth.toml", settings="update_window_days = false"))
    rules = load_config(tmp_path / "config.toml").states["NY"].rules
    assert (rules.pvu_covers[0].direction, rules.back_billing_months, rules.update_window_days) == (
        "originating",
        6,
        None,
    )

    (tmp_path / "sixth.toml").write_text(own + "windows = 3")
    with pytest.raises(ConfigError, match=r"sixth\.toml: windows is not a setting"):
        load_config(tmp_path / "config.toml")


def test_a_newer_nanpa_report_replaces_the_area_codes(tmp_path):
    (tmp_path / "npa.csv").write_text(
        "File Date,01/01/2030\nNPA_ID,ASSIGNED,USE,LOCATION,COUNTRY,IN_SERVICE\n"
        "999,Yes,G,NY,US,N\n670,Yes,G,CNMI,US,Y\n416,Yes,G,ONTARIO,CANADA,Y\n800,Yes,N,,US,Y\n212,No,G,NY,US,N\n"
    )
    (tmp_path / "config.toml").write_text('area_codes = "npa.csv"\n' + CONFIG)
    codes = load_config(tmp_path / "config.toml").area_codes
    assert codes == {"999": "NY", "670": "MP", "416": "abroad"}
    assert place_of("9995550100", codes) == "NY"


def test_the_fingerprint_follows_the_settings_and_not_the_file():
    def fingerprint(text, name="a"):
        return parse_config(text.encode(), name).fingerprint

    assert fingerprint(CONFIG) == fingerprint("\ufeff# A comment\r\n" + CONFIG.replace("\n", "\r\n"), "b")
    changes = [("0.011500", "0.0116"), ("2011-01-01", "2011-01-02"), ("= 12", "= 13"), ("tw-telecom-ny", "matrix")]
    assert len({fingerprint(CONFIG), *(fingerprint(CONFIG.replace(*change)) for change in changes)}) == 5


NOT_RATING = {"name", "tariff", "cites", "study_direction", "update_studies_prior_quarter"}
NOT_RATING |= {"customer_study_minutes", "company_study_minutes"}
# They rate only through the miles that they give.
NOT_RATING |= {"vh", "tandem_vh"}


def another(value):
    """A value of the same kind."""
    if isinstance(value, tuple):
        return value[1:] if value else ((date(2026, 1, 1), EndOffice()),)
    if isinstance(value, date):
        return value + timedelta(1)
    others = {str: "other", dict: {}, ZoneInfo: ZoneInfo("UTC"), type(None): 7, frozenset: frozenset("A")}
    return others[type(value)] if type(value) in others else value + 1


def test_the_fingerprint_follows_every_setting_that_rates_and_no_other():
    config = parse_config(CONFIG.encode())
    tariff, office = config.states["NY"], config.end_offices["ALBYNYSSDS0"]

    def with_tariff(**changes):
        return replace(config, states={"NY": replace(tariff, **changes)})

    parts = [
        (tariff.rules, lambda rules: with_tariff(rules=rules)),
        (tariff.rates[0], lambda rate: with_tariff(rates=(rate,))),
        (office, lambda other: replace(config, end_offices={"ALBYNYSSDS0": other})),
    ]
    for part, within in parts:
        for name in (field.name for field in fields(part)):
            changed = within(replace(part, **{name: another(getattr(part, name))}))
            assert (changed.fingerprint == config.fingerprint) == (name in NOT_RATING), name
    for name in {field.name for field in fields(tariff)} - {"state", "rules"}:
        assert with_tariff(**{name: another(getattr(tariff, name))}).fingerprint != config.fingerprint, name


def test_the_fingerprint_stays_the_same_from_release_to_release():
    text = CONFIG + "[customers.0288]\nbill_day = 1"
    assert parse_config(text.encode()).fingerprint == parse_config(CONFIG.encode()).fingerprint == "bd32b26ff49d078c"


def test_every_error_is_found_at_once_and_none_is_made_up():
    text = "colour = 1\n" + state(rules="verizon", timezone="Eastern", settings="default_pui = 5")
    text = text.replace('"0.002406"', '"cheap"').replace("2011-01-01", '"soon"') + RATE + RATE
    text += '[end_offices.X]\nstate = "ZZ"\nmile = 3\n[customers.0288]\nbill_day = 29\n'
    with pytest.raises(ConfigError) as error:
        parse_config(text.encode(), "ours.toml")
    assert [problem.split()[1] for problem in (str(error.value), *error.value.others)] == [
        *(f"states.NY.{key}" for key in ("rules", "timezone", "rates[1].effective", "rates[1].interstate")),
        *("states.NY.rates[3]", "states.NY.default_pui", "end_offices.X.state", "end_offices.X.mile"),
        *("customers.0288.bill_day", "colour"),
    ]


def test_a_configuration_can_be_read_again_from_its_files_alone(tmp_path):
    (tmp_path / "ours.toml").write_text('pvu_covers = [{from = 2012-01-01}]\ntariff = "Our No. 1"')
    (tmp_path / "config.toml").write_text(state(rules="ours.toml"))
    config = load_config(tmp_path / "config.toml")
    (tmp_path / "ours.toml").unlink()
    again = config_from(config.files, "the copy")
    assert (again.fingerprint, again.states["NY"].rules.tariff) == (config.fingerprint, "Our No. 1")
