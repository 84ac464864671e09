"""Starting the embedded server on files that may be damaged. The damaged files are always kept."""

import logging
import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from shelfwise.errors import Damaged, Unavailable
from shelfwise.store.codecs.metadata import Totals
from shelfwise.store.embedded import append_only_files
from shelfwise.store.embedded.server import EmbeddedRedis

_logger = logging.getLogger("shelfwise.store")
_UNREADABLE = "the append-only file cannot be read to its end"


class _Repaired(NamedTuple):
    directory: Path
    shelves: dict[str, Totals]
    cut_bytes: int
    is_known_whole: bool  # it reaches as far as the files were last seen to
    loss_report: str


def start_checked(redis: EmbeddedRedis) -> None:
    """Start the server.

    An incomplete last write is cut at once, but only the operator may accept a loss of data.
    """
    if not (damage := _start_or_diagnose(redis)):
        return
    with _repaired_copy(redis.directory, damage) as repaired:
        if not repaired.is_known_whole:
            raise Damaged(
                f"the data in {redis.directory} is damaged: {damage}. {repaired.loss_report} "
                "Nothing has been changed. To go on with what is left, run: "
                f"shelfwise repair --data-dir {shlex.quote(str(redis.directory))}"
            )
        details = {"bytes": repaired.cut_bytes, "kept_in": str(_swap_in(redis.directory, repaired))}
    _logger.warning(
        "the damaged end of the append-only file was cut; nothing is known to be lost", extra=details
    )
    redis.start()


def repair(redis: EmbeddedRedis) -> str:
    """Start the server on whatever can be recovered, and return a report of what was done."""
    if not (damage := _start_or_diagnose(redis)):
        return f"Nothing is wrong with the data in {redis.directory}."
    with _repaired_copy(redis.directory, damage) as repaired:
        kept = _swap_in(redis.directory, repaired)
    redis.start()
    left = "".join(f"\n  {name}: {totals}" for name, totals in repaired.shelves.items())
    done = f"Repaired: {damage}. {repaired.loss_report}\nThe damaged files are in {kept}."
    return f"{done}\nWhat is left:{left or ' no shelf'}"


def _start_or_diagnose(redis: EmbeddedRedis) -> str | None:
    seen = append_only_files.LastSeen.read(redis.directory)
    if seen and (shortfalls := seen.shortfalls(redis.directory)):
        return ", and ".join(shortfalls)
    try:
        redis.start()
    except Unavailable:
        if not append_only_files.sizes_in(redis.directory):
            raise
        return _UNREADABLE
    return None


@contextmanager
def _repaired_copy(directory: Path, damage: str) -> Iterator[_Repaired]:
    with tempfile.TemporaryDirectory(prefix="repairing-", dir=directory) as name:
        trial = Path(name)
        seen = append_only_files.LastSeen.read(directory)
        append_only_files.copy_repaired(directory, trial)
        cut = sum(append_only_files.sizes_in(directory).values()) - sum(
            append_only_files.sizes_in(trial).values()
        )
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
            loss_report = f"No record says what it held; its last {cut:,} bytes are unreadable."
        elif losses := seen.losses(shelves):
            loss_report = f"Lost, at least: {'; '.join(losses)}; and any edits and learning since."
        else:
            loss_report = "No shelf or sale is known to be lost, but the latest edits and outcomes may be."
        yield _Repaired(trial, shelves, cut, is_known_whole, loss_report)


def _swap_in(directory: Path, repaired: _Repaired) -> Path:
    """Replace the files by the repaired ones.

    The last-seen record is written last, so an interruption counts as damage.
    """
    kept = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-%H%M%S-"), dir=directory))
    if (directory / append_only_files.FOLDER).exists():
        (directory / append_only_files.FOLDER).rename(kept / append_only_files.FOLDER)
    (repaired.directory / append_only_files.FOLDER).rename(directory / append_only_files.FOLDER)
    append_only_files.LastSeen(append_only_files.sizes_in(directory), repaired.shelves).write(directory)
    return kept
