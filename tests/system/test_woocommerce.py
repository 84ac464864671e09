"""A merchant's whole journey in a real WooCommerce shop, in Chromium. docs/how-to/change-the-code.md says
which shop it needs. It changes that shop's products, orders, pages and plug-ins, so never name a live one.
"""

import csv
import os
import secrets
import signal
import time
from decimal import Decimal

import httpx
import pytest
from playwright.sync_api import expect

from loadtest.servers import Shelfwise, eventually
from tests.browser import opened_console
from tests.connectors.connected import Connected
from tests.woocommerce import Owner

KEYS = {"SHELFWISE_ADMIN_KEY": "admin", "SHELFWISE_API_KEY": "key-for-the-plugin"}
ADDRESS = {
    "First name": "A",
    "Last name": "B",
    "Address": "Street 1",
    "Postal code": "10115",
    "City": "Berlin",
}


class RealShop:
    """This is the shop, with a category of products of its own and a signed-in administrator."""

    def __init__(self, owner):
        self.owner = owner
        self.url = owner.url
        self.word = f"zq{secrets.token_hex(3)}"
        parent = owner.call("POST", "products/categories", {"name": f"Tea & {self.word}"})
        self.category = owner.call("POST", "products/categories", {"name": "Pots", "parent": parent["id"]})
        self.slug = parent["slug"]
        # Rounded to end in .49, the first two change places.
        self.kettle = self._add("Kettle", regular_price="20.05", stock_quantity=10)
        self.teapot = self._add("Teapot", regular_price="20.30", stock_quantity=10)
        self.cup = self._add("Cup", regular_price="12.00", sale_price="9.90", stock_quantity=10)
        sizes = [{"name": "Size", "variation": True, "options": ["S", "L"]}]
        self.apron = self._add("Apron", type="variable", manage_stock=False, attributes=sizes)
        variations = [
            {
                "regular_price": price,
                "manage_stock": True,
                "stock_quantity": 5,
                "attributes": [{"name": "Size", "option": size}],
            }
            for size, price in (("S", "30"), ("L", "32.2"))
        ]
        self.sizes = owner.call(
            "POST", f"products/{self.apron['id']}/variations/batch", {"create": variations}
        )["create"]
        self.products = self.kettle, self.teapot, self.cup, self.apron

    def _add(self, name, **fields):
        common = {
            "name": f"{name} {self.word}",
            "manage_stock": True,
            "categories": [{"id": self.category["id"]}],
        }
        return self.owner.call("POST", "products", common | fields)

    def confine(self, page):
        page.route(lambda url: not url.startswith(self.url), lambda route: route.abort())

    def sign_in(self, page):
        self.confine(page)
        self.admin = page
        page.goto(f"{self.url}/wp-login.php")
        expect(page.locator("#user_login")).to_be_focused()
        page.locator("#user_login").fill(os.environ["WOOCOMMERCE_ADMIN"])
        page.locator("#user_pass").fill(os.environ["WOOCOMMERCE_PASSWORD"])
        page.locator("#wp-submit").click()
        page.wait_for_url("**/wp-admin/**")

    def wordpress(self, method, path, **body):
        nonce = self.admin.request.get(f"{self.url}/wp-admin/admin-ajax.php?action=rest-nonce").text()
        return self.admin.request.fetch(
            f"{self.url}/wp-json/wp/v2/{path}", method=method, data=body, headers={"X-WP-Nonce": nonce}
        ).json()

    def export(self):
        """Return WooCommerce's own product export, with custom fields, as {(id, column): value}."""
        self.admin.goto(f"{self.url}/wp-admin/edit.php?post_type=product&page=product_exporter")
        self.admin.locator("#woocommerce-exporter-meta").check()
        with self.admin.expect_download() as download:
            self.admin.get_by_role("button", name="Generate CSV").click()
        rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines(keepends=True))
        return {(int(row["ID"]), column): value for row in rows for column, value in row.items()}

    def set_price(self, product_id, price):
        self.admin.goto(f"{self.url}/wp-admin/post.php?post={product_id}&action=edit")
        self.admin.locator("#_regular_price").fill(price)
        with self.admin.expect_navigation():
            self.admin.locator("#publish").click()

    def install(self, plugin, address):
        page = self.admin
        self.remove_plugin()
        page.goto(f"{self.url}/wp-admin/plugin-install.php?tab=upload")
        page.locator("#pluginzip").set_input_files(plugin)
        page.locator("#install-plugin-submit").click()
        page.get_by_role("link", name="Activate Plugin").click()
        page.wait_for_url("**/plugins.php*")
        page.goto(f"{self.url}/wp-admin/options-general.php?page=shelfwise")
        page.get_by_label("Address of Shelfwise").fill(address)
        page.get_by_label("Choose the related products").check()
        for key, status in (
            ("wrong", "a valid key is needed"),
            (KEYS["SHELFWISE_API_KEY"], "answers for the shelf"),
        ):
            page.get_by_label("API key").fill(key)
            page.get_by_role("button", name="Save Changes").click()
            expect(page.get_by_text(status)).to_be_visible()
        assert KEYS["SHELFWISE_API_KEY"] not in page.content()

    def remove_plugin(self):
        self.wordpress("POST", "plugins/shelfwise/shelfwise", status="inactive")
        self.wordpress("DELETE", "plugins/shelfwise/shelfwise")

    def figures(self, orders):
        """Return the orders, units and net revenue of these orders, by the shop's own records."""
        kept = [
            each
            for each in self.owner.all_of("orders", include=",".join(map(str, orders)))
            if each["status"] != "cancelled"
        ]
        lines = [line for each in kept for line in each["line_items"]]
        refunds = [refund for each in kept for refund in self.owner.all_of(f"orders/{each['id']}/refunds")]
        refunded = [line for each in refunds for line in each["line_items"]]
        return [
            len(kept),
            sum(each["quantity"] for each in lines),
            float(sum(Decimal(each["total"]) for each in lines + refunded)),
        ]


class Visitor:
    def __init__(self, browser, shop):
        self.page = browser.new_page()
        self.shop = shop
        self.errors = []
        self.page.on(
            "pageerror", lambda error: "shelfwise" in (error.stack or "") and self.errors.append(error)
        )
        shop.confine(self.page)

    def listing(self, url):
        """Open a page, and return the tiles of its listing once they are settled and on the screen."""
        with self.page.expect_response("**/*shelfwise_offer") as answer:
            self.page.goto(url)
        self.offer = answer.value.json()
        tiles = self.page.locator("[data-shelfwise] li.product")
        expect(tiles.first).to_be_visible()
        tiles.first.scroll_into_view_if_needed()
        return tiles

    def cookies(self):
        return [
            each["name"]
            for each in self.page.context.cookies()
            if "shelfwise" in each["name"] or ("session" in each["name"] and "woocommerce" in each["name"])
        ]

    def add_to_cart(self, quantity=1):
        form = self.page.locator("form.cart")
        expect(form).to_be_visible()
        if form.locator("select").count():
            form.locator("select").select_option("L")
            expect(form.locator("input[name=variation_id]")).not_to_have_value("0")
        form.locator("input[name=quantity]").fill(str(quantity))
        form.get_by_role("button", name="Add to cart").click()
        self.page.wait_for_function("document.cookie.includes('woocommerce_items_in_cart')")
        self.page.wait_for_load_state()

    def check_out(self):
        page = self.page
        page.goto(f"{self.shop.url}/checkout/")
        page.get_by_label("Email address").fill("guest@example.com")
        for label, value in ADDRESS.items():
            page.get_by_label(label, exact=True).first.fill(value)
        page.wait_for_timeout(4_000)  # the form sends the address after a pause, and ignores clicks meanwhile
        page.get_by_role("button", name="Place Order").click()
        page.wait_for_url("**/order-received/**")
        return int(page.url.split("order-received/")[1].split("/")[0])


@pytest.fixture
def real_shop():
    shop = RealShop(Owner.of_real_shop())
    yield shop
    for product in shop.products:
        shop.owner.call("DELETE", f"products/{product['id']}", force="true")


@pytest.fixture
def shelfwise(tmp_path):
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--shop-poll-seconds", 3, environment=KEYS) as server:
        yield server
        # A test that fails midway must not leave its prices in the shop.
        server.http.delete("/shelves/default/connection")
        eventually(lambda: server.http.get("/shelves/default/connection").status_code == 404, 300)


def connect(console, shelf, shop):
    page = console.page
    page.get_by_label("Admin key").fill("admin")
    console.press("Open the console")
    for label, value in (
        ("Address of the shop", shop.url),
        ("Consumer key", shop.owner.key),
        ("Consumer secret", shop.owner.secret),
    ):
        page.get_by_label(label).fill(value)
    page.get_by_label("Address of Shelfwise").fill(shelf.server.url)
    console.press("Connect")
    console.sees("Prices are only proposed, and none is written.")
    console.look("connected")
    page.get_by_label("Gross margin").fill("40")
    console.press("Assume this margin")
    console.press("Save")
    console.sees("The margin was saved.")


def approve_a_list(console, shelf):
    """A shop with few orders gets no price tests, so the list's changes come from an ending and a range."""
    console.page.get_by_label("Write each list that I approve").check()
    console.press("Review the change")
    console.press("Save")
    console.sees("The choice was saved.")
    shelf.patch(price_ending=0.49).raise_for_status()
    # The next period is made to start in 20 seconds.
    shelf.patch(
        price_period_seconds=3_600, price_period_offset_seconds=round(time.time() + 20) % 3_600
    ).raise_for_status()
    console.press("Prices", "link")
    console.sees("if you approve it")
    console.look("list")
    listed = shelf.prices()
    console.press("Approve the list")
    console.sees("The list was approved.")
    return eventually(lambda: shelf.prices() != listed and shelf.prices(), 60)


def test_from_connecting_to_disconnecting(real_shop, shelfwise, tmp_path):
    shop = real_shop
    owner = shop.owner
    shelf = Connected(shelfwise, "default", shop)
    kettle, teapot, cup = (str(each["id"]) for each in shop.products[:3])
    with opened_console(tmp_path, shelfwise) as console:
        browser = console.page.context.browser
        shop.sign_in(browser.new_page())
        shop.set_price(teapot, "20.30")  # a theme may add fields of its own when the form is first saved
        first_export = shop.export()
        connect(console, shelf, shop)
        before = shelf.totals("orders", "units", "net_revenue")
        assert shop.export() == first_export

        shelf.patch(f"/items/{kettle}", min_price=20.05, max_price=22).raise_for_status()
        shelf.patch(f"/items/{teapot}", min_price=19, max_price=20.3).raise_for_status()
        posted = approve_a_list(console, shelf)
        assert [posted[each] for each in (kettle, teapot, cup)] == [20.49, 19.49, 9.49]
        eventually(
            lambda: (
                {key: float(each["price"] or 0) for key, each in owner.items().items() if key in posted}
                == posted
            ),
            120,
        )

        searcher = Visitor(browser, shop)
        page = searcher.page
        page.goto(f"{shop.url}/?product_cat={shop.slug}&orderby=price")
        expect(page.locator("li.product")).to_contain_text(["Cup", "Teapot", "Kettle", "Apron"])
        page.goto(f"{shop.url}/?s={shop.word}&post_type=product")
        page.get_by_role("link", name=shop.kettle["name"]).last.click()
        expect(page.locator(".wp-block-woocommerce-product-price, p.price").first).to_contain_text("20.49")
        searcher.add_to_cart(3)
        page.goto(f"{shop.url}/cart/")
        expect(page.get_by_text("61.47").first).to_be_visible()
        page.screenshot(path=tmp_path / "cart.png")
        by_search = searcher.check_out()

        console.press("Storefront", "link")
        with console.page.expect_download() as download:
            console.press("Download the plug-in")
        console.look("plugin")
        download.value.save_as(tmp_path / "shelfwise.zip")
        shop.install(tmp_path / "shelfwise.zip", shelfwise.url)
        block = f'<!-- wp:shelfwise/products {{"limit":3,"columns":3,"category":"{shop.slug}"}} /-->'
        listing = shop.wordpress("POST", "pages", title="For you", content=block, status="publish")
        check_the_editor(shop, listing, tmp_path)

        browsing = Visitor(browser, shop)
        with browsing.page.expect_response("**/*shelfwise_seen"):
            tiles = browsing.listing(listing["link"])
        expect(tiles).to_have_count(3)
        browsing.page.screenshot(path=tmp_path / "block.png")
        tiles.first.locator("a").first.click()
        browsing.add_to_cart()
        by_block = browsing.check_out()
        eventually(lambda: shelf.stats()["purchases"] == shelf.totals("listing_orders")[0] == 1)
        check_related_products_caching_and_consent(browser, shop, shelf, listing["link"], tmp_path)

        cancelled = owner.order({cup: 2, shop.sizes[0]["id"]: 1})["id"]
        eventually(lambda: shelf.totals("orders") == [before[0] + 3])
        owner.call("POST", f"orders/{cancelled}", {"status": "cancelled"})
        (line,) = owner.call("GET", f"orders/{by_search}")["line_items"]
        returned = {
            "id": line["id"],
            "quantity": 1,
            "refund_total": 17.22,
            "refund_tax": [{"id": line["taxes"][0]["id"], "refund_total": 3.27}],
        }
        owner.call(
            "POST",
            f"orders/{by_search}/refunds",
            {"amount": "20.49", "api_refund": False, "api_restock": True, "line_items": [returned]},
        )
        shop.set_price(teapot, "25.25")

        added = shop.figures([by_search, by_block, cancelled])
        assert added[:2] == [2, 4]
        expected = [pytest.approx(old + new, abs=1e-6) for old, new in zip(before, added, strict=True)]
        eventually(lambda: shelf.totals("orders", "units", "net_revenue") == expected)
        items = owner.items()
        stock = {
            key: each["stock_quantity"]
            for key, each in items.items()
            if each["manage_stock"] is True and key in posted
        }
        eventually(lambda: stock.items() <= shelf.column("stock").items())
        eventually(lambda: shelf.item(teapot)["price"] == shelf.prices()[teapot] == 25.25)
        shelf.wait_for_rounds()
        assert owner.call("GET", f"products/{teapot}")["price"] == "25.25"
        check_the_fallback(browser, shop, shelfwise, listing["link"])

        console.press("Shop", "link")
        console.sees("Products, orders and prices are up to date.")
        console.look("in-sync")
        console.press("Disconnect…")
        console.press("Restore and disconnect")
        expect(console.page.get_by_text("No shop is connected.")).to_be_visible(timeout=300_000)
        last_export = shop.export()
        shop.wordpress("DELETE", f"pages/{listing['id']}")
        shop.remove_plugin()

    changes = {
        cell: last_export.get(cell)
        for cell in first_export | last_export
        if first_export.get(cell) != last_export.get(cell)
    }
    left = {
        (int(key), "Stock"): str(count)
        for key, count in stock.items()
        if str(count) != first_export[int(key), "Stock"]
    }
    assert changes == {(int(teapot), "Regular price"): "25.25", **left}
    assert not [each for each in owner.all_of("webhooks") if shelfwise.url in each["delivery_url"]]
    assert searcher.errors + browsing.errors == []


def check_the_editor(shop, listing, folder):
    shop.admin.goto(f"{shop.url}/wp-admin/post.php?post={listing['id']}&action=edit")
    expect(shop.admin.frame_locator("[name=editor-canvas]").locator("li.product")).to_have_count(3)
    shop.admin.screenshot(path=folder / "editor.png")


def check_related_products_caching_and_consent(browser, shop, shelf, url, folder):
    related = Visitor(browser, shop)
    tiles = related.listing(shop.apron["permalink"])
    expect(tiles).to_have_count(3)
    assert related.offer["decision"]
    assert not any("Apron" in each for each in tiles.all_inner_texts())
    related.page.screenshot(path=folder / "related.png", full_page=True)

    # Two visitors get the same stored copy of the page, as from a cache. It calls for no decision.
    decisions = shelf.stats()["decisions"]
    stored = httpx.get(url, trust_env=False, timeout=60)
    assert ("set-cookie" in stored.headers, KEYS["SHELFWISE_API_KEY"] in stored.text) == (False, False)
    assert shelf.stats()["decisions"] == decisions
    banner = (
        "<script>wp_consent_type = 'optin'; agreed = false; wp_has_consent = () => agreed</script></head>"
    )
    offers = set()
    for _ in range(2):
        visitor = Visitor(browser, shop)
        reports = []
        visitor.page.on(
            "request",
            lambda request, reports=reports: "shelfwise_seen" in request.url and reports.append(request),
        )
        visitor.page.route(
            url,
            lambda route: route.fulfill(
                body=stored.text.replace("</head>", banner), content_type="text/html"
            ),
        )
        visitor.listing(url)
        visitor.page.wait_for_timeout(500)
        offers.add(visitor.offer["decision"])
        assert (visitor.cookies(), reports) == ([], [])
        answer = (
            "value => { agreed = value; document.dispatchEvent(new Event('wp_listen_for_consent_change')) }"
        )
        with visitor.page.expect_response("**/*shelfwise_seen"):
            visitor.page.evaluate(answer, True)
        assert visitor.cookies() == ["shelfwise_visitor"]
        visitor.page.evaluate(answer, False)
        assert visitor.cookies() == []
    assert len(offers - {None}) == 2
    forged = httpx.post(
        f"{shop.url}/?wc-ajax=shelfwise_offer", data={"listing": "e30="}, trust_env=False, timeout=60
    )
    assert forged.status_code == 403


def check_the_fallback(browser, shop, shelfwise, url):
    """A stopped worker accepts connections and never answers."""
    (worker,) = shelfwise.pids("worker")
    os.kill(worker, signal.SIGSTOP)
    try:
        for _ in range(2):
            visitor = Visitor(browser, shop)
            expect(visitor.listing(url)).to_have_count(3)
            assert visitor.offer == []
    finally:
        os.kill(worker, signal.SIGCONT)
