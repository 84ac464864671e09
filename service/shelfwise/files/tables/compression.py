"""Unpacking gzip and zip files within a limit on size."""

import gzip
import io
import zipfile
import zlib
from contextlib import suppress

from shelfwise.errors import Invalid, TooLarge

GZIP, ZIP, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
MAX_CELLS = 30_000_000
ZIP_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError


def is_packed(data: bytes) -> bool:
    """Tell whether the data is compressed, and so may be much larger than it looks."""
    return data.startswith((GZIP, ZIP, PARQUET))


def gunzipped(data: bytes, max_bytes: int | None) -> bytes:
    """Unpack gzip data, and return any other data unchanged."""
    if not data.startswith(GZIP):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            unpacked = file.read(-1 if max_bytes is None else max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Invalid(f"the gzip file is damaged: {error}") from None
    check_size(len(unpacked), max_bytes)
    return unpacked


def unzipped(data: bytes, max_bytes: int | None) -> bytes:
    """Unpack a zip archive of one file, as shops send large exports. Return any other data unchanged."""
    if not data.startswith(ZIP):
        return data
    with suppress(*ZIP_ERRORS), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [each for each in archive.infolist() if each.file_size and "__MACOSX" not in each.filename]
        if len(members) == 1:
            check_size(members[0].file_size, max_bytes)
            return content_of(archive, members[0])
    return data


def content_of(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as file:
        return file.read(member.file_size)  # its checksum fails if the stated size is a lie


def check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise TooLarge(f"the file unpacks to more than {max_bytes // 2**20} MB")
