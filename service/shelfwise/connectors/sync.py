"""The loop that keeps one shelf and its shop in step, and ends the connection once it may."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress

from shelfwise.connectors.catalog_sync import CatalogSync
from shelfwise.connectors.order_sync import OrderSync
from shelfwise.connectors.platform import Platform, ShopError
from shelfwise.connectors.price_writer import PriceWriter
from shelfwise.connectors.session import Session, ShelfView, now_ms
from shelfwise.errors import ShelfwiseError, first_few
from shelfwise.store.codecs.connection import Connection
from shelfwise.store.repositories.connections import LeaseLost

_logger = logging.getLogger("shelfwise.connector")

_TICK_SECONDS = 0.2
_POLLS_BETWEEN_SETTINGS = 10
_LONGEST_BACKOFF_POLLS = 10
_PROBLEMS_SHOWN = 10

Step = Callable[[], Awaitable[None]]


class ShopSync:
    """This works in rounds. Each reads the products, writes prices, counts orders and corrects the stock."""

    def __init__(self, session: Session, platform: Platform, connection: Connection) -> None:
        self._session = session
        self._platform = platform
        self._connection = connection
        self._poll_seconds = session.worker.config.shop_poll_seconds
        self._catalog = CatalogSync(session, platform)
        self._writer = PriceWriter(session, platform, self._catalog)
        self._orders = OrderSync(session, platform, connection)
        self._wishes: object = None
        self._failures = 0
        self._webhook_problem: str | None = None
        # These are by the monotonic clock.
        self._poll_at = 0.0
        self._settings_at = 0.0
        self._quiet_until = 0.0  # the shop has asked not to be called before

    async def run(self) -> bool:
        """Sync until the connection is replaced. Return True if it has been asked to end, and now may."""
        while True:
            view = await self._session.view(is_fresh=False)
            if not self._follow(view):
                return False
            await self._writer.check(view)
            if await self._work():
                break
            await asyncio.sleep(_TICK_SECONDS)
        with suppress(ShopError):  # a webhook that stays gets a 404, and the shop soon disables it
            await self._unsubscribe()
        return True

    async def _work(self) -> bool:
        """Run a round if one is due. Return whether the connection is being ended, and now may be."""
        state = self._session.state
        is_ending = self._connection.is_disconnecting
        if is_ending and not state.has_written:
            return True
        has_writes = bool(self._writer.due()) and not self._failures
        # A disconnection can end only after a poll, so its writes bring one forward.
        is_poll = time.monotonic() >= self._poll_at or (is_ending and has_writes)
        if time.monotonic() < self._quiet_until or not (is_poll or has_writes):
            return False
        started_ms = now_ms()
        # Only a reading after the deadline shows that no unanswered write was carried out late.
        is_read = await self._round(is_poll) and started_ms > state.write_deadline_ms
        return is_ending and is_read and not self._writer.unwritten and not self._session.overrides

    def _follow(self, view: ShelfView) -> bool:
        """Act at once on anything that the merchant has asked for. Return False if there is another key."""
        connection = view.connection
        if connection is None or connection.credentials != self._connection.credentials:
            return False
        wishes = connection, view.shelf.settings.paused, view.shelf.settings.price_approval
        if wishes != self._wishes:
            if connection.requests != self._connection.requests:
                self._catalog.start_whole_reading()
                self._settings_at = 0.0
            self._wishes = wishes
            self._connection = connection
            self._poll_at = 0.0
            self._writer.retry_now()
        return True

    async def _round(self, is_poll: bool) -> bool:
        """Run one round, and record how it went. Return whether the products were read in it."""
        catalog = self._catalog
        steps: list[Step] = [self._writer.write]
        if is_poll:
            steps = [self._read_products, catalog.update_shelf, self._writer.write, self._read_orders]
            self._poll_at = time.monotonic() + self._poll_seconds
        errors: dict[Step, ShopError] = {}
        for step in steps:
            if error := await self._attempt(step):
                errors[step] = error
                # Otherwise the round goes on, so that failing writes cannot keep orders from being read.
                is_shop_away = step == self._read_products and error.fault in ("unreachable", "key_refused")
                if is_shop_away or error.fault == "rate_limited":
                    break
        self._record([*errors.values()])
        await self._session.save()
        has_failed = self._read_products in errors or self._writer.write in errors
        return is_poll and catalog.has_read_all and not has_failed

    async def _attempt(self, step: Step) -> ShopError | None:
        try:
            await step()
        except LeaseLost:
            raise
        except ShopError as error:
            return error
        except ShelfwiseError as error:
            return ShopError("internal", f"The shelf could not be brought up to date: {error}.")
        except Exception:
            _logger.exception("a step of the sync failed", extra={"shelf": self._session.shelf})
            return ShopError("internal", "Shelfwise had an internal error. The server's log has its trace.")
        return None

    async def _read_products(self) -> None:
        if time.monotonic() >= self._settings_at:
            await self._catalog.read_settings()
        await self._catalog.poll()

    async def _read_orders(self) -> None:
        if not self._catalog.is_on_shelf:  # an order keeps the costs that its items had when it arrived
            return
        await self._orders.poll()
        await self._catalog.update_shelf(checks_stock=True)
        if time.monotonic() >= self._settings_at:
            await self._subscribe()
            self._settings_at = time.monotonic() + _POLLS_BETWEEN_SETTINGS * self._poll_seconds

    async def _subscribe(self) -> None:
        """Keep the webhooks as they are wanted. Polling needs none, so a failure is only reported."""
        session = self._session
        public_url = self._connection.public_url
        url = public_url and f"{public_url}/webhooks/{session.shelf}"
        self._webhook_problem = None
        try:
            if session.state.webhook_url != url:
                await self._unsubscribe()
                session.state.webhook_url = url
                await session.save()
            if url:
                await self._platform.subscribe(url)
        except ShopError as error:
            self._webhook_problem = f"Webhooks could not be set up, so orders arrive only by polling. {error}"

    async def _unsubscribe(self) -> None:
        if self._session.state.webhook_url:
            await self._platform.unsubscribe(self._session.state.webhook_url)

    def _record(self, errors: list[ShopError]) -> None:
        """Put a round's outcome into the state. After a fault, each wait is twice as long as the last."""
        state = self._session.state
        error = errors[-1] if errors else None
        details = {"shelf": self._session.shelf}
        if error and error.fault != state.fault:
            _logger.warning("the shop is out of sync", extra={**details, "cause": str(error)})
        elif state.fault and not error:
            _logger.info("the shop is in sync again", extra=details)
        self._failures = self._failures + 1 if error else 0
        state.fault = error.fault if error else None
        state.cause = str(error) if error else None
        state.retry_ms = None
        if error:
            polls = min(2.0 ** min(self._failures - 3, _LONGEST_BACKOFF_POLLS), _LONGEST_BACKOFF_POLLS)
            pause = max(polls * self._poll_seconds, error.retry_seconds)
            self._poll_at = time.monotonic() + pause
            self._quiet_until = time.monotonic() + error.retry_seconds
            state.retry_ms = now_ms() + round(pause * 1000)
        if self._catalog.has_read_all:
            state.unwritten_prices = len(self._writer.unwritten)
            state.problems = [*self._problems()][:_PROBLEMS_SHOWN]

    def _problems(self) -> Iterator[str]:
        refusals = {item_id: refusal.cause for item_id, refusal in self._writer.refusals.items()}
        for cause, ids in _by_cause(refusals).items():
            yield f"{first_few('Item', ids)}: the price was not written, and will be tried again. {cause}"
        for cause, ids in _by_cause(self._catalog.problems).items():
            yield f"{first_few('Product', ids)}: {cause}"
        if refused := self._session.state.refused_orders:
            cause = "it is in another currency, over a limit or unreadable, so it is not counted."
            yield f"{first_few('Order', refused)}: {cause}"
        if self._webhook_problem:
            yield self._webhook_problem


def _by_cause(causes: dict[str, str]) -> dict[str, list[str]]:
    grouped = defaultdict[str, list[str]](list)
    for name, cause in causes.items():
        grouped[cause].append(name)
    return grouped
