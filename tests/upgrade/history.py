"""What the release was sent before its sample was taken. The sample holds these records, so never change them."""

from tests.support.records import cdr, factor

CONFIG = """
archive_after_days = 36500

[customers.0222]
bill_day = 16

[end_offices.NY1]
state = "NY"
miles = 12.5
billing_percent = 40

[end_offices.NY2]
state = "NY"
miles = 3

[end_offices.OH1]
state = "OH"
miles = 9
"""
for _state, _rules, _setting in (("NY", "tw-telecom-ny", ""), ("OH", "citizens", "archive_after_days = 0")):
    CONFIG += f"""
[states.{_state}]
rules = "{_rules}"
timezone = "America/New_York"
{_setting}
rates = [
  {{element = "switching", effective = 2011-01-01, interstate = "0.0213", intrastate = "0.1174"}},
  {{element = "transport", effective = 2011-01-01, unit = "minute_mile", interstate = "0.003", intrastate = "0.012"}},
  {{element = "query", effective = 2011-01-01, unit = "query", interstate = "0.02", intrastate = "0.4248"}},
]
"""


def call(name, office, day, customer="0288", seconds=600, **fields):
    start = f"2026-{day}T15:00:00+00:00"
    usual = {"route": "direct", "end_office": office, "customer": customer, "seconds": str(seconds)}
    return cdr(name, start=start, **usual | fields)


def correction(name, percent, effective, **fields):
    return factor(name, percent=percent, kind="correction", effective=effective, received="2026-05-04", **fields)


_FAR_ENDS = ({}, {"calling": "9735550100"}, {"calling": "anonymous"}, {"calling": "2165550100"})
_TOLL_FREE = {"direction": "originating", "called": "8005550100"}

BILLED_CALLS = [
    call(f"{office}-{day}-{number}", office, day, customer, 431.5 * (number + 1), **details)
    for office in ("NY1", "NY2", "OH1")
    for day in ("03-18", "03-27", "04-20")
    for customer in ("0288", "0222", "0333")
    for number, details in enumerate((*_FAR_ENDS, _TOLL_FREE))
]
OPENING_FACTORS = [
    factor("pvu", kind="update"),
    factor("piu", "piu", 35, kind="update"),
    factor("company", "pvu_company", 10, kind="update"),
    factor("too-late", state="OH", kind="update"),
    factor("in-time", state="OH", customer="0222", received="2026-01-05", kind="update"),
]
REJECTED_CALLS = [call("negative", "NY1", "03-18", seconds=-3), call("texan", "TX1", "03-18", state="TX")]
CLOSE = {"close": "2026-03"}

# After the close, so they are adjustments.
LATE_CALLS = [call("late", "NY1", "03-30")]
AUDITS = [correction("audit", 25, "2026-03-20")]

# In the journal, and not posted.
JOURNALLED_CALLS = [
    call("journalled", "NY2", "04-21"),
    call("NY1-04-20-0", "NY1", "04-20", seconds=90, version=1),
    call("NY2-03-18-0", "NY2", "03-18", "0333", void=True),
]
JOURNALLED_FACTORS = [correction("journalled", 60, "2026-04-01", customer="0333")]
JOURNALLED_CLOSE = {"close": "2026-04", "customer": "0333", "state": "NY"}

# On the CDR topic, and not metered.
UNREAD_CALLS = [call("unread", "NY1", "04-22", "0222")]

CALLS = BILLED_CALLS + LATE_CALLS + JOURNALLED_CALLS + UNREAD_CALLS
FACTORS = OPENING_FACTORS + AUDITS + JOURNALLED_FACTORS
