"""Reading Excel workbooks (.xlsx)."""

import io
import re
import zipfile
from collections.abc import Iterator

from python_calamine import CalamineError, CalamineWorkbook

from shelfwise.errors import Invalid, TooLarge, quoted
from shelfwise.files.tables import raw_table
from shelfwise.files.tables.compression import MAX_CELLS, ZIP, ZIP_ERRORS, check_size, content_of
from shelfwise.files.tables.raw_table import HEADER_SEARCH_ROWS, IsHeader, NoHeader, RawTable

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,3})([0-9]+)""")
_ERROR = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*\bt\s*=\s*["'])e(?=["'])""")
_UNCALCULATED = re.compile(
    rb"""<c\b(?![^<>]*["']str["'])[^<>]*?( r="\w+")[^<>]*>"""
    rb"""<f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"""
)


def is_workbook(data: bytes) -> bool:
    """Tell whether the data may be a workbook. Refuse the old .xls format."""
    if data.startswith(_OLD_EXCEL):
        raise Invalid("this is an old .xls file, or one with a password; save it as .xlsx or CSV")
    return data.startswith(ZIP)


def read_workbook(data: bytes, max_bytes: int | None, is_header: IsHeader) -> RawTable:
    """Read the one sheet that has the needed columns."""
    found = {}
    seen = list[list[str]]()
    for name, rows in _sheets(data, max_bytes):
        seen += rows[:HEADER_SEARCH_ROWS]
        if (position := raw_table.header_position(rows, is_header)) is not None:
            cells = raw_table.frame_of(rows[position + 1 :], len(rows[position]))
            found[name] = RawTable.under(rows[position], position, cells)
    if len(found) > 1:
        raise Invalid(f"the sheets {quoted(list(found))} all have the needed columns; keep only one")
    if not found:
        raise NoHeader(max(seen, key=lambda row: sum(map(bool, row)), default=[]))
    return found.popitem()[1]


def _sheets(data: bytes, max_bytes: int | None) -> Iterator[tuple[str, list[list[str]]]]:
    try:
        workbook = CalamineWorkbook.from_filelike(_repacked(data, max_bytes))
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield name, [[raw_table.as_text(cell) for cell in row] for row in rows]
    except (CalamineError, *ZIP_ERRORS) as error:
        raise Invalid(
            f"the file is a zip archive, but not a readable .xlsx workbook, nor one of a single file: {error}"
        ) from None


def _repacked(data: bytes, max_bytes: int | None) -> io.BytesIO:
    """Turn errors and uncalculated formulas into text, since calamine would read them as blank."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(buffer, "w") as copy:
        check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
        for name, member in {each.filename: each for each in archive.infolist() if each.filename}.items():
            _check_span(content := content_of(archive, member))
            content = _ERROR.sub(rb"\1str", content)
            copy.writestr(name, _UNCALCULATED.sub(rb'<c\1 t="str"><v>#UNCALCULATED</v></c>', content))
    buffer.seek(0)
    return buffer


def _check_span(content: bytes) -> None:
    """Refuse a sheet with a far-off cell.

    A sheet is loaded as a full rectangle, which could take all memory.
    """
    width = height = 0
    for letters, number in (cell.groups() for cell in _CELL.finditer(content)):
        column = sum((letter & 31) * 26**power for power, letter in enumerate(reversed(letters)))
        width, height = max(width, column), max(height, int(number))
    if width * height > MAX_CELLS:
        raise TooLarge(f"a sheet spans more than {MAX_CELLS:,} cells; clear its stray cells, or use CSV")
