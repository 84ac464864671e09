"""Backup files. A backup is gzipped JSON lines, so any version of Redis or Valkey can restore it."""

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
from shelfwise.store.backup.consistent_read import pages_of
from shelfwise.store.backup.manifest import Manifest, lengths_in
from shelfwise.store.codecs.metadata import Totals
from shelfwise.store.connection.client import LONG_TIMEOUT, Argument, RedisClient
from shelfwise.store.keys import FORMAT, ROLES, keys_of, new_version, temporary_keys
from shelfwise.store.repositories.notifications import notify
from shelfwise.store.repositories.shelves import register

_KIND = "shelfwise backup"
_VALUES_A_CALL = 1_000
_COMMAND_FOR_ROLE = {"log": "RPUSH", "order_times": "ZADD"}


class _Contents(NamedTuple):
    lengths: list[int]  # of each of the shelf's keys
    totals: Totals


@contextmanager
def written_atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a file that appears under its name complete, or not at all."""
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


async def export_shelves(redis: RedisClient, shelves: Sequence[str], path: Path) -> dict[str, Totals]:
    """Write each shelf as it stood at one instant. The file is verified before it takes its name."""
    with written_atomically(path) as file:
        with gzip.open(file, "wt", compresslevel=1) as text:
            print(json.dumps({"kind": _KIND, "format": FORMAT, "shelves": list(shelves)}), file=text)
            for shelf in shelves:
                manifest = Manifest(shelf)
                async for role, values in pages_of(redis, shelf):
                    if values:
                        manifest.add(role, values)
                        encoded = [b64encode(value).decode() for value in values]
                        print(json.dumps({"shelf": shelf, "key": role, "values": encoded}), file=text)
                manifest.check(statement := manifest.statement())
                print(json.dumps(statement), file=text)
        return {shelf: each.totals for shelf, each in verified(file, path).items()}


async def import_shelves(redis: RedisClient, path: Path, replace: bool = False) -> dict[str, Totals]:
    """Restore a backup. Nothing is replaced until the whole file has been verified and staged."""
    with path.open("rb") as file:
        contents = verified(file, path)
        staged = {shelf: temporary_keys(shelf) for shelf in contents}
        for shelf in staged:
            if not replace and await redis.command("EXISTS", keys_of(shelf)[0]):
                raise _exists(shelf)
        try:
            for shelf, role, values in islice(_read(file, path), 1, None):
                if role is not None:
                    await _stage(redis, shelf, role, staged[shelf][ROLES.index(role)], values)
            for only_checks in (True, False):
                for shelf, keys in staged.items():
                    await _restore(
                        redis,
                        shelf,
                        keys,
                        (int(only_checks), int(replace), new_version(), *contents[shelf].lengths),
                    )
        finally:
            await _discard(redis, chain.from_iterable(staged.values()))
    return {shelf: each.totals for shelf, each in contents.items()}


async def _stage(redis: RedisClient, shelf: str, role: str, key: str, values: Sequence[bytes]) -> None:
    for first in range(0, len(values), _VALUES_A_CALL):
        arguments: tuple[Argument, ...] = (
            _COMMAND_FOR_ROLE.get(role, "HSET"),
            *values[first : first + _VALUES_A_CALL],
        )
        await redis.run("stage", shelf, arguments, extra_keys=[key], timeout=LONG_TIMEOUT)


async def _restore(
    redis: RedisClient, shelf: str, keys: Sequence[str], arguments: Sequence[Argument]
) -> None:
    await register(redis, shelf)
    (status,) = await redis.run("restore", shelf, arguments, extra_keys=keys, timeout=LONG_TIMEOUT)
    if status == b"exists":
        raise _exists(shelf)
    if status == b"incomplete":
        raise Invalid(
            f"only a part of shelf {quoted(shelf)} arrived: the backup is incomplete, or Redis evicted "
            "the rest. It needs room for the shelf, and maxmemory-policy noeviction"
        )
    await notify(redis, shelf)


def _exists(shelf: str) -> Conflict:
    return Conflict(f"shelf {quoted(shelf)} already exists; pass --replace to overwrite it")


async def _discard(redis: RedisClient, keys: Iterator[str]) -> None:
    with suppress(Unavailable):  # they also expire
        for key in keys:
            await redis.command("UNLINK", key)


def verified(file: BinaryIO, path: Path) -> dict[str, _Contents]:
    """Read a whole backup, and refuse it unless every shelf matches its manifest."""
    lines = _read(file, path)
    contents = {}
    manifests = {shelf: Manifest(shelf) for shelf in next(lines)}
    with _as_invalid_backup(path):
        for shelf, role, content in lines:
            if shelf in contents:
                raise ValueError("a shelf goes on after its end")
            if role is None:
                manifests[shelf].check(content)
                contents[shelf] = _Contents(lengths_in(content), manifests[shelf].meta.totals)
            else:
                manifests[shelf].add(role, content)
    for shelf in manifests.keys() - contents.keys():
        raise Invalid(f"{path} ends before shelf {quoted(shelf)} does")
    return contents


def _read(file: BinaryIO, path: Path) -> Iterator[Any]:
    """Yield the records of a backup.

    The shelves' names come first. Each page is then (shelf, role, values), and each shelf ends with (shelf,
    None, manifest).
    """
    file.seek(0)
    with _as_invalid_backup(path), gzip.GzipFile(fileobj=file, mode="rb") as text:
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
def _as_invalid_backup(path: Path) -> Iterator[None]:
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
