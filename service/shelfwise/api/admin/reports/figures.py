"""A shelf's totals, model and report, read together for the routes and the metrics."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from shelfwise.api.admin.reports.connections import ConnectionReport, read_connection_report
from shelfwise.api.admin.reports.reasons import shop_warnings, status_document
from shelfwise.api.dependencies import Services
from shelfwise.api.storefront.quotes import Chain, with_source
from shelfwise.catalog.comparison import clamping_warnings
from shelfwise.catalog.settings import Settings
from shelfwise.choice.arrays import Floats
from shelfwise.errors import quoted
from shelfwise.holdout.uplift import CONFIDENCE, PROFIT, REVENUE, Uplift, uplift
from shelfwise.policies.decider import Decider
from shelfwise.policies.protocol import STEP_NAMES
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.pricing.reasons import ShopStatus
from shelfwise.store.codecs.metadata import Metadata, plain_decimal
from shelfwise.store.codecs.totals import ShopTotals
from shelfwise.store.codecs.values import from_fields
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.sales_history import read_shop_status
from shelfwise.store.repositories.shop_totals import read_shop_totals
from shelfwise.trainer.report import FAILURES, REPEATED, UNUSABLE, Report

_MANY_ORDERS = 100
_MANY_DECISIONS = 1_000
_RECENT_MS = 7 * 86_400_000
# Each of these counters gives its warning for a week after it last rose.
_RECENT_FAULTS = {
    "unknown_context": (
        "{count:,} decisions had a context value that the shelf has not declared, the latest at {last}. "
        "Such values count as unknown. Their names are in the answers of /decide; add them to the setting "
        "context."
    ),
    "suspect_prices": (
        "{count:,} purchases were reported at a price far from the price shown, the latest at {last}. "
        "Revenue counts them as reported. Check that /feedback gets the price of one unit, and not cents."
    ),
}


@dataclass(frozen=True)
class ShelfFigures:
    """This is all that is known of one shelf at one moment."""

    decider: Decider
    meta: Metadata
    report: Report
    shop: ShopTotals
    link_warnings: list[str]  # about the shelves that it takes its prices or its catalogue from
    shop_status: ShopStatus | None  # under `price_scope: shop`
    connection: ConnectionReport | None

    @property
    def settings(self) -> Settings:
        return self.decider.shelf.settings

    @property
    def snapshot(self) -> Snapshot:
        return self.decider.snapshot

    @property
    def steps(self) -> dict[str, int]:
        """Count the decisions that have ended at each of SupCB's steps."""
        return {name: self.meta.number(f"steps:{name}") for name in STEP_NAMES}

    def elimination(self) -> dict[str, Any]:
        """Describe what each of SupCB's levels has eliminated."""
        return {
            "items": len(self.decider.shelf.in_stock),
            "levels": [
                {"bin": bin_, "items_left": len(rows)} for bin_, rows in self.decider.survivors_by_level
            ],
            "decisions": self.steps,
            "eliminations": self.meta.number("eliminations"),
        }

    @cached_property
    def uplift(self) -> Uplift | None:
        return self._uplift_in(self.report.bucket_totals)

    def _uplift_in(self, totals: Floats) -> Uplift | None:
        measure = PROFIT if self.settings.objective == "profit" else REVENUE
        return uplift(totals, measure, self.report.is_by_period)

    def uplift_document(self, totals: Floats) -> dict[str, Any] | None:
        if not (measured := self._uplift_in(totals)):
            return None
        return {
            "measure": self.settings.objective,
            "confidence": CONFIDENCE,
            "randomised": "periods" if self.report.is_by_period else "customers",
            **measured._asdict(),
        }

    def stats(self) -> dict[str, Any]:
        """Return the answer of `/stats`."""
        meta = self.meta
        revenue, cost, refunded, saved = map(meta.money, ("revenue", "cost", "refunded", "returned_cost"))
        stats: dict[str, Any] = {
            "decisions": meta.decisions,
            **{name: meta.total(name) for name in ("purchases", "no_purchases")},
            "pending": meta.pending,
            "revenue": plain_decimal(revenue),
            "profit": plain_decimal(revenue - cost),
            "refunded": plain_decimal(refunded),
            "net_revenue": plain_decimal(revenue - refunded),
            "net_profit": plain_decimal(revenue - cost - refunded + saved),
            "currency": self.settings.currency,
            "shop": shop_summary(self.shop),
            "units_sold": meta.units(),
            "units_returned": meta.total("returned"),
            "units_oversold": meta.number("oversold"),
            "unanswered": meta.total("unanswered"),
            "unseen": meta.total("unseen"),
            "clamped": meta.number("clamped"),
            "unknown_context": meta.number("unknown_context"),
            "suspect_prices": meta.number("suspect_prices"),
            "set_aside": self.report.set_aside,
            "learning": "held" if self.report.held_since_ms else "active",
            "warnings": [*self._warnings()],
        }
        if measured := self.uplift_document(self.report.bucket_totals):
            stats["uplift"] = measured
        if status := self.shop_status:
            stats["price_gain"] = status.gain._asdict()
            stats["price_learning"] = status_document(self.decider.shelf, status)
            if status.holdout_gain:
                measure = {"measure": self.settings.objective, "confidence": CONFIDENCE}
                stats["price_uplift"] = measure | status.holdout_gain._asdict()
        return stats

    def _warnings(self) -> Iterator[str]:
        if self.connection:
            yield from self.connection.warnings()
        if since := iso_time(self.report.held_since_ms):
            yield (
                f"Purchases have stopped arriving, so the model has been held since {since}. "
                "Check the calls to /orders or /feedback. Learning resumes with the next purchase."
            )
        if count := self.report.set_aside[UNUSABLE]:
            yield (
                f"{count:,} outcomes were set aside, whole or in part. The usual cause is a price far "
                "above list price: check the items' list prices and ranges."
            )
        if (count := self.report.set_aside[REPEATED]) > self.meta.decisions / 2:
            yield (
                f"{count:,} views, which is most of them, were not learned from: their customer_id "
                "had too many. Give each customer their own, or raise max_views_per_customer."
            )
        for counter, warning in _RECENT_FAULTS.items():
            if (last := self.meta.number(f"{counter}_at")) > self.meta.now_ms - _RECENT_MS:
                yield warning.format(count=self.meta.number(counter), last=iso_time(last))
        for position, request in self.report.failures[-1:]:
            # A failure is no longer reported once another request has followed it.
            if position >= self.meta.number("amended_at"):
                yield FAILURES[request]
        for warning in clamping_warnings(self.decider.shelf):
            yield f"{warning[0].upper()}{warning[1:]}."
        yield from self.decider.shelf.warnings
        if self.shop_status:
            yield from shop_warnings(self.settings, self.shop_status)
        if (
            self.shop.orders - self.shop.unnamed_orders >= _MANY_ORDERS
            and self.meta.decisions >= _MANY_DECISIONS
            and not self.shop.listing_orders
        ):
            yield (
                "No order has been credited to a decision, so every visit is learned as no purchase. Send "
                "the same customer_id to /decide and to /orders."
            )
        yield from self.link_warnings


async def read_figures(services: Services, shelf: str) -> ShelfFigures:
    """Read a shelf's figures, with a model that is at least as new as its counters."""
    reading = await parts.read(services.redis, shelf, [parts.REPORT], services.reports.pop(shelf, None))
    found = services.reports[shelf] = reading.parts()
    live = await services.storefront.shelves.at_least(shelf, reading.meta.fields["stamp"].encode())
    report = from_fields(Report, found[parts.REPORT].value) if found else Report()
    chain = await services.storefront.quotes.chain(shelf, live)
    shop = await read_shop_totals(services.redis, live.lookup.shelf.settings.catalog_from or shelf)
    warnings = [*_link_warnings(chain, services.upkeep.refusals.get(shelf))]
    is_for_shop = live.lookup.shelf.settings.prices_for_shop
    shop_status = await read_shop_status(services.redis, shelf) if is_for_shop else None
    connection = await read_connection_report(services.redis, shelf, live)
    return ShelfFigures(
        with_source(chain).decider, reading.meta, report, shop, warnings, shop_status, connection
    )


def _link_warnings(chain: Chain, refusal: str | None) -> Iterator[str]:
    settings, *leaders = (cached.lookup.shelf.settings for _, cached in chain)
    if settings.catalog_from and not leaders:
        yield (
            f"The shelf {quoted(settings.catalog_from)} is gone, so this placement knows neither stock nor "
            "orders. Restore that shelf, or clear catalog_from."
        )
    elif settings.catalog_from and refusal:
        yield f"This placement lacks the latest changes to the items of its source, because of {refusal}."
    elif settings.prices_from and not any(each.has_price_lists for each in leaders):
        yield (
            f"The shelf {quoted(settings.prices_from)} is gone or has no price lists, so this one sets all "
            "its own prices. Check prices_from."
        )


def shop_summary(totals: ShopTotals) -> dict[str, Any]:
    """Return the `shop` of `/stats` and `/days`."""
    net_revenue = totals.net_revenue
    return {
        "orders": totals.orders,
        "cancelled_orders": totals.cancelled,
        "units": totals.units,
        "units_returned": totals.returned,
        "revenue": plain_decimal(totals.revenue),
        "refunded": plain_decimal(totals.refunded),
        "net_revenue": net_revenue,
        "net_profit": totals.net_profit,
        "revenue_without_cost": plain_decimal(totals.uncosted_revenue),
        "listing_orders": totals.listing_orders,
        "listing_revenue": plain_decimal(totals.listing_revenue),
        "listing_share": float(totals.listing_revenue / net_revenue) if net_revenue > 0 else None,
    }


def bins_of(snapshot: Snapshot) -> list[dict[str, int]]:
    """List the number of outcomes in each bin."""
    counts = {PILOT_BIN: 0} | snapshot.bin_counts
    return [{"bin": bin_, "observations": count} for bin_, count in sorted(counts.items())]


def iso_time(ms: int | None) -> str | None:
    """Format milliseconds since 1970 as ISO 8601 in UTC."""
    return None if ms is None else f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
