"""Giving each column a role, such as "price": as the user says, or else by its header."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables.options import SHARED_ROLES, Source
from shelfwise.files.tables.raw_table import HEADER_SEARCH_ROWS, IsHeader, NoHeader
from shelfwise.files.tables.reading import read_table
from shelfwise.files.tables.suggestions import headers_sentence, likeliest_column, mapping_hint
from shelfwise.files.tables.table import IGNORE, Table, column_key

Aliases = Mapping[str, str]  # from each role to the keys that it goes by, best first, parted by spaces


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
    schema: FileSchema,
    source: Source,
    known_words: Collection[str],
    *other_shapes: IsHeader,
    is_recognised: Callable[[Table], bool] = lambda table: False,
) -> Table:
    """Read a file of this kind, or of any of the other shapes.

    A file with no such header may still be recognised by its values. Otherwise the error suggests a mapping.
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
        found = _under_header(source, error.likeliest, known_words)
        if found is None or not is_recognised(found):
            raise _missing_columns_error(schema, error.likeliest, found, mapping) from None
        table = found
    table.timezone = source.timezone
    for header in source.hints.mapping:
        if column_key(header) not in table.headers:
            raise Invalid(
                f"column: the file has no {quoted(header)}. {headers_sentence([*table.headers.values()])}"
            )
    return table


def assign(table: Table, aliases: Aliases, mapping: Mapping[str, str], spared: Collection[str] = ()) -> None:
    """Fill in `table.roles`. A column among `spared` gets no role from its header alone."""
    said = {key: role for header, role in mapping.items() if (key := table.key_of(header)) in table.headers}
    for key, role in said.items():
        table.roles.setdefault(role, []).append(key)
        table.use(key, role, "as you mapped it")
    for role, keys in aliases.items():
        found = [key for key in keys.split() if key in table.headers and key not in (*said, *spared)]
        for key in found if role in SHARED_ROLES else found[: role not in table.roles]:
            table.roles.setdefault(role, []).append(key)
            table.use(key, role)
        if role not in SHARED_ROLES and len(table.roles.get(role, ())) > 1:
            first, second = (quoted(table.headers[key]) for key in table.roles[role][:2])
            raise Invalid(f"column: {first} and {second} are both mapped to {role}")


def _under_header(source: Source, headers: Sequence[str], known_words: Collection[str]) -> Table | None:
    """Read the file under this header row, if it can be read at all."""
    wanted = set(map(column_key, headers))
    try:
        return read_table(source, lambda keys: {*keys} - {""} == wanted, known_words) if wanted else None
    except Invalid:
        return None


def _missing_columns_error(
    schema: FileSchema, headers: Sequence[str], table: Table | None, mapping: Mapping[str, str]
) -> Invalid:
    missing = schema.missing(set(map(column_key, headers)), mapping)
    message = (
        f"no header in the first {HEADER_SEARCH_ROWS} rows has the column {', '.join(missing)}; "
        f"the file needs {', '.join(schema.needed)}."
    )
    taken = {key for role in schema.needed if role not in missing for key in schema.aliases[role].split()}
    taken |= set(map(column_key, mapping))
    suggested = dict[str, str]()
    for role in missing if table else ():
        assert table is not None
        free = [key for key in table.headers if key not in taken]
        if key := likeliest_column(table, role, schema.guesses[role].split(), free):
            suggested[table.headers[key]] = role
            taken.add(key)
    if headers:
        message += f" {headers_sentence(headers)} {mapping_hint(suggested, missing)}"
    return Invalid(message, headers=[each[:200] for each in headers], suggested_columns=suggested)
