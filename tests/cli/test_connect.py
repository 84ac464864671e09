import subprocess
import sys

from loadtest.servers import clean_environment, free_port
from tests.woocommerce import KEY, SECRET


def run(shelf, *arguments, **environment):
    command = [
        sys.executable,
        "-m",
        "shelfwise",
        *arguments[:1],
        "--server",
        shelf.server.url,
        "--shelf",
        shelf.name,
    ]
    return subprocess.run(
        [*command, *arguments[1:]],
        env=clean_environment(no_proxy="*", **environment),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_connect_follows_the_import_and_disconnect_waits_for_the_prices(woo_shelf, stand_in):
    original = stand_in.export()
    connect = (
        "connect",
        "woocommerce",
        stand_in.url,
        "--price-range",
        "0.9,1.1",
        "--set",
        "assumed_margin=0.4",
    )
    credentials = {"SHELFWISE_SHOP_KEY": KEY, "SHELFWISE_SHOP_SECRET": SECRET}
    for result, cause in (
        (run(woo_shelf, *connect), "set SHELFWISE_SHOP_KEY"),
        (
            run(woo_shelf, *connect, **credentials | {"SHELFWISE_SHOP_KEY": "ck_" + "0" * 40}),
            "key was refused",
        ),
        (run(woo_shelf, "disconnect", "--server", f"http://127.0.0.1:{free_port()}"), "no server answers"),
    ):
        assert (result.returncode, result.stderr.count("\n")) == (1, 1)
        assert cause in result.stderr

    result = run(woo_shelf, *connect, **credentials)
    assert (result.returncode, result.stderr) == (0, "")
    assert "Prices are only proposed" in result.stdout
    assert (woo_shelf.totals("orders"), woo_shelf.document()["price_range"]) == (
        [19],
        {"min": 0.9, "max": 1.1},
    )
    woo_shelf.write_a_list()
    assert run(woo_shelf, "disconnect").stdout.endswith("The shop has its own prices.\n")
    assert stand_in.export() == original
