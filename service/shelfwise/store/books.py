"""Reading each item's sales and stock, which Redis keeps as they change."""

from collections.abc import AsyncIterator, Collection, Sequence

import numpy as np

from shelfwise.catalog.settings import MAX_ITEMS
from shelfwise.choice.arrays import Floats
from shelfwise.store.keys import key_of
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.sales import Tally

_PAGE = 1_000
_NO_TALLY = np.array(Tally(), "<f8").tobytes()


async def read_tallies(link: Link, shelf: str, ids: Sequence[str]) -> dict[str, Floats]:
    """A column for each field of `Tally`."""
    packed = b"".join(each or _NO_TALLY for each in await _fields(link, shelf, "tallies", ids))
    columns = np.frombuffer(packed, "<f8").reshape(-1, len(Tally._fields)).T
    return dict(zip(Tally._fields, columns, strict=True))


async def read_stock(link: Link, shelf: str, ids: Sequence[str]) -> list[int | None]:
    return [None if left is None else int(left) for left in await _fields(link, shelf, "stock", ids)]


async def all_stock(link: Link, shelf: str) -> dict[str, int]:
    pages = [page async for page in scan(link, shelf, "stock")]
    return {item_id.decode(): int(left) for page in pages for item_id, left in page.items()}


async def has_too_many_tallies(link: Link, shelf: str) -> bool:
    """Until then an item that has left keeps its own, since it may come back."""
    return bool(await link.command("HLEN", key_of(shelf, "tallies")) > 2 * MAX_ITEMS)


async def drop_departed(link: Link, shelf: str, present: Collection[str]) -> None:
    async for page in scan(link, shelf, "tallies"):
        if departed := [item_id for item_id in page if item_id.decode() not in present]:
            await link.run("drop_tallies", shelf, departed, timeout=PATIENT_SECONDS)


async def scan(link: Link, shelf: str, role: str) -> AsyncIterator[dict[bytes, bytes]]:
    """Every field that is there throughout comes once."""
    cursor, seen = 0, set[bytes]()
    while True:
        cursor, page = await link.command(
            "HSCAN", key_of(shelf, role), cursor, "COUNT", _PAGE, timeout=PATIENT_SECONDS
        )
        yield {field: value for field, value in page.items() if field not in seen}
        seen.update(page)
        if not cursor:
            return


async def _fields(link: Link, shelf: str, role: str, names: Sequence[str]) -> list[bytes | None]:
    found: list[bytes | None] = []
    for first in range(0, len(names), _PAGE):
        page = names[first : first + _PAGE]
        found += await link.command("HMGET", key_of(shelf, role), *page, timeout=PATIENT_SECONDS)
    return found
