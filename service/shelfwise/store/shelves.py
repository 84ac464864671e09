"""Creating, changing, listing and deleting shelves."""

from collections.abc import Collection

from msgspec import json

from shelfwise.catalog.settings import Settings
from shelfwise.errors import NotFound
from shelfwise.pricing.schedule import Schedule
from shelfwise.store.definition import ARRAYS, EDITS, EVERY_BUCKET, LAST_UPLOAD, Revision, Stored
from shelfwise.store.keys import REGISTRY, keys_of, new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.migration import migrate
from shelfwise.store.news import announce, shelf_names
from shelfwise.store.parts import BOARD
from shelfwise.store.price_lists import note_for


async def existing_shelves(link: Link) -> list[str]:
    return [name for name in await shelf_names(link) if await link.command("EXISTS", keys_of(name)[0])]


async def register(link: Link, name: str) -> None:
    keys_of(name)
    await link.command("SADD", REGISTRY, name)


async def load_definition(link: Link, name: str, parts: Collection[str] | None = None) -> Stored:
    """The edits and these other parts, or else all. An old shelf is migrated."""
    wanted = (EDITS, *((ARRAYS, LAST_UPLOAD, *EVERY_BUCKET) if parts is None else parts))
    while (reply := await link.run("read_definition", name, wanted, timeout=PATIENT_SECONDS))[0] == b"old":
        await migrate(link, name)
    _, stamp, loose_stamp, is_used, values = reply
    return Stored(
        stamp,
        loose_stamp,
        {part: value for part, value in zip(wanted, values, strict=True) if value},
        bool(is_used),
    )


async def definition_if_any(
    link: Link, name: str, may_lack: bool, parts: Collection[str] | None = None
) -> Stored | None:
    try:
        return await load_definition(link, name, parts)
    except NotFound:
        if not may_lack:
            raise
        return None


async def save_definition(link: Link, name: str, base: Stored | None, revision: Revision) -> bool:
    """False if the shelf has changed since `base` was read."""
    changed, repricing, note = revision.parts, revision.repricing, (b"", b"")
    if repricing:
        note = await note_for(link, name, repricing, is_new=base is None)
        changed = changed | ({BOARD: b""} if repricing.ends_lists else {})
    arguments = (
        base.stamp if base else b"",
        new_stamp(),
        int(revision.needs_unused_shelf),
        _for_scripts(revision.settings),
        int(revision.forgets_stock),
        "\n".join(f"{item}\t{'' if units is None else units}" for item, units in revision.stock.items()),
        *note,
        *(field for part in changed.items() for field in part),
    )
    # The registry lives in another Cluster slot. Adding first means that no crash leaves a shelf unlisted;
    # adding again undoes a concurrent deletion's removal.
    await register(link, name)
    reply = await link.run("save_shelf", name, arguments, replicated=True, timeout=PATIENT_SECONDS)
    await register(link, name)
    await announce(link, name)
    return bool(reply[0] == b"ok")


def _for_scripts(settings: Settings) -> bytes:
    period, offset = Schedule.of(settings) if settings.has_price_lists else (0, 0)
    fields = {
        "wait_ms": round(settings.feedback_wait_seconds * 1000),
        "missing_feedback": settings.missing_feedback,
        "refund_ms": settings.refund_window_ms,
        "period_ms": period,
        "period_offset_ms": offset,
    }
    return json.encode([str(each) for field in fields.items() for each in field])


async def delete_shelf(link: Link, name: str) -> None:
    await link.run("delete_shelf", name, replicated=True, timeout=PATIENT_SECONDS)
    await link.command("SREM", REGISTRY, name)
    if await link.command("EXISTS", keys_of(name)[0]):
        await register(link, name)
    await announce(link, name)
