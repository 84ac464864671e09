"""A worker's cached shelves, as its connector sees them."""

from shelfwise.api.storefront.service import Storefront
from shelfwise.connectors.session import ShelfView
from shelfwise.store.repositories.parts import connection_in


class ConnectorShelves:
    """This provides the connector's `Shelves`."""

    def __init__(self, storefront: Storefront) -> None:
        self._cache = storefront.shelves
        self._quotes = storefront.quotes

    def connected(self) -> list[str]:
        """Name the connected shelves. A sync needs the kernels, so there are none until those are ready."""
        loaded = self._cache.loaded if self._cache.compiled.is_set() else {}
        return [name for name, cached in loaded.items() if connection_in(cached.parts)]

    async def view(self, shelf: str, is_fresh: bool) -> ShelfView:
        cached = await self._cache.get(shelf, is_fresh)
        prices = self._quotes.quote([(shelf, cached)]).prices
        return ShelfView(cached.lookup.shelf, prices, connection_in(cached.parts))
