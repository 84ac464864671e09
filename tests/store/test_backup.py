import gzip
import json

import pytest

from shelfwise.errors import Conflict, Invalid, NewerFormat
from shelfwise.store import shelves
from shelfwise.store.backup import export_shelves, import_shelves
from shelfwise.store.keys import FORMAT, keys_of
from tests.store.harness import catch_up, stored_shelf


async def contents(shelf):
    *hashes, log, imports = keys_of(shelf.name)
    found = [await shelf.link.command("HGETALL", key) for key in (*hashes, imports)]
    found[0] = {
        field: value for field, value in found[0].items() if not field.startswith((b"lease", b"life"))
    }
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
