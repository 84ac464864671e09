"""The console in headless Chromium. Each test leaves screenshots in its temporary folder."""

import csv
import re
import subprocess
import time
from functools import partial

import pytest
from playwright.sync_api import expect

from loadtest.servers import Shelfwise, clean_environment, eventually
from tests.browser import opened_console
from tests.sample_files import HISTORY, SHOPIFY, TEAS
from tests.shop import Shop, clothes, from_now
from tests.support import laptops, need
from tests.woocommerce import KEY, SECRET

MARKUP = "<img src=x onerror=document.title=1></script>"
FORMULA = "=HYPERLINK(A1)"
EXPORT = SHOPIFY.replace("Gooseneck kettle", MARKUP).replace("Glass teapot", FORMULA)
KEYS = {"SHELFWISE_ADMIN_KEY": "admin", "SHELFWISE_API_KEY": "storefront"}


@pytest.fixture
def console_of(tmp_path):
    return partial(opened_console, tmp_path)


def test_from_an_empty_server_to_live_prices_and_back(console_of, tmp_path):
    with (
        Shelfwise(tmp_path, "--redis-timeout", 10, environment=KEYS) as server,
        console_of(server) as console,
    ):
        page = console.page
        shop = Shop(server, "default")
        for key, then in (("storefront", "not the admin key"), ("admin", "Drop your product export")):
            page.get_by_label("Admin key").fill(key)
            console.press("Open the console")
            console.sees(then)
        console.look("empty")

        console.drop(EXPORT)
        console.sees("Read as a Shopify export: 11 items.")
        page.get_by_label("Read Vendor as").select_option("ignore")
        page.get_by_label("Prices end in").select_option(label=".99")
        page.get_by_label("Do your prices include tax?").select_option("yes")
        page.get_by_label("Tax rate, %").fill("19")
        console.press("Preview")
        console.sees("11 items will be added. 9 will be available.")
        console.look("setup")
        assert shop.ask().status_code == 404
        console.press("Go live")
        console.press("Copy the code")
        console.sees("The code was copied.")
        console.press("Show an offer")
        console.sees("Expected revenue")
        console.look("storefront")
        posted = shop.prices()
        assert (posted["KETTLE-1"], shop.document()["features"]) == (88.99, ["category"])
        assert set() < shop.shown().items() <= posted.items()
        buy_through(page.evaluate("navigator.clipboard.readText()"))
        assert (shop.stats()["purchases"], shop.document()["tax_rate"]) == (1, 0.19)

        # A shop's importer would store the apostrophe that stops a spreadsheet from running a formula.
        downloads = ("For Shopify", "Title", FORMULA), ("As a spreadsheet", "title", f"'{FORMULA}")
        for button, column, formula in downloads:
            with page.expect_download() as download:
                console.press(button)
            titles = {row[column] for row in csv.DictReader(download.value.path().read_text().splitlines())}
            assert {MARKUP, formula} <= titles

        console.press("Items", "link")
        console.press("Price now")
        expect(page.locator("#items tbody button").first).to_have_text(MARKUP)
        console.look("items")
        console.press(MARKUP)
        page.get_by_label("Highest price").fill("92")
        page.get_by_label("Lowest price").fill("89")
        page.get_by_label("Stock").fill("4")
        page.get_by_label("Pinned").check()
        expect(console.dialog.locator("svg")).to_have_count(2)
        console.look("item")
        console.press("Review the change")
        console.sees("1 price will change at once")
        console.look("review")
        assert shop.prices() == posted
        console.press("Save")
        expect(page.get_by_text("4 left", exact=True)).to_be_visible()  # another has "14 left"
        assert next(iter(shop.shown().items())) == ("KETTLE-1", 89.99)

        console.press("Pause")
        console.sees("10 prices will change at once")
        page.keyboard.press("Escape")
        assert "paused" not in shop.decide()
        console.press("Pause")
        console.sees("10 prices will change at once")
        console.press("Pause")
        console.sees("Paused: list prices")
        assert shop.prices()["KETTLE-1"] == 89

        console.press("Uploads", "link")
        console.sees("Upload a file")
        console.choose(EXPORT.replace("58,deny,14.00", "58,deny,1400"))
        console.sees("tenfold")
        page.get_by_label("use it anyway").click()
        console.sees("1 price will change at once")
        console.look("uploads")
        console.press("Apply")
        console.sees("The file was applied.")
        assert shop.prices()["CUP-2W"] == 1_400
        console.press("Undo")
        console.sees("1 price will change at once")
        console.press("Undo")
        console.sees("It was undone.")
        assert (shop.prices()["CUP-2W"], shop.items()["KETTLE-1"]["pinned"]) == (14, True)


def buy_through(snippet):
    use = """
    const { offers: [first] } = await listing("visit", "customer");
    if ((await pricesOf([first.item_id])).prices[0].price !== first.price) throw new Error("two prices");
    await ordered({ order_id: "1", customer_id: "customer", lines: [{ item_id: first.item_id }] });"""
    command = [need("node"), "--input-type=module", "--eval", snippet + use]
    subprocess.run(command, env=clean_environment(**KEYS, no_proxy="*"), check=True)


def test_another_table_and_a_history_that_is_taken_back(console_of, server, shop):
    shop.put({"max_items": 3})
    with console_of(server, f"#{shop.name}") as console:
        console.sees("Drop your product export")
        console.choose(TEAS.replace("id,price", "Article,Retail price"))
        console.sees("Choose the column for: Id, Price.")
        console.look("mapping")
        console.press("Yes, read it so")
        console.page.get_by_label("Do your prices include tax?").select_option("no")
        expect(console.page.get_by_text("Revenue ignores what goods cost.")).to_be_visible()
        for button in ("Preview", "Go live"):
            console.press(button)
        console.sees("Connect your storefront")
        assert shop.document()["columns"] == {"catalog": {"Article": "id", "Retail price": "price"}}

        console.press("Settings", "link")
        console.page.get_by_label("Who pays what").select_option(label="One price for everyone")
        console.look("settings")
        for button in ("Review the changes", "Save"):
            console.press(button)
        console.sees("Live: one price for everyone")
        assert shop.prices()["chai"] == 7

        console.press("Uploads", "link")
        console.page.get_by_label("The file holds").select_option("history")
        console.choose(HISTORY)
        console.press("Apply")
        console.sees("Before an upload")
        assert shop.model()["observations"] > 0
        console.press("Roll back")
        console.sees("Visits learned from")
        console.look("rollback")
        console.press("Roll back")
        console.sees("The model was rolled back.")
        assert shop.model()["observations"] == 0


def test_from_a_file_without_costs_to_an_approved_list(console_of, server, shop):
    rows = (
        f"p{row},{MARKUP if row == 0 else f'Item {row}'},{20 + row},{'mugs' if row % 2 else 'teas'}"
        for row in range(12)
    )
    with console_of(server, "#/new") as console:
        page = console.page
        console.sees("Drop your product export")
        console.choose("\n".join(["id,title,price,category", *rows]))
        console.sees("The file has no costs.")
        page.get_by_label("Do your prices include tax?").select_option("no")
        page.get_by_label("Name of this shelf").fill(shop.name)
        page.get_by_label("Each new price list").select_option(label="Waits for my approval")
        page.get_by_label("Keep their list prices").check()
        console.press("Preview")
        console.sees("there is no cost, so the list price stays")
        page.get_by_label("Assume a margin").check()
        page.get_by_label("Gross margin").fill("45")
        console.press("Preview")
        console.look("setup-without-costs")
        console.press("Go live")
        console.sees("Connect your storefront")
        settings = [
            shop.document()[name] for name in ("objective", "assumed_margin", "price_scope", "price_by_group")
        ]
        assert settings == ["profit", 0.45, "shop", True]

        # The period is made to begin now, so that the list cannot start or be replaced during the test.
        shop.patch(timezone="UTC", price_period_offset_seconds=time.time() % 86_400 - 5).raise_for_status()
        for number in range(30):
            shop.order(str(number), *(f"p{row}" for row in range(12)))
        console.press("Prices", "link")
        console.sees("if you approve it")
        page.get_by_role("combobox", name="Items").select_option(label="category: mugs (6 items)")
        page.get_by_label("Highest price").fill("4")
        page.get_by_label("Lowest price").fill("4")
        console.press("Review the range")
        console.sees("6 ranges will change.")
        console.press("Save")
        console.sees("-4% to +4%")
        console.sees("It stops at the item's")
        first = page.locator("#next-prices tbody tr").first
        expect(first).to_contain_text(
            re.compile("A test, .* list price.*95% interval.*assumes a margin of 45%")
        )
        held = first.locator("td small").first.inner_text()
        first.get_by_role("checkbox").check()
        console.look("next-prices")
        console.press("Approve, and hold 1 item back")
        console.sees("You have approved this list.")
        console.look("approved")
        approved = server.http.get(f"{shop.path}/prices/next").json()
        changes = {each["item_id"]: each["change"] for each in approved["prices"]}
        assert (approved["status"], approved["held"], changes[held]) == ("approved", [held], 0)
        assert 0.03 < max(abs(changes[f"p{row}"]) for row in range(1, 12, 2)) <= 0.04

        console.press("Overview", "link")
        expect(page.locator("#price-gain")).to_contain_text(
            re.compile("Too early to tell.*Tests are measuring")
        )
        console.look("measuring")


def test_a_shop_without_costs_loads_its_orders_and_adds_a_placement(console_of, server, shop):
    document = clothes()
    for item in document["items"]:
        del item["cost"]
    shop.put(document).decide(customer_id="c7", candidates=["mug"])
    shop.order("1", "mug", customer_id="c7")
    with console_of(server, f"#{shop.name}") as console:
        page = console.page
        console.press("Uploads", "link")
        page.get_by_label("The file holds").select_option("totals")
        console.choose(f"order_id,date,sku,line total\n2,{from_now(days=-2)},tee-M,24")
        console.sees("1 order. Any that the totals lack will be added.")
        console.press("Apply")
        console.sees("The file was applied.")

        console.press("Overview", "link")
        for text in ("Revenue32.00", "ProfitUnknown", "Orders2", "Through listings25"):
            expect(page.locator("#tiles")).to_contain_text(text)
        console.look("no-costs")
        console.press("Items", "link")
        expect(page.locator("#items tbody tr").first).to_contain_text("no costrevenue 24.00")

        page.get_by_label("Shelf").first.select_option(label="New shelf…")
        page.get_by_label("Shares the products of").select_option(shop.name)
        page.get_by_label("Name of the placement").fill(f"{shop.name}-cart")
        console.look("placement")
        console.press("Add the placement")
        console.sees("Connect your storefront")
        console.press("Settings", "link")
        console.sees(f"Items, stock and prices are those of the shelf {shop.name}.")
    cart = Shop(server, f"{shop.name}-cart")
    assert cart.totals("orders") == [2]
    server.http.delete(cart.path)


def test_a_shop_at_work(console_of, server, shop):
    document = laptops(holdout=0.3, seed=1)
    document["items"][0] |= {"id": MARKUP, "pinned": True}
    document["items"] += [{**document["items"][1], "id": f"more-{n}", "available": False} for n in range(30)]
    shop.put(document)
    for number in range(400):
        shop.report(shop.decide(customer_id=str(number)), MARKUP if number % 2 else None)
    eventually(lambda: shop.model()["observations"] == 400)

    with console_of(server, f"#{shop.name}") as console:
        page = console.page
        expect(page.locator("#tiles")).to_contain_text(f"{shop.stats()['revenue']:,.2f}")
        expect(page.locator("#uplift")).to_contain_text("95% interval")
        expect(page.locator(".funnel li")).to_contain_text(["In the catalogue34", "Available4"])
        expect(page.get_by_role("alert")).to_contain_text("stuck at the top of its range")
        console.look("overview")
        page.get_by_label("To", exact=True).fill("2001-01-02")
        page.get_by_label("From", exact=True).fill("2001-01-01")
        expect(page.locator("#tiles")).to_contain_text("Revenue0.00")
        console.sees("do not yet have outcomes")

        for _ in range(60):
            shop.report(shop.decide(), None)
        expect(page.get_by_role("alert")).to_contain_text("Purchases have stopped arriving")

        console.press("Items", "link")
        expect(page.locator("#items tbody button").first).to_have_text(MARKUP)
        console.press("Next")
        expect(page.locator("#items tbody tr")).to_have_count(9)
        page.get_by_label("Find an item").fill("MORE-2")
        expect(page.locator("#items tbody tr")).to_have_count(11)

        console.press("Storefront", "link")
        page.get_by_label("segment").select_option("new")
        console.press("Show an offer")
        expect(page.locator("#answer td").first).to_have_text(MARKUP)
        assert shop.stats()["decisions"] == 460


def test_connecting_a_shop_reading_its_fault_and_disconnecting(console_of, woo_shelf, stand_in, server):
    stand_in.site["name"] = stand_in.products[13]["name"] = MARKUP
    original = stand_in.export()
    shelf = woo_shelf.put({"max_items": 3, "objective": "profit", "price_range": {"min": 0.9, "max": 1.1}})
    with console_of(server, f"#{shelf.name}") as console:
        page = console.page
        page.get_by_label("Address of the shop").fill(stand_in.url)
        for key, then in (("ck_" + "0" * 40, "The key was refused."), (KEY, "Prices are only proposed")):
            page.get_by_label("Consumer key").fill(key)
            page.get_by_label("Consumer secret").fill(SECRET)
            console.press("Connect")
            console.sees(then)
        console.sees(MARKUP)
        console.sees("This shop is too small to learn prices from")
        page.get_by_label("Hold categories out").select_option(label="Yes, on half of the categories")
        shelf.patch(price_ending=0.95).raise_for_status()  # the open form must not undo this
        console.press("Review the change")
        console.press("Save")
        console.sees("The choice was saved.")
        saved = shelf.document()
        assert (saved["category_holdout"], saved["price_ending"]) == (0.5, 0.95)
        console.look("shop")
        shelf.patch(category_holdout=0).raise_for_status()
        console.press("Uploads", "link")
        expect(page.get_by_label("The file holds").locator("option")).to_have_text(["Past visits"])
        console.press("Prices", "link")
        console.sees("This is only a proposal")
        expect(page.get_by_role("button", name="Approve the list")).to_be_disabled()
        console.press("Settings", "link")
        console.sees("Each new price list")
        expect(page.get_by_label("Currency")).to_have_count(0)

        shelf.write_a_list()
        console.press("Shop", "link")
        stand_in.key = "ck_" + "c" * 40
        console.press("Disconnect…")
        console.press("Restore and disconnect")
        console.sees("The shop is out of sync. The key was refused.")
        console.look("refused")
        page.get_by_text("Change the key or the webhooks").click()
        page.get_by_label("Consumer key").fill(stand_in.key)
        page.get_by_label("Consumer secret").fill(SECRET)
        console.press("Save the key")
        console.sees("No shop is connected.")
    assert stand_in.export() == original


def test_the_console_opens_at_once_and_shows_the_first_compilation(console_of, tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    server = Shelfwise(tmp_path, "--no-learner", environment=cold)
    try:
        eventually(lambda: server.http.get("/healthz").is_success, 120)
        with console_of(server) as console:
            console.sees("Shelfwise is compiling")
            console.sees("Connect WooCommerce")
            bar = console.page.get_by_label("Start-up")
            first = bar.evaluate("bar => bar.value")
            eventually(lambda: first < bar.evaluate("bar => bar.value") < 1, 120)
            console.look("compiling")
            Shop(server, "default").put(pricing="posted")
            console.page.goto(f"{server.url}/#default")
            console.sees("The shelf default is saved")
            assert server.http.get("/readyz").status_code == 503
        assert server.logged(f"open {server.url} for the console")
        assert not server.logged("is ready")
    finally:
        server.kill()
        server.__exit__()


def test_a_campaign_is_entered_and_removed(console_of, server, shop):
    shop.put(clothes(pricing="posted"))
    with console_of(server, f"#{shop.name}/prices") as console:
        page = console.page
        page.get_by_label("Campaign", exact=True).fill(MARKUP)
        page.get_by_label("Starts").fill("2026-11-27T00:00")
        page.get_by_label("Ends").fill("2026-11-30T00:00")
        console.press("Review the campaign")
        console.press("Add")
        expect(page.locator("#events")).to_contain_text(MARKUP)
        console.look("campaigns")
        (event,) = server.http.get(f"{shop.path}/events").json()["events"]
        assert (event["title"], event["freeze"], event["where"]) == (MARKUP, True, None)
        page.locator("#events").get_by_role("button", name="Remove").click()
        page.get_by_role("dialog").get_by_role("button", name="Remove").click()
        console.sees("The campaign was removed.")
        assert server.http.get(f"{shop.path}/events").json() == {"events": []}
