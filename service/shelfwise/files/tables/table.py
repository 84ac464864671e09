"""A file as named columns of text, with a report on how it was read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from shelfwise.choice.arrays import Indices
from shelfwise.errors import Invalid, first_few, quoted

# A spreadsheet would run a cell that starts so. The export puts an apostrophe first, and the reader drops it.
FORMULA = r"'*[=+\-@]"
IGNORE = "ignore"
TYPED = "#typed"  # after a key: which of that column's cells the file held as numbers
_ROWS_LISTED = 100
_EXAMPLE_LENGTH = 60


def column_key(header: str) -> str:
    """Return a header without its case, spacing, punctuation and a feed's `g:` prefix."""
    return re.sub(r"^\s*g:|[\W_]+", "", header.casefold())


class Use(NamedTuple):
    """This says what a column was read as."""

    read_as: str
    detail: str | None = None


class Skipped(NamedTuple):
    """These rows were left out for one reason."""

    reason: str
    rows: Indices


class BadRows(Invalid):
    """Some rows cannot be read, and the rest of the file would not suffer if they were left out."""

    rows: Sequence[int] = ()
    keys: Sequence[str] = ()  # of the file's own columns that hold the bad cells


@dataclass
class Table:
    """A table keeps each cell's row number and header, so that an error can point to it."""

    cells: pl.DataFrame  # columns under their `column_key`; an empty cell is null
    headers: dict[str, str]  # from each key to the header as written
    rows: Indices  # the row numbers that a spreadsheet would show
    decimal: str | None  # as the user stated it
    point_is_usual: bool  # a comma-separated file or a workbook
    # for a key that two columns share, the error to raise if it is used
    duplicates: dict[str, str] = field(default_factory=dict)
    format: str = "table"
    currency: str | None = None  # of any money that names none
    timezone: str = "UTC"  # of any time that names none
    ends_mid_row: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # what the user should check
    suspicions: list[str] = field(default_factory=list)  # reasons to refuse the file unless it is forced
    roles: dict[str, list[str]] = field(default_factory=dict)  # the keys of the columns that play each
    names: dict[str, str] = field(default_factory=dict)  # for the columns that were renamed

    def __post_init__(self) -> None:
        self._written = {key: (header, self._example(key)) for key, header in self.headers.items()}
        self._sources: dict[str, list[str]] = {}
        self._new_keys: dict[str, str] = {}
        self._uses: dict[str, Use] = {}
        self._skipped: list[Skipped] = []

    def error(self, index: int, key: str, cause: str) -> Invalid:
        """Build an error that names a row and a column."""
        return Invalid(f"row {self.rows[index]}, column {quoted(self.headers[key])}: {cause}")

    def refuse(self, key: str, wrong: pl.Series, cause: str) -> None:
        """Raise an error for the first wrong row, if any. `{}` in the cause stands for its cell."""
        if wrong.any():
            index = wrong.arg_true()[0]
            raise self.error(index, key, cause.replace("{}", quoted(self.cells[key][index])))

    def refuse_rows(self, key: str, wrong: pl.Series, cause: str) -> None:
        """Do what `refuse` does, for a fault that casts no doubt on the other rows."""
        try:
            self.refuse(key, wrong, cause)
        except Invalid as error:
            bad = BadRows(str(error))
            bad.rows = self.rows[wrong.fill_null(False).to_numpy()].tolist()
            bad.keys = [self._new_keys.get(each, each) for each in self._sources.get(key, [key])]
            raise bad from None

    def required(self, key: str) -> pl.Series:
        """Return a column, refusing it if a cell is empty."""
        self.refuse_rows(key, self.cells[key].is_null(), "the value is missing")
        return self.cells[key]

    def name_of(self, key: str) -> str:
        return self.names.get(key, self.headers[key])

    def key_of(self, header: str) -> str:
        """Return the present key of the column that the file has under this header."""
        key = column_key(header)
        return self._new_keys.get(key, key)

    def key_for(self, role: str) -> str | None:
        """Return the key of the first column with this role."""
        return next(iter(self.roles.get(role, ())), None)

    def text(self, key: str | None) -> pl.Series:
        """Return a column, or nulls if the file lacks it."""
        if key is None or key not in self.headers:
            return pl.repeat(None, len(self.rows), dtype=pl.String, eager=True)
        return self.cells[key]

    def untyped(self, key: str) -> pl.Series:
        """Return a column with null where the file held a typed number.

        Such a number must not be parsed again as regional text.
        """
        if key + TYPED not in self.cells:
            return self.cells[key]
        return self.cells.select(pl.when(~pl.col(key + TYPED)).then(pl.col(key))).to_series()

    def rewrite(self, key: str, cells: pl.Series) -> None:
        """Replace or add a column's cells."""
        self.cells = self.cells.with_columns(cells.alias(key))

    def derive(self, key: str, cells: pl.Series, *sources: str) -> None:
        """Add a column that was computed from others. Errors name the first of them."""
        typed = self.cells.get_column(sources[0] + TYPED, default=None)
        self.cells = self.cells.drop(key + TYPED, strict=False).with_columns(cells.alias(key))
        if typed is not None:
            self.rewrite(key + TYPED, typed)
        self.headers[key] = self.headers[sources[0]]
        self._sources[key] = [written for each in sources for written in self._sources.get(each, [each])]

    def rekey(self, old: str, new: str) -> None:
        """Give a column another key. Errors and the report still name it by its header."""
        self.derive(new, self.cells[old], old)
        self.drop(old)
        self._new_keys[old] = new

    def drop(self, *keys: str) -> None:
        self.cells = self.cells.drop(*keys, *(key + TYPED for key in keys), strict=False)
        self.headers = {key: header for key, header in self.headers.items() if key not in keys}

    def take(self, order: Indices) -> None:
        """Keep these rows, in this order."""
        self.cells = self.cells[order]
        self.rows = self.rows[order]

    def skip(self, unwanted: pl.Series, reason: str) -> None:
        """Remove the flagged rows, and report them. The reason completes the phrase "skipped as"."""
        flags = unwanted.fill_null(False).to_numpy()
        if flags.all():
            raise Invalid(f"no row is left: {first_few('row', self.rows.tolist())}: skipped as {reason}")
        if flags.any():
            self.note_skipped(self.rows[flags], reason)
            self.take(np.flatnonzero(~flags))

    def note_skipped(self, rows: Indices, reason: str) -> None:
        if len(rows := np.unique(rows)):
            self._skipped.append(Skipped(reason, rows))
            self.notes.append(f"{first_few('Row', rows.tolist())}: skipped as {reason}.")

    def use(self, key: str, read_as: str, detail: str | None = None) -> None:
        """Record what a column was read as."""
        for written in self._sources.get(key, [key]):
            if read_as != IGNORE and written in self.duplicates:
                raise Invalid(self.duplicates[written])
            self._uses[written] = Use(read_as, detail)

    def use_of(self, key: str) -> Use | None:
        return self._uses.get(self._sources.get(key, [key])[0])

    def report(self) -> dict[str, Any]:
        """Report how each column was read and which rows were skipped."""
        columns = [
            {"header": header, **self._uses.get(key, Use(IGNORE))._asdict(), "example": example}
            for key, (header, example) in self._written.items()
        ]
        return {
            "format": self.format,
            "columns": columns,
            "ignored_columns": [each["header"] for each in columns if each["read_as"] == IGNORE],
            "skipped": [
                {"reason": reason, "count": len(rows), "rows": rows[:_ROWS_LISTED].tolist()}
                for reason, rows in self._skipped
            ],
            "notes": self.notes,
        }

    def _example(self, key: str) -> str | None:
        return next((cell[:_EXAMPLE_LENGTH] for cell in self.cells[key].drop_nulls().head(1)), None)
