import gzip
import json
from decimal import Decimal
from pathlib import Path

import pytest

from shelfwise.errors import Conflict, Invalid, NewerFormat
from shelfwise.store import shelves
from shelfwise.store.backup import export_shelves, import_shelves
from shelfwise.store.keys import FORMAT, keys_of
from tests.store.harness import catch_up, stored_shelf

DATA = Path(__file__).parents[1] / "data"


async def contents(shelf):
    *hashes, log, imports = keys_of(shelf.name)
    found = [await shelf.link.command("HGETALL", key) for key in (*hashes, imports)]
    found[0] = {field: value for field, value in found[0].items() if not field.startswith(b"lease")}
    return found, await shelf.link.command("LRANGE", log, 0, -1)


async def test_a_shelf_comes_back_byte_for_byte(url, name, tmp_path):
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(30)
        await catch_up(shelf.tutor())
        await shelf.decide(request=b"r" * 24)
        before = await contents(shelf)
        await export_shelves(shelf.link, [name], tmp_path / "backup")

        await shelf.sell(3)
        with pytest.raises(Conflict, match="--replace"):
            await import_shelves(shelf.link, tmp_path / "backup")
        await import_shelves(shelf.link, tmp_path / "backup", replace=True)
        assert await contents(shelf) == before
        assert [await shelf.link.command("TTL", key) for key in keys_of(name)[:4]] == [-1] * 4
        assert await shelf.link.command("KEYS", "*temporary*") == []


@pytest.mark.parametrize(
    ("damage", "error"),
    [
        (lambda lines: gzip.compress(b"".join(lines))[:-20], Invalid),
        (lambda lines: gzip.compress(b"".join(lines[:-1])), Invalid),
        (lambda lines: gzip.compress(b"".join(lines[:2] + lines[3:])), Invalid),
        (lambda lines: b"id,price\n", Invalid),
        (
            lambda lines: gzip.compress(json.dumps({**json.loads(lines[0]), "format": FORMAT + 1}).encode()),
            NewerFormat,
        ),
    ],
    ids=["cut short", "no last line", "a line missing", "another file", "newer"],
)
async def test_a_damaged_or_newer_backup_restores_nothing(url, name, tmp_path, damage, error):
    path = tmp_path / "backup"
    async with stored_shelf(url, name) as shelf:
        await export_shelves(shelf.link, [name], path)
        await shelves.delete_shelf(shelf.link, name)
        path.write_bytes(damage(gzip.decompress(path.read_bytes()).splitlines(keepends=True)))
        with pytest.raises(error):
            await import_shelves(shelf.link, path)
        assert await shelf.link.command("KEYS", f"*{{{name}}}*") == []


async def test_format_1_opens_and_goes_on_learning(url):
    """These two files were written by the release that brought in format 1. Never write them again."""
    expected = json.loads((DATA / "format-1.json").read_text(), parse_float=Decimal)
    async with stored_shelf(url, "laptops", {}) as shelf:
        assert await import_shelves(shelf.link, DATA / "format-1.backup.gz") == ["laptops"]
        snapshot, meta = await shelf.snapshot(), await shelf.meta()
        assert snapshot.bin_counts == {
            each["bin"]: each["observations"] for each in expected["model"]["bins"]
        }
        assert (meta.money("revenue"), meta.pending) == (expected["stats"]["revenue"], 1)
        assert await shelf.add_history(expected["history"]) == "duplicate"

        decision = expected["open_decision"]
        answer = await shelf.ledger.report(decision["decision_id"], decision["offers"][0]["item_id"])
        assert answer["status"] in ("recorded", "late")
        assert (await shelf.meta()).money("revenue") == expected["stats"]["revenue"] + decision["offers"][0][
            "price"
        ]
        await catch_up(shelf.tutor())
        relearned = await shelf.snapshot()
        assert relearned.observations == snapshot.observations + 1
        assert abs(relearned.fit.mean - snapshot.fit.mean).max() < 0.2
