"""A document as PDF, HTML, CSV and JSON."""

import html
import json
import re

import jsonschema
import pypdfium2
import pytest

from tests.support.desk import CLOSE, COMPANY, MORE_RATES, correction, csv_rows, run, total
from tests.support.invoicing import COMPANY_TABLE, Desk, customer
from tests.support.records import NEWARK, TOLL_FREE, cdr, factor, state
from tollsplit.invoices.forms import MEDIA_TYPES, rendered

TARIFF = state() + MORE_RATES.replace('route = "tandem"', 'route = "tandem"\ncount = 2') + COMPANY_TABLE
TARIFF += 'ocn = "123A"\nremit_to = ["Lockbox 9", "Troy, NY"]\ncontact = "bills@example.com"\npayment_days = 45\n'


def documents(offices=1, name="Łódź Réseaux Nguyễn", office="E{}"):
    """An invoice for March, and then a credit memo for April with March's adjustments."""
    names = [office.format(number) for number in range(offices)]
    text = TARIFF + customer("0288", name, 'acna = "LRN"\naccount = "518-B01"')
    text += "".join(
        f"[end_offices.{json.dumps(each)}]\nstate = 'NY'\nmiles = 12\nbilling_percent = 60\n" for each in names
    )
    kinds = [
        {"seconds": 600_000},
        {"seconds": 60_000, "route": "tandem", "calling": NEWARK},
        {"direction": "originating", "called": TOLL_FREE},
    ]
    with Desk(text) as desk:
        calls = [
            cdr(f"{at} {n}", end_office=each, **kind) for n, each in enumerate(names) for at, kind in enumerate(kinds)
        ]
        desk.send(calls, [factor(), COMPANY, CLOSE])
        desk.issue()
        desk.send(
            [cdr(start="2026-04-02T12:00:00Z", end_office=names[0])], [correction("fix", 70), {"close": "2026-04"}]
        )
        desk.issue("2026-04")
    return desk.log


def pages_of(message):
    pdf = pypdfium2.PdfDocument(rendered(message, "pdf"))
    for page in pdf:
        text = page.get_textpage()
        assert max(text.get_rect(at)[2] for at in range(text.count_rects())) < page.get_width() - 40
    return [" ".join(page.get_textpage().get_text_range().split()) for page in pdf]


def words_of(message):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", rendered(message, "html").decode())).split())


def test_the_first_page_has_all_that_is_needed_to_pay_and_the_rest_all_to_check():
    invoice, _ = documents()
    first, second = pages_of(invoice)
    for words in (
        *("Téléphone Example", "1 Example Plaza", "OCN 123A", "Łódź Réseaux Nguyễn", "PO Box 0288", "ACNA LRN"),
        *("Invoice number 1", "Account 518-B01", "Date of issue 2026-09-21", "Date due 2026-11-05", "Lockbox 9"),
        *("$79.99 due November 5, 2026", "2026-03-01 to 2026-03-31", "VoIP 4,602.30 $11.08", "bills@example.com"),
    ):
        assert words in first and words in words_of(invoice)
    for words in (
        *("E0, NY: originating", "E0, NY: terminating", "PIU 50% (default), PVU 46% (customer 40% and company 10%)"),
        "transport 2026-03-01 to 2026-03-31 Interstate minute-mile × 2 14,400.00 12 × 60% $0.0003 $4.32",
        "PVU under 2.17.3.A.4",
    ):
        assert words in second and words in words_of(invoice)
    assert "Remit to Téléphone Example Lockbox 9" in first and "Page 2 of 2" in second


def test_a_credit_memo_lists_the_earlier_period_apart_under_its_own_dates():
    first, second = pages_of(documents()[1])
    assert "Credit memo number 2" in first and "Remit to" not in first
    assert "Prior-period usage, March 2026 2026-03-01 to 2026-03-31 A factor changed -$24.57" in first
    assert "As invoiced, reversed" in second


def test_forty_offices_leave_the_first_page_whole_and_each_has_its_charges():
    for message in documents(40):
        first, *rest = pages_of(message)
        assert "To query a charge" in first
        assert all(f"E{number}, NY: terminating" in " ".join(rest) for number in range(40))


def test_each_form_is_the_same_every_time_and_the_csv_adds_up():
    schema = json.loads(run("schema", "invoice").stdout)
    for message in documents(2):
        assert all(rendered(message, form) == rendered(message, form) for form in MEDIA_TYPES)
        jsonschema.validate(document := json.loads(rendered(message, "json")), schema)
        assert str(total(csv_rows(rendered(message, "csv").decode()))) == document["amount"]


def test_users_text_stays_text_and_on_the_page():
    markup = "=<b>&amp;</para><img src=x>"
    invoice, _ = documents(name=markup + " Long" * 40, office=markup + "W" * 150 + "{}")
    assert markup in pages_of(invoice)[0] and markup in words_of(invoice)
    assert "<img" not in rendered(invoice, "html").decode()
    assert {row["name"][:2] + row["end_office"][:2] for row in csv_rows(rendered(invoice, "csv").decode())} == {"'='="}


@pytest.mark.parametrize(
    ("name", "shown", "is_warned"), [("Re\u0301seau", "Réseau", False), ("電話 Inc", "?? Inc", True)]
)
def test_a_letter_that_the_font_lacks_is_told_of(capsys, name, shown, is_warned):
    assert shown in pages_of(documents(name=name)[0])[0]
    assert ("font lacks" in capsys.readouterr().err) == is_warned
