"""Any file's bytes as a `Table`."""

from collections.abc import Collection

import polars as pl

from shelfwise.errors import Invalid, quoted
from shelfwise.files import records
from shelfwise.files.archives import gunzipped, unzipped
from shelfwise.files.decoding import decode
from shelfwise.files.delimited import read_delimited
from shelfwise.files.grids import NUMBER_MARK, OVERFLOW, Grid, IsHeader, NoHeader
from shelfwise.files.options import Source
from shelfwise.files.table import TYPED, Table, key_of
from shelfwise.files.workbooks import is_workbook, read_workbook

_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


def read_table(source: Source, is_header: IsHeader, known_words: Collection[str] = ()) -> Table:
    data, note, is_feed = unzipped(gunzipped(source.data, source.max_bytes), source.max_bytes), None, False
    if is_workbook(data):
        grid = read_workbook(data, source.max_bytes, is_header)
    elif records.is_parquet(data):
        grid = records.read_parquet(data, source.max_bytes is not None)
    else:
        text, note = decode(data, source.hints.encoding or records.declared_encoding(data), known_words)
        if is_feed := records.is_xml(text):
            grid = records.read_xml(text)
        else:
            grid = records.read_json(text) if records.is_json(text) else read_delimited(text, is_header)
    if not is_header(set(map(key_of, grid.header))):
        raise NoHeader(grid.header)
    table = _tidy(grid, source.hints.decimal)
    table.notes += [note] if note else []
    table.format = "feed" if is_feed else table.format
    return table


def _tidy(grid: Grid, decimal: str | None) -> Table:
    cells = grid.cells.with_columns(pl.col(OVERFLOW).str.strip_chars(",;|" + _PADDING))
    cells = cells.select(pl.all().str.strip_chars(_PADDING).replace("", None))
    header = [name.strip(_PADDING) for name in grid.header]
    repeats_header = pl.all_horizontal(
        pl.col(str(n)).eq_missing(name) for n, name in enumerate(header) if name
    )
    wanted = cells.select(pl.any_horizontal(pl.all().is_not_null()) & ~repeats_header).to_series()
    cells, rows = cells.filter(wanted), grid.rows[wanted.to_numpy()]
    if not len(rows):
        raise Invalid("the file has a header and no rows")

    headers, columns, twins = dict[str, str](), dict[str, pl.Series](), dict[str, str]()
    for position, name in enumerate([*header, ""]):
        column, key = cells.to_series(position), key_of(name)
        if key in headers:  # which matters only if it is used
            twins[key] = twins[f"{key}#{position}"] = (
                f"{quoted(headers[key])} and {quoted(name)} name one column"
            )
            key = f"{key}#{position}"
        if key and grid.is_typed and (is_typed := column.str.starts_with(NUMBER_MARK)).any():
            column, columns[key + TYPED] = column.str.strip_prefix(NUMBER_MARK), is_typed.fill_null(False)
        if key:
            headers[key], columns[key] = name, column
        elif position > 0 and not name and column.is_not_null().any():  # an unnamed first one is an index
            raise Invalid(
                f"row {rows[column.is_not_null().arg_true()[0]]}, column {position + 1}: a value has no "
                "header; a comma inside a number or a name needs quotes around its cell"
            )
    return Table(pl.DataFrame(columns), headers, rows, decimal, grid.point_is_usual, twins)
