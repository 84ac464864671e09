"""The Lua scripts, each joined to the prelude."""

import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from shelfwise.store.keys import FORMAT, ROLES
from shelfwise.store.records import lua_declarations


class Script(NamedTuple):
    source: str
    digest: str


@cache
def script(name: str) -> Script:
    folder = files("shelfwise.store") / "scripts"
    shebang, body = (folder / f"{name}.lua").read_text("utf-8").split("\n", 1)
    names = f"local FORMAT = {FORMAT}\nlocal {', '.join(ROLES)} = unpack(KEYS)"
    source = "\n".join(
        [shebang, names, lua_declarations(), (folder / "prelude.lua").read_text("utf-8"), body]
    )
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())
