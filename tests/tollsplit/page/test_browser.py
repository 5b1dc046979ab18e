"""The page in a real browser, on a real broker."""

import re
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, chromium, width_needed
from tests.support.desk import total
from tests.support.kafka import PATIENCE_S
from tests.support.records import cdr, factor, rate
from tests.support.serving import bill, serving

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="NOT TESTED IN A BROWSER: install chromium")

MARKUP = "../<img src=x onerror=alert(1)>\"'&#?" + "W" * 60


def test_an_analyst_clicks_from_live_totals_down_to_a_charge(rig, month):
    odd = rate(
        [cdr(customer=MARKUP, end_office=MARKUP, seconds=1), cdr(direction=MARKUP)],
        [factor(MARKUP, customer=MARKUP, reference=MARKUP)],
    )
    bill(rig, [message for message in month.billing if message["status"] != "adjustment"] + odd.splits)
    rig.send("decisions", month.decisions + odd.decisions)
    rig.send("rejects", odd.rejects)
    expect.set_options(timeout=PATIENCE_S * 1000)
    march = [split for split in month.last + odd.splits if split["period"] == "2026-03"]

    with serving(*rig.arguments, *month.config) as server, chromium() as browser:
        page, requests, faults = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))

        def fits_a_phone():
            width = width_needed(page, 360)
            page.set_viewport_size({"width": 1280, "height": 800})
            return width <= 360 and page.locator("img").count() == 0

        page.goto(server.address + "/?period=2026-03")
        expect(page.locator("#feed")).to_have_text("Live")
        expect(page.locator("#customers .badge.adjustment")).to_have_count(0)
        bill(rig, [message for message in month.billing if message["status"] == "adjustment"])
        expect(page.locator("#amount")).to_have_text(f"${total(march)}")
        assert fits_a_phone()

        own = [split for split in march if split["customer"] == "0288"]
        minutes = [sum(Decimal(split["mou"][name]) for split in own) for name in ("interstate", "voip", "intrastate")]
        widths = (
            page.locator("#customers tbody tr")
            .first.locator(".bar span")
            .evaluate_all("all => all.map(e => e.offsetWidth)")
        )
        assert widths == pytest.approx([float(each / sum(minutes)) * sum(widths) for each in minutes], abs=1.5)

        page.get_by_role("link", name="0288").click()
        expect(page.locator(".timeline .span")).to_have_text(["30%", "55%", "10%"])
        expect(page.locator(".timeline .refusal")).to_be_visible()
        expect(page.locator(".reports tr", has_text="Refused")).to_contain_text("updates are due within 15 days")
        assert fits_a_phone()
        page.get_by_role("link", name="Printable statement").click()
        expect(page.locator(".total")).to_have_text(f"${total(own)}")
        assert fits_a_phone()
        page.go_back()
        page.get_by_role("link", name="ALBYNYSSDS0").click()
        expect(page.locator("#line-1")).to_contain_text("55% + 10% × 45% = 59.5%")
        expect(page.locator("#since-close")).to_contain_text("a credit of")
        assert fits_a_phone()

        page.get_by_role("link", name="Factors").click()
        assert fits_a_phone()
        page.get_by_role("link", name=MARKUP).click()
        expect(page.locator("h1")).to_contain_text(MARKUP)
        assert fits_a_phone()
        page.locator("#splits a").click()
        expect(page.locator("#line-1")).to_contain_text(f'report "{MARKUP}"')
        assert fits_a_phone()
        page.get_by_role("link", name=re.compile("Rejects")).click()
        expect(page.locator("#causes")).to_contain_text("<img src=x onerror=alert(1)>")
        assert fits_a_phone()

        server.process.terminate()
        expect(page.locator("#offline")).to_be_visible()
    assert not faults
    assert {url.startswith(server.address) for url in requests} == {True}
