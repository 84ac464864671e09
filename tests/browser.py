"""The console in headless Chromium."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import need


class Console:
    def __init__(self, page, folder):
        self.page = page
        self.folder = folder
        self.dialog = page.get_by_role("dialog").last

    def press(self, name, role="button"):
        """Activate a control by keyboard alone."""
        target = self.page.get_by_role(role, name=name, exact=True).last
        expect(target).to_be_visible()
        for _ in range(120):
            if target.evaluate("node => node === document.activeElement"):
                return self.page.keyboard.press("Enter")
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {name}")

    def choose(self, text):
        file = {"name": "export.csv", "mimeType": "text/csv", "buffer": text.encode()}
        self.page.locator("input[type=file]").set_input_files(file)

    def drop(self, text):
        script = (
            "text => { const it = new DataTransfer(); it.items.add(new File([text], 'a.csv')); return it }"
        )
        transfer = self.page.evaluate_handle(script, text)
        self.page.locator(".drop").dispatch_event("drop", {"dataTransfer": transfer})

    def sees(self, text):
        expect(self.page.get_by_text(text).locator("visible=true").first).to_be_visible()

    def look(self, name):
        for width in (360, 1280):
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.wait_for_timeout(300)
            self.page.screenshot(path=self.folder / f"{name}-{width}.png", full_page=not self.dialog.count())
            assert self.page.locator("html").evaluate("root => root.scrollWidth") == width


@contextmanager
def opened_console(folder, server, address=""):
    """Open the console, and afterwards check that it had no error and called no other site."""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=quiet)
        page = browser.new_page(permissions=["clipboard-read", "clipboard-write"])
        errors = []
        requested = []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "status of 4" in line.text or errors.append(line.text))
        page.on("request", lambda request: requested.append(request.url))
        expect.set_options(timeout=30_000)
        page.goto(f"{server.url}/{address}")
        yield Console(page, folder)
        assert (page.title(), page.locator("main img, dialog img").count(), errors) == (
            "Shelfwise",
            0,
            [],
        )
        assert all(url.removeprefix("blob:").startswith(server.url) for url in requested)
