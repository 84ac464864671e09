"""Models of the shops' product exporters and importers.

WooCommerce's follows what version 11.0.1 was seen to do.
Shopify's follows its help pages and reports of its behaviour.
"""

import csv
import html
import io
import time
from datetime import UTC, datetime

from tests.sample_files import as_csv, woo_export


def _rows(file):
    return [*csv.DictReader(io.StringIO(file.decode()))]


def _seconds(date):
    return datetime.strptime(date, "%Y-%m-%d %H:%M:%S").replace(tzinfo=UTC).timestamp()


class WooCommerce:
    """Its products map each ID to the fields that matter, with prices as numbers."""

    name = "woocommerce"

    def __init__(self, products):
        self.products = products

    def export(self):
        def escaped(text):
            return "'" * text.startswith(("=", "+", "-", "@")) + text

        return woo_export(
            {**each, "ID": number, "SKU": escaped(each["SKU"])} for number, each in self.products.items()
        )

    def import_file(self, file):
        for row in _rows(file):
            product = self.products[row.pop("ID")]
            if "SKU" in row:
                row["SKU"] = html.escape(row["SKU"], quote=False)
            for header, cell in row.items():  # an empty cell clears the field
                product[header] = (float(cell) if cell else None) if header.endswith("price") else cell
            if product["Sale price"] is not None and product["Sale price"] >= product["Regular price"]:
                product["Sale price"] = None

    def charging_field(self, number):
        product = self.products[number]
        starts, ends = (product[f"Date sale price {each}"] for each in ("starts", "ends"))
        is_within = (not starts or _seconds(starts) <= time.time()) and (
            not ends or _seconds(ends) >= time.time()
        )
        return "Sale price" if product["Sale price"] is not None and is_within else "Regular price"

    def item_id(self, number):
        return self.products[number]["SKU"] or number


class Shopify:
    """Its products map each handle and option value to a variant, which repeats its product's fields."""

    name = "shopify"
    OF_PRODUCT = ("Title", "Option1 Name", "Status", "Published")

    def __init__(self, products):
        self.products = products

    def export(self):
        rows = []
        for (handle, option), variant in self.products.items():
            is_first = not rows or rows[-1]["Handle"] != handle
            own = {name: value for name, value in variant.items() if is_first or name not in self.OF_PRODUCT}
            rows.append({"Handle": handle, "Option1 Value": option, **own})
        return as_csv([*rows[0]], rows)

    def import_file(self, file):
        rows = _rows(file)
        before = self.products
        self.products = {
            key: each for key, each in before.items() if key[0] not in {row["Handle"] for row in rows}
        }
        shared = {}
        for row in rows:  # a variant that the file lacks is deleted, and one with other options is new
            defaults = {"Status": "active", "Published": "true"}
            shared.setdefault(
                row["Handle"], defaults | {name: row[name] for name in self.OF_PRODUCT if row.get(name)}
            )
            key = row["Handle"], row["Option1 Value"]
            own = {"Variant SKU": row["Variant SKU"], "Variant Price": float(row["Variant Price"])}
            self.products[key] = before.get(key, {}) | shared[row["Handle"]] | own
        self.products = dict(sorted(self.products.items()))

    def charging_field(self, key):
        return "Variant Price"

    def item_id(self, key):
        return self.products[key]["Variant SKU"] or ":".join(key).removesuffix(":Default Title")
