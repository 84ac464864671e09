"""Files of records with named fields: JSON Lines, Parquet and XML feeds."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
import polars as pl
from msgspec import DecodeError, json

from shelfwise.errors import Invalid, TooLarge
from shelfwise.files.tables import raw_table
from shelfwise.files.tables.compression import MAX_CELLS, PARQUET
from shelfwise.files.tables.raw_table import CHUNK_ROWS, NUMBER_MARK, OVERFLOW, RawTable

NumberedRecord = tuple[int, Mapping[str, Any]]  # a row number and its fields
_FEED_ITEMS = ("item", "entry", "product")
_MAX_DEPTH = 8
_EVENT_PARAMETERS = ("ga_session_id", "currency", "transaction_id")


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', text))


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|rss|feed)\b", text, re.IGNORECASE))


def is_parquet(data: bytes) -> bool:
    return data.startswith(PARQUET) and (data.endswith(PARQUET) or b"\0" in data[:1_000])


def declared_encoding(data: bytes) -> str | None:
    """Return the encoding that an XML declaration names, unless it is Unicode."""
    found = re.match(
        rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf-?(?:8|16))([\w-]{1,40})""", data, re.IGNORECASE
    )
    return found[1].decode() if found else None


def read_json(text: str) -> RawTable:
    """Read a JSON array of objects, or JSON Lines."""
    return _table_of_records(_flat(_json_records(text)))


def read_xml(text: str) -> RawTable:
    """Read a product feed. A row's number is the item's position in the feed."""
    if "<!ENTITY" in text:
        raise Invalid("the XML declares entities, which no feed needs; remove its DOCTYPE")
    try:
        raw = _table_of_records(enumerate(map(_fields_of, _feed_items(text)), 1))
    except ParseError as error:
        raise Invalid(f"the XML is broken: {error}") from None
    return raw._replace(is_typed=False)


def read_parquet(data: bytes, is_limited: bool) -> RawTable:
    """Read a Parquet file, within a limit on its cells if `is_limited`."""
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        kinds = scan.collect_schema()
        raw_table.check_width(len(kinds))
        if is_limited and scan.select(pl.len()).collect().item() * len(kinds) > 2 * MAX_CELLS:
            raise TooLarge(f"the file holds more than {2 * MAX_CELLS:,} cells; send it in parts")
        frame = scan.collect()
        if any(kind.is_nested() for kind in kinds.values()):
            return _table_of_records(_flat(enumerate(frame.iter_rows(named=True), 1)))
        return _table_of_frame(pl.DataFrame(map(_column_as_text, frame)), np.arange(len(frame)) + 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
        raise Invalid(f"the Parquet file is damaged: {str(error)[:200]}") from None


def _column_as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float() or column.dtype.is_decimal():
        text = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
        return text.str.replace(r"\.0*$", "").str.replace(r"^(.*\.)", NUMBER_MARK + "${1}")
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # such as images or durations, which no reader wants
        return pl.repeat(None, len(column), dtype=pl.String, eager=True).alias(column.name)


def _json_records(text: str) -> Iterator[NumberedRecord]:
    row = 1
    try:
        if text.lstrip().startswith("["):
            yield from enumerate(json.decode(text, type=list[dict[str, Any]]), 1)
            return
        for row, line in enumerate(io.StringIO(text, newline=None), 1):
            if line.strip(" \t\n\x1a"):
                yield row, json.decode(line, type=dict[str, Any])
    except (DecodeError, RecursionError, UnicodeError) as error:
        raise Invalid(f"row {row} is not a JSON object: {str(error)[:200]}") from None


def _flat(records: Iterable[NumberedRecord]) -> Iterator[NumberedRecord]:
    """Flatten nested records.

    An analytics event gives a row for each of its `items`, as BigQuery's UNNEST would.
    """
    for row, record in records:
        items = record.get("items")
        own = dict(_leaves({**record, "items": None} if isinstance(items, list) else record))
        members = [each for each in items if isinstance(each, dict)] if isinstance(items, list) else []
        for item in members or [{}]:
            yield row, own | dict(_leaves(item))


def _leaves(record: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.", depth + 1) if depth < _MAX_DEPTH else ()
        elif isinstance(value, list):
            yield from _wanted_parameters(value) if name == "event_params" else ()
        elif value is not None:
            yield prefix + name, value


def _wanted_parameters(parameters: list[Any]) -> Iterator[tuple[str, Any]]:
    for each in parameters:
        if isinstance(each, dict) and each.get("key") in _EVENT_PARAMETERS:
            yield from ((each["key"], value) for name, value in _leaves(each) if name != "key")


def _feed_items(text: str) -> Iterator[Element]:
    body = re.sub(r"^\s*<\?xml[^>]*>", "", text, flags=re.IGNORECASE)  # its encoding no longer applies
    depth = 0
    for event, element in iterparse(io.BytesIO(body.encode()), ("start", "end")):
        if _local_name(element) in _FEED_ITEMS:
            depth += 1 if event == "start" else -1
            if not depth:
                yield element
                element.clear()


def _fields_of(item: Element) -> dict[str, str]:
    """Return an item's direct children, since its shipping has a price too.

    Of two with one name, Google's counts.
    """
    fields: dict[str, str] = {}
    for child in sorted(item, key=lambda child: "google" not in child.tag):
        fields.setdefault(_local_name(child), "" if len(child) else child.text or "")
    return fields


def _local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _table_of_records(records: Iterable[NumberedRecord]) -> RawTable:
    chunks = []
    rows = list[int]()
    names = dict[str, None]()
    remaining = iter(records)
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        rows += (row for row, _ in chunk)
        names |= {name: None for _, record in chunk for name in record}
        raw_table.check_width(len(names))
        columns = {name: [raw_table.as_text(record.get(name)) for _, record in chunk] for name in names}
        chunks.append(pl.DataFrame({"#row": [""] * len(chunk), **columns}))
    if not names:
        raise Invalid("the file has no rows")
    return _table_of_frame(pl.concat(chunks, how="diagonal").drop("#row"), np.array(rows))


def _table_of_frame(frame: pl.DataFrame, rows: Any) -> RawTable:
    cells = pl.DataFrame({str(position): column for position, column in enumerate(frame)})
    return RawTable(frame.columns, cells.with_columns(pl.lit("").alias(OVERFLOW)), rows)
