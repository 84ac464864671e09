"""What is kept of catalogue files: how to undo the last upload, and the prices that were downloaded."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw, Struct, json

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.store.codecs.definition import LAST_UPLOAD
from shelfwise.store.codecs.values import pack, unpack
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import item_totals, parts

_UNDO = "past:upload:undo"
_DOWNLOADS = "past:handouts"
_DIGESTS_KEPT = 50
_DOWNLOADS_KEPT = 7


class LastUpload(Struct, frozen=True):
    """This describes the last upload of a catalogue or of orders."""

    kind: str  # catalog, orders or undo
    at_ms: int
    digests: list[str]  # of the latest files

    @staticmethod
    def of(stored: bytes | None) -> "LastUpload | None":
        return json.decode(stored, type=LastUpload) if stored else None


class Undo(Struct, frozen=True):
    """Each pair is a value before the upload and after it. Only the values that changed are here."""

    order: list[str]  # the ids, in their order before the upload
    items: dict[str, tuple[Raw, Raw]]  # null while the item is off the shelf
    stock: dict[str, tuple[int | None, int | None]]
    settings: dict[str, tuple[Any, Any]]

    @staticmethod
    def of(stored: bytes) -> "Undo":
        return json.decode(zlib.decompress(stored), type=Undo)


class DownloadedPrices(NamedTuple):
    """These are the prices in one download that were not list prices."""

    keys: Indices
    prices: Floats
    list_prices: Floats


class UploadContext(NamedTuple):
    """This is what an upload must know of a shelf besides its definition."""

    stock: dict[str, int] = {}  # noqa: RUF012 (it is never changed)
    downloads: tuple[DownloadedPrices, ...] = ()


def upload_parts(
    kind: str, at_ms: int, undo: Undo, digest: str | None, last: LastUpload | None
) -> dict[str, bytes]:
    """Return the parts that record an upload."""
    digests = [*(last.digests if last else ()), *([digest] if digest else ())][-_DIGESTS_KEPT:]
    return {
        LAST_UPLOAD: json.encode(LastUpload(kind, at_ms, digests)),
        _UNDO: zlib.compress(json.encode(undo), 1),
    }


async def read_last_upload(redis: RedisClient, shelf: str) -> LastUpload | None:
    return LastUpload.of(*await parts.values(redis, shelf, [LAST_UPLOAD]))


async def read_undo(redis: RedisClient, shelf: str) -> tuple[bytes | None, bytes | None]:
    """Return the packed `LastUpload` and `Undo` of the last upload."""
    about, undo = await parts.values(redis, shelf, [LAST_UPLOAD, _UNDO])
    return about, undo


async def read_upload_context(redis: RedisClient, shelf: str) -> UploadContext:
    """Read the stock and the downloaded prices. A shelf that does not exist has neither."""
    if not await redis.command("EXISTS", key_of(shelf, "meta")):
        return UploadContext()
    return UploadContext(await item_totals.all_stock(redis, shelf), await _read_downloads(redis, shelf))


async def record_download(redis: RedisClient, shelf: str, download: DownloadedPrices) -> None:
    """Remember downloaded prices, so that they are recognised if they come back in an upload."""
    earlier = await _read_downloads(redis, shelf)
    if len(download.keys) and not (earlier and all(map(np.array_equal, earlier[-1], download))):
        kept = pack([*earlier, download][-_DOWNLOADS_KEPT:])
        await redis.run("save_part", shelf, (_DOWNLOADS, kept), replicated=True, timeout=LONG_TIMEOUT)


async def _read_downloads(redis: RedisClient, shelf: str) -> tuple[DownloadedPrices, ...]:
    (stored,) = await parts.values(redis, shelf, [_DOWNLOADS])
    return tuple(DownloadedPrices(*each) for each in unpack(stored)) if stored else ()
