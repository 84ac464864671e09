"""Whole shelves to and from a file: gzip of JSON lines, which any Redis or Valkey version can take back."""

import gzip
import json
import os
import tempfile
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from shelfwise.errors import Conflict, Invalid, NewerFormat, Unavailable, quoted
from shelfwise.store.inventory import Inventory, lengths_in
from shelfwise.store.keys import FORMAT, ROLES, keys_of, new_stamp, temporary_keys
from shelfwise.store.link import PATIENT_SECONDS, Argument, Link
from shelfwise.store.meta import Totals
from shelfwise.store.news import announce
from shelfwise.store.shelves import register
from shelfwise.store.snapshotting import pages_of

_KIND = "shelfwise backup"
_VALUES_A_CALL = 1_000


class _Held(NamedTuple):
    lengths: list[int]  # of each role's key
    totals: Totals


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """The file appears complete or not at all."""
    if not path.parent.is_dir():
        raise Invalid(f"the folder {path.parent} does not exist")
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


async def export_shelves(link: Link, shelves: Sequence[str], path: Path) -> dict[str, Totals]:
    """Each shelf is as it stood at one instant. The file is read back before it takes its name."""
    with written_whole(path) as file:
        with gzip.open(file, "wt", compresslevel=1) as text:
            print(json.dumps({"kind": _KIND, "format": FORMAT, "shelves": list(shelves)}), file=text)
            for shelf in shelves:
                inventory = Inventory(shelf)
                async for role, values in pages_of(link, shelf):
                    if values:
                        inventory.add(role, values)
                        encoded = [b64encode(value).decode() for value in values]
                        print(json.dumps({"shelf": shelf, "key": role, "values": encoded}), file=text)
                inventory.check(statement := inventory.statement())
                print(json.dumps(statement), file=text)
        return {shelf: each.totals for shelf, each in verified(file, path).items()}


async def import_shelves(link: Link, path: Path, replace: bool = False) -> dict[str, Totals]:
    """Nothing is restored until the whole file has been verified and staged."""
    with path.open("rb") as file:
        held = verified(file, path)
        staged = {shelf: temporary_keys(shelf) for shelf in held}
        for shelf in staged:
            if not replace and await link.command("EXISTS", keys_of(shelf)[0]):
                raise _exists(shelf)
        try:
            for shelf, role, values in islice(_read(file, path), 1, None):
                if role is not None:
                    await _stage(link, shelf, role, staged[shelf][ROLES.index(role)], values)
            for is_trial in (True, False):
                for shelf, keys in staged.items():
                    await _restore(
                        link, shelf, keys, (int(is_trial), int(replace), new_stamp(), *held[shelf].lengths)
                    )
        finally:
            await _discard(link, chain.from_iterable(staged.values()))
    return {shelf: each.totals for shelf, each in held.items()}


async def _stage(link: Link, shelf: str, role: str, key: str, values: Sequence[bytes]) -> None:
    for first in range(0, len(values), _VALUES_A_CALL):
        arguments = ("RPUSH" if role == "log" else "HSET", *values[first : first + _VALUES_A_CALL])
        await link.run("stage", shelf, arguments, extra_keys=[key], timeout=PATIENT_SECONDS)


async def _restore(link: Link, shelf: str, keys: Sequence[str], arguments: Sequence[Argument]) -> None:
    await register(link, shelf)
    (status,) = await link.run("restore", shelf, arguments, extra_keys=keys, timeout=PATIENT_SECONDS)
    if status == b"exists":
        raise _exists(shelf)
    if status == b"incomplete":
        raise Invalid(
            f"only a part of shelf {quoted(shelf)} arrived: the backup is incomplete, or Redis evicted "
            "the rest. It needs room for the shelf, and maxmemory-policy noeviction"
        )
    await announce(link, shelf)


def _exists(shelf: str) -> Conflict:
    return Conflict(f"shelf {quoted(shelf)} already exists; pass --replace to overwrite it")


async def _discard(link: Link, keys: Iterator[str]) -> None:
    with suppress(Unavailable):  # they also expire
        for key in keys:
            await link.command("UNLINK", key)


def verified(file: BinaryIO, path: Path) -> dict[str, _Held]:
    lines, held = _read(file, path), {}
    inventories = {shelf: Inventory(shelf) for shelf in next(lines)}
    with _as_refusal(path):
        for shelf, role, content in lines:
            if shelf in held:
                raise ValueError("a shelf goes on after its end")
            if role is None:
                inventories[shelf].check(content)
                held[shelf] = _Held(lengths_in(content), inventories[shelf].meta.totals)
            else:
                inventories[shelf].add(role, content)
    for shelf in inventories.keys() - held.keys():
        raise Invalid(f"{path} ends before shelf {quoted(shelf)} does")
    return held


def _read(file: BinaryIO, path: Path) -> Iterator[Any]:
    """The shelves' names, then (shelf, role, values) for a page and (shelf, None, statement) for an end."""
    file.seek(0)
    with _as_refusal(path), gzip.GzipFile(fileobj=file, mode="rb") as text:
        header = json.loads(text.readline())
        if header["kind"] != _KIND:
            raise ValueError("it is another kind of file")
        if header["format"] > FORMAT:
            raise NewerFormat(str(path), header["format"], FORMAT)
        yield (shelves := [str(shelf) for shelf in header["shelves"]])
        for line in map(json.loads, text):
            if line["shelf"] not in shelves or line.get("key", "log") not in ROLES:
                raise ValueError("a line belongs to no shelf")
            if "lengths" in line:
                yield line["shelf"], None, line
            else:
                yield line["shelf"], line["key"], [b64decode(each, validate=True) for each in line["values"]]


@contextmanager
def _as_refusal(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        gzip.BadGzipFile,
        EOFError,
        zlib.error,
        ValueError,
        KeyError,
        TypeError,
        ArithmeticError,
        RecursionError,
        Invalid,
    ) as error:
        raise Invalid(f"{path} is not a whole Shelfwise backup: {error}") from None
