"""Giving each column a role, such as "price": as the user says, or else by its header."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.raw_table import HEADER_SEARCH_ROWS, IsHeader, NoHeader
from shelfwise.files.tables.reading import read_table
from shelfwise.files.tables.table import IGNORE, Table, column_key

Aliases = Mapping[str, str]  # from each role to the keys that it goes by, best first, parted by spaces
_HEADERS_SHOWN = 60


class FileSchema(NamedTuple):
    """This lists the roles in one kind of file, and the headers that each goes by."""

    needed: Sequence[str]
    aliases: Aliases
    guesses: Aliases  # parts of keys, which are only ever suggested
    others: Sequence[str] = ()  # roles that only a user gives; one that ends in a point takes a name

    @property
    def roles(self) -> list[str]:
        return [*self.aliases, *self.others, IGNORE]

    def missing(self, keys: Collection[str], mapping: Mapping[str, str]) -> list[str]:
        """List the needed roles that none of these columns can play."""
        said = {column_key(header): role for header, role in mapping.items() if column_key(header) in keys}
        return [
            role
            for role in self.needed
            if role not in said.values()
            and not any(key in keys and key not in said for key in self.aliases[role].split())
        ]


def read_as(
    schema: FileSchema, source: Source, known_words: Collection[str], *other_shapes: IsHeader
) -> Table:
    """Read a file of this kind, or of any of the other shapes.

    If it has no such header, suggest a mapping.
    """
    mapping = source.mapping
    roles = schema.roles
    for header, role in mapping.items():
        prefix, point, name = role.partition(".")
        if prefix + point not in roles or (point and not column_key(name)):
            known = ", ".join(each + "NAME" * each.endswith(".") for each in roles)
            raise Invalid(f"column {quoted(header)}: {quoted(role)} is not a role; there are {known}")

    def is_header(keys: Collection[str]) -> bool:
        return not schema.missing(keys, mapping) or any(has_shape(keys) for has_shape in other_shapes)

    try:
        table = read_table(source, is_header, known_words)
    except NoHeader as error:
        raise _missing_columns_error(schema, error.likeliest, mapping) from None
    for header in source.hints.mapping:
        if column_key(header) not in table.headers:
            raise Invalid(f"column: the file has no {quoted(header)}. {_listed([*table.headers.values()])}")
    return table


def assign(table: Table, aliases: Aliases, mapping: Mapping[str, str], spared: Collection[str] = ()) -> None:
    """Fill in `table.roles`. A column among `spared` gets no role from its header alone."""
    said = {
        column_key(header): role for header, role in mapping.items() if column_key(header) in table.headers
    }
    for key, role in said.items():
        table.roles.setdefault(role, []).append(key)
        table.use(key, role, "as you mapped it")
    for role, keys in aliases.items():
        found = [key for key in keys.split() if key in table.headers and key not in (*said, *spared)]
        for key in found if role == "available" else found[: role not in table.roles]:
            table.roles.setdefault(role, []).append(key)
            table.use(key, role)
        if role != "available" and len(table.roles.get(role, ())) > 1:
            first, second = (quoted(table.headers[key]) for key in table.roles[role][:2])
            raise Invalid(f"column: {first} and {second} are both mapped to {role}")


def _missing_columns_error(schema: FileSchema, headers: Sequence[str], mapping: Mapping[str, str]) -> Invalid:
    missing = schema.missing(set(map(column_key, headers)), mapping)
    message = (
        f"no header in the first {HEADER_SEARCH_ROWS} rows has the column {', '.join(missing)}; "
        f"the file needs {', '.join(schema.needed)}."
    )
    known = {key for role in schema.needed if role not in missing for key in schema.aliases[role].split()}
    free = [each for each in headers if column_key(each) not in known]
    suggested = dict[str, str]()
    for role in missing:
        if header := _likeliest(
            schema.guesses[role].split(), [each for each in free if each not in suggested]
        ):
            suggested[header] = role
    if headers:
        pairs = [f"{header[:60]}={role}" for header, role in suggested.items()]
        pairs += [f"HEADER={role}" for role in missing if role not in suggested.values()]
        query = urlencode([("column", pair) for pair in pairs], safe="=")
        flags = " ".join(f"--column {shlex.quote(pair)}" for pair in pairs)
        message += f" {_listed(headers)} A mapping says which is which: try ?{query}, or {flags}"
    return Invalid(message, headers=[each[:200] for each in headers], suggested_columns=suggested)


def _likeliest(parts: Sequence[str], headers: Sequence[str]) -> str | None:
    whole = (header for part in parts for header in headers if column_key(header) == part)
    within = (header for part in parts for header in headers if len(part) > 2 and part in column_key(header))
    return next(whole, None) or next(within, None)


def _listed(headers: Sequence[str]) -> str:
    more = f" and {len(headers) - _HEADERS_SHOWN} more" if len(headers) > _HEADERS_SHOWN else ""
    return f"Its headers are {', '.join(map(quoted, headers[:_HEADERS_SHOWN]))}{more}."
