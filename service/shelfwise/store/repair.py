"""Starting the embedded server on files that may be damaged. No byte of them is ever thrown away."""

import logging
import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from shelfwise.errors import Damaged, Unavailable
from shelfwise.store import aof
from shelfwise.store.embedded import EmbeddedRedis
from shelfwise.store.meta import Totals

_logger = logging.getLogger("shelfwise.store")
_UNREADABLE = "the append-only file cannot be read to its end"


class _Mended(NamedTuple):
    directory: Path
    shelves: dict[str, Totals]
    cut_bytes: int
    is_known_whole: bool  # it reaches as far as the files were last seen to
    account: str  # of what is lost


def start_checked(redis: EmbeddedRedis) -> None:
    """A torn last write, as a power cut leaves, is mended at once. A loss is for the operator to accept."""
    if not (damage := _start_or_diagnose(redis)):
        return
    with _mended(redis.directory, damage) as mended:
        if not mended.is_known_whole:
            raise Damaged(
                f"the data in {redis.directory} is damaged: {damage}. {mended.account} "
                "Nothing has been changed. To go on with what is left, run: "
                f"shelfwise repair --data-dir {shlex.quote(str(redis.directory))}"
            )
        details = {"bytes": mended.cut_bytes, "kept_in": str(_swap_in(redis.directory, mended))}
    _logger.warning(
        "the damaged end of the append-only file was cut; nothing is known to be lost", extra=details
    )
    redis.start()


def repair(redis: EmbeddedRedis) -> str:
    """Returns what was done."""
    if not (damage := _start_or_diagnose(redis)):
        return f"Nothing is wrong with the data in {redis.directory}."
    with _mended(redis.directory, damage) as mended:
        kept = _swap_in(redis.directory, mended)
    redis.start()
    left = "".join(f"\n  {name}: {totals}" for name, totals in mended.shelves.items())
    done = f"Repaired: {damage}. {mended.account}\nThe damaged files are in {kept}."
    return f"{done}\nWhat is left:{left or ' no shelf'}"


def _start_or_diagnose(redis: EmbeddedRedis) -> str | None:
    seen = aof.LastSeen.read(redis.directory)
    if seen and (shortfalls := seen.shortfalls(redis.directory)):
        return ", and ".join(shortfalls)
    try:
        redis.start()
    except Unavailable:
        if not aof.sizes_in(redis.directory):
            raise
        return _UNREADABLE
    return None


@contextmanager
def _mended(directory: Path, damage: str) -> Iterator[_Mended]:
    with tempfile.TemporaryDirectory(prefix="mending-", dir=directory) as name:
        trial, seen = Path(name), aof.LastSeen.read(directory)
        aof.copy_mended(directory, trial)
        cut = sum(aof.sizes_in(directory).values()) - sum(aof.sizes_in(trial).values())
        is_known_whole = seen is not None and not seen.shortfalls(trial)
        with closing(EmbeddedRedis(trial)) as redis:
            try:
                redis.start()
            except Unavailable:
                raise Damaged(
                    f"the data in {directory} cannot be loaded or repaired; see its redis.log. Nothing has "
                    "been changed. Restore a backup elsewhere: shelfwise import FILE --data-dir NEW"
                ) from None
            shelves = redis.totals()
        if not cut and damage == _UNREADABLE:
            raise Unavailable(
                f"the embedded Redis did not start, though its data is sound; see {directory}/redis.log"
            )
        if seen is None:
            account = f"No record says what it held; its last {cut:,} bytes are unreadable."
        elif losses := seen.losses(shelves):
            account = f"Lost, at least: {'; '.join(losses)}; and any edits and learning since."
        else:
            account = "No shelf or sale is known to be lost, but the latest edits and outcomes may be."
        yield _Mended(trial, shelves, cut, is_known_whole, account)


def _swap_in(directory: Path, mended: _Mended) -> Path:
    """The note goes last, so that an interruption is noticed as damage."""
    kept = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-%H%M%S-"), dir=directory))
    if (directory / aof.FOLDER).exists():
        (directory / aof.FOLDER).rename(kept / aof.FOLDER)
    (mended.directory / aof.FOLDER).rename(directory / aof.FOLDER)
    aof.LastSeen(aof.sizes_in(directory), mended.shelves).write(directory)
    return kept
