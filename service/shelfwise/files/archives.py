"""gzip and xlsx, unpacked within a limit."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from shelfwise.errors import Invalid, TooLarge

_GZIP, _ZIP, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{1,3})([0-9]+)""")
_MAX_CELLS = 30_000_000


def is_packed(data: bytes) -> bool:
    return data.startswith((_GZIP, _ZIP))


def is_workbook(data: bytes) -> bool:
    if data.startswith(_OLD_EXCEL):
        raise Invalid("this is an old .xls file, or one with a password; save it as .xlsx or CSV")
    return data.startswith(_ZIP)


def gunzipped(data: bytes, max_bytes: int | None) -> bytes:
    if not data.startswith(_GZIP):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            unpacked = file.read(-1 if max_bytes is None else max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Invalid(f"the gzip file is damaged: {error}") from None
    _check_size(len(unpacked), max_bytes)
    return unpacked


def sheets(data: bytes, max_bytes: int | None) -> Iterator[tuple[str, list[list[str]]]]:
    try:
        _check_workbook(data, max_bytes)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            yield name, [[_as_text(cell) for cell in row] for row in rows]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise Invalid(f"the file is a zip archive, but not a readable .xlsx workbook: {error}") from None


def _check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise TooLarge(f"the file unpacks to more than {max_bytes // 2**20} MB")


def _check_workbook(data: bytes, max_bytes: int | None) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could take all the memory there is."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), max_bytes)
        for member in archive.infolist():
            width = height = 0
            with archive.open(member) as file:
                content = file.read(member.file_size)  # its checksum fails if the stated size is a lie
            for letters, number in (cell.groups() for cell in _CELL.finditer(content)):
                column = sum((letter & 31) * 26**power for power, letter in enumerate(reversed(letters)))
                width, height = max(width, column), max(height, int(number))
            if width * height > _MAX_CELLS:
                raise TooLarge(
                    f"a sheet spans more than {_MAX_CELLS:,} cells; clear its stray cells, or use CSV"
                )


def _as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
