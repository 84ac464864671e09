"""The Lua scripts, each joined to the prelude, and to `books.lua` if it asks."""

import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from shelfwise.store import records, sales
from shelfwise.store.keys import FORMAT, ROLES


class Script(NamedTuple):
    source: str
    digest: str


@cache
def script(name: str) -> Script:
    folder = files("shelfwise.store") / "scripts"

    def text_of(name: str) -> str:
        return (folder / f"{name}.lua").read_text("utf-8")

    shebang, body = text_of(name).split("\n", 1)
    names = f"local FORMAT = {FORMAT}\nlocal {', '.join(ROLES)} = unpack(KEYS)"
    body = body.replace("--include books", f"{sales.lua_declarations()}\n{text_of('books')}")
    source = "\n".join([shebang, names, records.lua_declarations(), text_of("prelude"), body])
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())
