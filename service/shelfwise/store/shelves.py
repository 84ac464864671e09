"""Creating, changing, listing and deleting shelves."""

from collections.abc import Collection

from shelfwise.store.definition import ARRAYS, EDITS, EVERY_BUCKET, Revision, Stored
from shelfwise.store.keys import REGISTRY, keys_of, new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.migration import migrate
from shelfwise.store.news import announce, shelf_names


async def existing_shelves(link: Link) -> list[str]:
    return [name for name in await shelf_names(link) if await link.command("EXISTS", keys_of(name)[0])]


async def register(link: Link, name: str) -> None:
    keys_of(name)
    await link.command("SADD", REGISTRY, name)


async def load_definition(link: Link, name: str, parts: Collection[str] | None = None) -> Stored:
    """The edits and these other parts, or else all. An old shelf is migrated."""
    wanted = (EDITS, *((ARRAYS, *EVERY_BUCKET) if parts is None else parts))
    while (reply := await link.run("read_definition", name, wanted, timeout=PATIENT_SECONDS))[0] == b"old":
        await migrate(link, name)
    _, stamp, loose_stamp, is_used, values = reply
    return Stored(
        stamp,
        loose_stamp,
        {part: value for part, value in zip(wanted, values, strict=True) if value},
        bool(is_used),
    )


async def save_definition(link: Link, name: str, base: Stored | None, revision: Revision) -> bool:
    """False if the shelf has changed since `base` was read."""
    settings = revision.settings
    arguments = (
        base.stamp if base else b"",
        new_stamp(),
        int(revision.needs_unused_shelf),
        round(settings.feedback_wait_seconds * 1000),
        settings.missing_feedback,
        *(field for part in revision.parts.items() for field in part),
    )
    # The registry lives in another Cluster slot. Adding first means that no crash leaves a shelf unlisted;
    # adding again undoes a concurrent deletion's removal.
    await register(link, name)
    reply = await link.run("save_shelf", name, arguments, replicated=True, timeout=PATIENT_SECONDS)
    await register(link, name)
    await announce(link, name)
    return bool(reply[0] == b"ok")


async def delete_shelf(link: Link, name: str) -> None:
    await link.run("delete_shelf", name, replicated=True, timeout=PATIENT_SECONDS)
    await link.command("SREM", REGISTRY, name)
    if await link.command("EXISTS", keys_of(name)[0]):
        await register(link, name)
    await announce(link, name)
