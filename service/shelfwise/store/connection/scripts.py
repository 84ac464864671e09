"""Loading the Lua scripts."""

import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from shelfwise.store.codecs import decisions, sales
from shelfwise.store.keys import FORMAT, ROLES

# Each key is a Lua variable that is named after its role, except for these.
_VARIABLE_OF_ROLE = {"stamps": "versions", "tallies": "item_totals"}


class Script(NamedTuple):
    """This is a script's full source, with the digest by which Redis caches it."""

    source: str
    digest: str


@cache
def script(name: str) -> Script:
    """Load a script, joined to the prelude and to any script that it includes."""
    folder = files("shelfwise.store") / "scripts"

    def text_of(name: str) -> str:
        return (folder / f"{name}.lua").read_text("utf-8")

    shebang, body = text_of(name).split("\n", 1)
    keys = ", ".join(_VARIABLE_OF_ROLE.get(role, role) for role in ROLES)
    names = f"local FORMAT = {FORMAT}\nlocal {keys} = unpack(KEYS)"
    body = body.replace("--include accounting", f"{sales.lua_declarations()}\n{text_of('accounting')}")
    body = body.replace("--include save_shelf", text_of("save_shelf").split("\n", 1)[1])
    source = "\n".join([shebang, names, decisions.lua_declarations(), text_of("prelude"), body])
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())
