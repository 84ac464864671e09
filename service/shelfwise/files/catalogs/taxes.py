"""Reading what a catalogue says of each item's tax: its rate, its class, or that it has none."""

import polars as pl

from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table

# WooCommerce and Magento write these.
_STATUSES = {"taxable": "true", "shipping": "false", "none": "false"}
_EXEMPT_CLASSES = ["zero-rate", "zero rate", "none", "0"]
_STANDARD_CLASSES = ["standard", "standard rate", "taxable goods"]


def taxes_of(table: Table) -> dict[str, pl.Series]:
    """Read the tax columns as the fields of items. An item that is not taxed gets the rate 0."""
    rates = table.text(None).cast(pl.Float64)
    fields = {}
    if key := table.key_for("tax_rate"):
        rates = _rates(table, key)
        table.notes.append("The file gives tax rates, so its prices are taken to include tax at those rates.")
    if key := table.key_for("tax_class"):
        names = cells.names(table, key)
        is_exempt, is_standard = (
            names.str.to_lowercase().is_in(known).fill_null(False)
            for known in (_EXEMPT_CLASSES, _STANDARD_CLASSES)
        )
        rates = rates.set(is_exempt & rates.is_null(), 0.0)
        fields["tax_class"] = names.set(is_exempt | is_standard, None)
    if key := table.key_for("taxable"):
        table.rewrite(key, table.cells[key].str.to_lowercase().replace(_STATUSES))
        rates = rates.set(~cells.flags(table, key).fill_null(True), 0.0)
    return fields | ({"tax_rate": rates} if rates.is_not_null().any() else {})


def _rates(table: Table, key: str) -> pl.Series:
    """Parse rates such as 0.19, 19 or 19%. No tax is 100%, so a column that reaches 1 holds percentages."""
    has_sign = table.cells[key].str.contains("%").fill_null(False)
    table.derive("#rate", table.cells[key].str.replace(r"\s*%\s*", ""), key)
    rates = cells.numbers(table, "#rate")
    is_percentage = has_sign | bool((rates.filter(~has_sign) >= 1).any())
    rates = (rates / 100).zip_with(is_percentage, rates).round(8)
    table.refuse_rows(key, ~rates.is_between(0, 1), "{} is not a rate such as 0.19 or 19%")
    return rates
