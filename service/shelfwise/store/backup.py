"""Whole shelves to and from a file: gzip of JSON lines, which any Redis or Valkey version can take back."""

import gzip
import json
import os
import tempfile
import zlib
from base64 import b64decode, b64encode
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from shelfwise.errors import Conflict, Invalid, NewerFormat, Unavailable, quoted
from shelfwise.store.keys import FORMAT, ROLES, keys_of, temporary_keys
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.news import announce
from shelfwise.store.shelves import register

_KIND = "shelfwise backup"
_PAGE = 500


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """The file appears complete or not at all."""
    if not path.parent.is_dir():
        raise Invalid(f"the folder {path.parent} does not exist")
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


async def export_shelves(link: Link, shelves: Sequence[str], path: Path) -> None:
    """Each shelf is copied at one instant."""
    with written_whole(path) as file, gzip.open(file, "wt", compresslevel=3) as text:
        print(json.dumps({"kind": _KIND, "format": FORMAT, "shelves": list(shelves)}), file=text)
        for shelf in shelves:
            async for line in _lines_of(link, shelf):
                print(json.dumps(line), file=text)


async def import_shelves(link: Link, path: Path, replace: bool = False) -> list[str]:
    """Nothing is restored until the whole file has been read and staged."""
    lines = _read(path)
    staged = {shelf: temporary_keys(shelf) for shelf in next(lines)}
    lengths: dict[str, list[int]] = {}
    for shelf in staged:
        if not replace and await link.command("EXISTS", keys_of(shelf)[0]):
            raise _exists(shelf)
    try:
        for shelf, role, values in lines:
            if role is None:
                lengths[shelf] = values
                continue
            arguments = ("RPUSH" if role == "log" else "HSET", *values)
            key = staged[shelf][ROLES.index(role)]
            await link.run("stage", shelf, arguments, extra_keys=[key], timeout=PATIENT_SECONDS)
        for shelf in staged.keys() - lengths.keys():
            raise Invalid(f"{path} ends before shelf {quoted(shelf)} does")
        for shelf, keys in staged.items():
            await register(link, shelf)
            arguments = (int(replace), *lengths[shelf])
            reply = await link.run("restore", shelf, arguments, extra_keys=keys, timeout=PATIENT_SECONDS)
            if reply[0] == b"exists":
                raise _exists(shelf)
            if reply[0] == b"incomplete":
                raise Invalid(f"{path} holds only a part of shelf {quoted(shelf)}")
            await announce(link, shelf)
    finally:
        await _discard(link, chain.from_iterable(staged.values()))
    return list(staged)


def _exists(shelf: str) -> Conflict:
    return Conflict(f"shelf {quoted(shelf)} already exists; pass --replace to overwrite it")


async def _discard(link: Link, keys: Iterator[str]) -> None:
    with suppress(Unavailable):  # they also expire
        for key in keys:
            await link.command("UNLINK", key)


async def _lines_of(link: Link, shelf: str) -> AsyncIterator[dict[str, Any]]:
    copies, lengths = temporary_keys(shelf), []
    await link.run("freeze", shelf, extra_keys=copies, timeout=PATIENT_SECONDS)
    try:
        for role, key in zip(ROLES, copies, strict=True):
            lengths.append(await link.command("LLEN" if role == "log" else "HLEN", key))
            async for page in _pages(link, key, lengths[-1] if role == "log" else None):
                yield {"shelf": shelf, "key": role, "values": [b64encode(value).decode() for value in page]}
        yield {"shelf": shelf, "lengths": lengths}
    finally:
        await _discard(link, iter(copies))


async def _pages(link: Link, key: str, list_length: int | None) -> AsyncIterator[list[bytes]]:
    if list_length is not None:
        for first in range(0, list_length, _PAGE):
            yield await link.command("LRANGE", key, first, first + _PAGE - 1, timeout=PATIENT_SECONDS)
        return
    cursor = 0
    while True:
        cursor, fields = await link.command("HSCAN", key, cursor, "COUNT", _PAGE, timeout=PATIENT_SECONDS)
        if fields:
            yield list(chain.from_iterable(fields.items()))
        if not cursor:
            return


def _read(path: Path) -> Iterator[Any]:
    """The shelves' names, then (shelf, role, values) for a page and (shelf, None, lengths) for an end."""
    try:
        with gzip.open(path, "rt", encoding="utf-8") as text:
            header = json.loads(text.readline())
            if header["kind"] != _KIND:
                raise ValueError("it is another kind of file")
            if header["format"] > FORMAT:
                raise NewerFormat(str(path), header["format"], FORMAT)
            yield [str(shelf) for shelf in header["shelves"]]
            for line in map(json.loads, text):
                if line["shelf"] not in header["shelves"] or line.get("key", "log") not in ROLES:
                    raise ValueError("a line belongs to no shelf")
                if "lengths" in line:
                    yield line["shelf"], None, [int(length) for length in line["lengths"]]
                else:
                    yield (
                        line["shelf"],
                        line["key"],
                        [b64decode(each, validate=True) for each in line["values"]],
                    )
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
        raise Invalid(f"{path} is not a whole Shelfwise backup: {error}") from None
