import pytest
from playwright.sync_api import expect, sync_playwright

from loadtest.servers import Shelfwise, eventually
from tests.api.conftest import Shop
from tests.support import laptops, need

HOSTILE = '<img src=x onerror="document.title=1"></script>'


def test_the_console_in_a_browser(tmp_path):
    chromium = need("chromium")
    keys = {"SHELFWISE_ADMIN_KEY": "admin", "SHELFWISE_API_KEY": "storefront"}
    with (
        Shelfwise(tmp_path, "--redis-timeout", 10, environment=keys) as server,
        sync_playwright() as playwright,
    ):
        document = laptops(holdout=0.3, seed=1)
        document["items"][0] |= {"id": HOSTILE, "pinned": True}
        shop = Shop(server, "laptops").put(document)
        for number in range(400):
            shop.report(shop.decide(customer_id=str(number)), HOSTILE if number % 2 else None)
        eventually(lambda: shop.model()["observations"] == 400)
        Shop(server, "new").put({"max_items": 1, "items": [{"id": str(n), "price": 3} for n in range(15)]})

        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        errors, requested = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "status of 4" in line.text or errors.append(line.text))
        page.on("request", lambda request: requested.append(request.url))
        expect.set_options(timeout=30_000)

        assert page.goto(server.url).status == 401
        for key, shown in (("storefront", "#notice"), ("admin", "#tiles")):
            expect(page.locator("main")).to_be_hidden()
            page.get_by_label("Admin key").fill(key)
            page.get_by_role("button", name="Open the console").click()
            expect(page.locator(shown)).to_be_visible()

        expect(page.locator("#tiles")).to_contain_text(f"{shop.stats()['revenue']:,.2f}")
        expect(page.locator("#uplift")).to_contain_text("95% interval")
        expect(page.locator("#items h3").first).to_have_text(HOSTILE)
        expect(page.locator("#items polygon")).to_have_count(4)
        expect(page.locator("#bins rect")).to_have_count(len(shop.model()["bins"]))

        page.get_by_label("segment").select_option("new")
        page.get_by_role("button", name="Decide").click()
        expect(page.locator("#answer td").first).to_have_text(HOSTILE)
        assert shop.stats()["decisions"] == 400

        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_timeout(2_000)
        assert page.locator("html").evaluate("root => root.scrollWidth") == pytest.approx(360, abs=1)

        expect(page.get_by_role("alert")).to_be_hidden()
        for _ in range(60):
            shop.report(shop.decide(), None)
        expect(page.get_by_role("alert")).to_contain_text("Purchases have stopped arriving")

        page.get_by_label("Shelf", exact=True).select_option("new")
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#items h3")).to_have_count(3)
        assert (page.title(), page.locator("main img").count(), errors) == ("Shelfwise", 0, [])
        assert all(url.startswith(server.url) for url in requested)
