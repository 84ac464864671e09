"""Creating, changing, listing and deleting shelves."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from shelfwise.catalog.settings import Settings
from shelfwise.errors import NotFound, Unavailable
from shelfwise.store import parts
from shelfwise.store.keys import REGISTRY, keys_of, new_stamp, temporary_keys
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.parts import ITEMS, SHELF


class Stored(NamedTuple):
    """A shelf's definition, still packed, so that another process can work on it."""

    stamp: bytes
    shelf: bytes
    items: bytes
    is_used: bool


class Revision(NamedTuple):
    settings: Settings
    shelf: bytes
    items: bytes
    needs_unused_shelf: bool = False


class Upload(NamedTuple):
    digest: str
    entries: Sequence[bytes]
    shelf: bytes | None  # set when the history adds categories


async def shelf_names(link: Link) -> list[str]:
    """May include a shelf whose creation or deletion was cut short; reading it raises NotFound."""
    return sorted(name.decode() for name in await link.command("SMEMBERS", REGISTRY))


async def existing_shelves(link: Link) -> list[str]:
    return [name for name in await shelf_names(link) if await link.command("EXISTS", keys_of(name)[0])]


async def register(link: Link, name: str) -> None:
    keys_of(name)
    await link.command("SADD", REGISTRY, name)


async def load_definition(link: Link, name: str) -> Stored:
    reading = await parts.read(link, name, (SHELF, ITEMS), timeout=PATIENT_SECONDS)
    found = {name.decode(): (stamp, value) for name, stamp, value in reading.fetched}
    meta = reading.meta
    is_used = bool(meta.log_length or meta.number("issued") or meta.number("dropped"))
    return Stored(*found[SHELF], found[ITEMS][1], is_used)


async def find_definition(link: Link, name: str) -> Stored | None:
    try:
        return await load_definition(link, name)
    except NotFound:
        return None


async def save_definition(link: Link, name: str, base: Stored | None, revision: Revision) -> bool:
    """False if the shelf has changed since `base` was read."""
    settings = revision.settings
    arguments = (
        base.stamp if base else b"",
        new_stamp(),
        int(revision.needs_unused_shelf),
        round(settings.feedback_wait_seconds * 1000),
        settings.missing_feedback,
        *(SHELF, revision.shelf, ITEMS, revision.items),
    )
    # The registry lives in another Cluster slot. Adding first means that no crash leaves a shelf unlisted;
    # adding again undoes a concurrent deletion's removal.
    await register(link, name)
    reply = await link.run("save_shelf", name, arguments, replicated=True, timeout=PATIENT_SECONDS)
    await register(link, name)
    return bool(reply[0] == b"ok")


async def delete_shelf(link: Link, name: str) -> None:
    await link.run("delete_shelf", name, replicated=True, timeout=PATIENT_SECONDS)
    await link.command("SREM", REGISTRY, name)
    if await link.command("EXISTS", keys_of(name)[0]):
        await register(link, name)


async def add_history(link: Link, name: str, base: Stored, upload: Upload) -> tuple[str, int] | None:
    """("imported" or "duplicate", the log position after it), or None if the shelf has changed."""
    staging = temporary_keys(name)[:1]
    grown: tuple[str | bytes, ...] = (SHELF, upload.shelf) if upload.shelf else ()
    arguments = (base.stamp, new_stamp(), upload.digest, len(upload.entries), *grown)
    try:
        for entry in upload.entries:
            await link.run("stage", name, ("RPUSH", entry), extra_keys=staging, timeout=PATIENT_SECONDS)
        reply = await link.run(
            "add_history", name, arguments, extra_keys=staging, replicated=True, timeout=PATIENT_SECONDS
        )
    finally:
        with suppress(Unavailable):  # it also expires
            await link.command("UNLINK", staging[0])
    return None if reply[0] == b"changed" else (reply[0].decode(), reply[1])
