"""Loading the Lua scripts."""

import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from shelfwise.store.codecs import decisions, totals
from shelfwise.store.keys import FORMAT, ROLES

# Each key is a Lua variable that is named after its role, except for these.
_VARIABLE_OF_ROLE = {"stamps": "versions", "tallies": "item_totals"}


class Script(NamedTuple):
    """This is a script's full source, with the digest by which Redis caches it."""

    source: str
    digest: str


@cache
def script(name: str) -> Script:
    """Load a script, joined to the prelude and to the files that it includes."""
    shebang, body = _text_of(name).split("\n", 1)
    keys = ", ".join(_VARIABLE_OF_ROLE.get(role, role) for role in ROLES)
    names = f"local FORMAT = {FORMAT}\nlocal {keys} = unpack(KEYS)"
    head = [shebang, names, decisions.lua_declarations(), _text_of("prelude")]
    source = "\n".join([*head, _with_includes(body, set())])
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


def _text_of(name: str) -> str:
    if name == "layouts":
        return totals.lua_declarations()
    return (files("shelfwise.store") / "scripts" / f"{name}.lua").read_text("utf-8")


def _with_includes(text: str, included: set[str]) -> str:
    """Replace each line `--include NAME` by that file, unless it has been included already."""

    def contents(match: re.Match[str]) -> str:
        if match[1] in included:
            return ""
        included.add(match[1])
        return _with_includes(re.sub(r"\A#!.*", "", _text_of(match[1])), included)

    return re.sub(r"^--include (\w+)$", contents, text, flags=re.MULTILINE)
