"""Reading a file of any supported type as a `Table`."""

from collections.abc import Collection

import polars as pl

from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables import records
from shelfwise.files.tables.compression import gunzipped, unzipped
from shelfwise.files.tables.decoding import decode
from shelfwise.files.tables.delimited import read_delimited
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.raw_table import NUMBER_MARK, OVERFLOW, IsHeader, NoHeader, RawTable
from shelfwise.files.tables.table import TYPED, Table, column_key
from shelfwise.files.tables.workbooks import is_workbook, read_workbook

_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"


def read_table(source: Source, is_header: IsHeader, known_words: Collection[str] = ()) -> Table:
    """Detect the file's type, and read it from the first row that `is_header` accepts."""
    data = unzipped(gunzipped(source.data, source.max_bytes), source.max_bytes)
    note = None
    is_feed = False
    if is_workbook(data):
        raw = read_workbook(data, source.max_bytes, is_header)
    elif records.is_parquet(data):
        raw = records.read_parquet(data, source.max_bytes is not None)
    else:
        text, note = decode(data, source.hints.encoding or records.declared_encoding(data), known_words)
        if is_feed := records.is_xml(text):
            raw = records.read_xml(text)
        else:
            raw = records.read_json(text) if records.is_json(text) else read_delimited(text, is_header)
    if not is_header(set(map(column_key, raw.header))):
        raise NoHeader(raw.header)
    table = _tidy(raw, source.hints.decimal)
    table.currency = source.currency
    table.ends_mid_row = raw.ends_mid_row
    table.notes += [note] if note else []
    table.format = "feed" if is_feed else table.format
    return table


def _tidy(raw: RawTable, decimal: str | None) -> Table:
    cells = raw.cells.with_columns(pl.col(OVERFLOW).str.strip_chars(",;|" + _PADDING))
    cells = cells.select(pl.all().str.strip_chars(_PADDING).replace("", None))
    header = [name.strip(_PADDING) for name in raw.header]
    repeats_header = pl.all_horizontal(
        pl.col(str(n)).eq_missing(name) for n, name in enumerate(header) if name
    )
    wanted = cells.select(pl.any_horizontal(pl.all().is_not_null()) & ~repeats_header).to_series()
    cells = cells.filter(wanted)
    rows = raw.rows[wanted.to_numpy()]
    if not len(rows):
        raise Invalid("the file has a header and no rows")

    headers = dict[str, str]()
    columns = dict[str, pl.Series]()
    duplicates = dict[str, str]()
    for position, name in enumerate([*header, ""]):
        column = cells.to_series(position)
        key = column_key(name)
        if key in headers:  # which matters only if it is used
            duplicates[key] = duplicates[f"{key}#{position}"] = (
                f"{quoted(headers[key])} and {quoted(name)} name one column"
            )
            key = f"{key}#{position}"
        if key and raw.is_typed and (is_typed := column.str.starts_with(NUMBER_MARK)).any():
            column = column.str.strip_prefix(NUMBER_MARK)
            columns[key + TYPED] = is_typed.fill_null(False)
        if key:
            headers[key] = name
            columns[key] = column
        elif position > 0 and not name and column.is_not_null().any():  # an unnamed first one is an index
            raise Invalid(
                f"row {rows[column.is_not_null().arg_true()[0]]}, column {position + 1}: a value has no "
                "header; a comma inside a number or a name needs quotes around its cell"
            )
    return Table(pl.DataFrame(columns), headers, rows, decimal, raw.point_is_usual, duplicates)
