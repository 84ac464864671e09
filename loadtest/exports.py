"""How the cost of a Shopify export grows with its rows: python -m loadtest.exports"""

import json
import statistics
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

from loadtest.servers import Shelfwise, eventually
from loadtest.tables import header, row
from loadtest.uploads import measured

SIZES = 10_000, 100_000
ROUNDS = 3
_SETTINGS = {"max_items": 4, "pricing": "posted", "price_range": {"min": 0.85, "max": 1.15}}
_HEADER = (
    "Handle,Title,Body (HTML),Vendor,Type,Tags,Published,Option1 Name,Option1 Value,Variant SKU,"
    "Variant Grams,Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,Variant Price,"
    "Variant Barcode,Image Src,Cost per item,Status"
    + "".join(f",Google Shopping / Custom Label {n}" for n in range(27))
)
_PROSE = (
    '"<p>Soft, ""warm"" and made to last.</p>\n' + "<p>It washes well, and keeps its shape.</p>" * 8 + '"'
)


def shopify_export(rows: int) -> bytes:
    """Write an export with 46 columns, in which each product has four variants."""
    lines = [_HEADER]
    for number in range(rows):
        product, variant = divmod(number, 4)
        shared = f'Product {product},{_PROSE},Brand {product % 300},Type {product % 40},"new, wool",true,Size'
        price = 10 + product % 90 + variant
        lines.append(
            f"product-{product},{',,,,,,' if variant else shared},{'SMLX'[variant]},SKU-{number},250,shopify,"
            f"{number % 50},deny,{price}.00,{4_000_000_000_000 + number},https://shop.example/{number}.jpg,"
            f"{0.4 * price:.2f},{'' if variant else 'active'}" + "," * 27
        )
    return "\n".join(lines).encode()


def _costs(export: bytes) -> dict[str, float]:
    """Measure an upload on a fresh server, whose subprocess for large files has already been started."""
    with tempfile.TemporaryDirectory() as directory, Shelfwise(Path(directory)) as server:
        put = partial(server.http.put, params={"settings": json.dumps(_SETTINGS)})
        put("/shelves/warm/catalog", content=shopify_export(1_500)).raise_for_status()
        (answer,), seconds, megabytes = measured(server, [partial(put, "/shelves/a/catalog", content=export)])
        answer.raise_for_status()
        eventually(lambda: server.http.post("/decide", json={"shelf": "a"}).json()["offers"])
        costs = {"loading, s": seconds, "MB over the idle server's, at the peak": megabytes}
        for label, path in (
            ("a search of the items, s", "items?q=product 77"),
            ("a sort by profit, s", "items?sort=-profit"),
            ("the prices as Shopify's file, s", "prices?format=shopify"),
        ):
            started = time.monotonic()
            server.http.get(f"/shelves/a/{path}").raise_for_status()
            costs[label] = time.monotonic() - started
        return costs


def main() -> None:
    exports = [*map(shopify_export, SIZES)]
    found = defaultdict(lambda: ([], []))
    for _ in range(ROUNDS):
        for size, export in enumerate(exports):
            for label, cost in _costs(export).items():
                found[label][size].append(cost)
    header(
        "",
        *(f"{rows:,} rows, {len(each) / 1e6:.0f} MB" for rows, each in zip(SIZES, exports, strict=True)),
        "ratio",
    )
    for label, rounds in found.items():
        small, large = map(statistics.median, rounds)
        row(label, f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}")


if __name__ == "__main__":
    main()
