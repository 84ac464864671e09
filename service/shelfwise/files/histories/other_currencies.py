"""Leaving out the visits of a history that were priced in another currency than the shelf's."""

import polars as pl

from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table

_SAME_AMOUNT = 0.01  # as a share


def skip_other_currencies(table: Table, visitors: pl.Series) -> None:
    """Skip every row of each visitor who has a row in another currency.

    They are not converted, because a shop sets its prices for each market and not by the exchange rate. If
    the shelf has no currency, the commonest one is kept.
    """
    codes = _codes(table)
    if codes.is_null().all():
        return
    wanted = table.currency or codes.drop_nulls().mode().sort()[0]
    is_other = (codes != wanted).fill_null(False)
    others = ", ".join(codes.filter(is_other).unique().sort().head(5).str.slice(0, 20))
    table.skip(
        visitors.is_in(visitors.filter(is_other).to_list()), f"priced in {others}, and not in {wanted}"
    )
    table.currency = wanted


def _codes(table: Table) -> pl.Series:
    """Return each row's currency. Without such a column, analytics events may still show which are in USD."""
    codes = table.text(table.key_for("currency")).replace("(not set)", None).str.to_uppercase()
    if codes.is_null().all() and "priceinusd" in table.headers and table.currency in (None, "USD"):
        prices, dollars = (cells.money(table, key) for key in (table.roles["price"][0], "priceinusd"))
        is_usd = ((prices - dollars).abs() <= _SAME_AMOUNT * prices).set((prices == 0).fill_null(False), None)
        return is_usd.replace_strict({True: "USD", False: "a local currency"}, default=None)
    return codes
