"""Whatever bytes are uploaded, the answer is a result or a clear refusal."""

import gzip
import io
import zipfile
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loadtest.studies.till import Till
from shelfwise.api.admin.uploads import UploadOptions, prepare_history, put_catalog
from shelfwise.errors import Invalid, TooLarge
from tests.files.test_files import workbook
from tests.support import laptops, mutations_of

HISTORY = """\
decision_id,item_id,price,chosen,list_price,cost,rating,brand,context.basket,context.segment,position,time
1,a1,9.5,1,10,5,4.5,north,120,new,1,2026-03-31 14:05
1,a2,12,0,12,5,3.9,south,120,new,2,2026-03-31 14:05
2,gone,11,0,11,5,4.1,east,,returning,1,2026-04-01 09:00
"""
CATALOG = """id,price,min_price,max_price,cost,pinned,available,recent_sales,rating,brand
a1,10,7,13,5,no,yes,12,4.5,north
a5,12.50,9,15,6,yes,yes,,3.9,east
"""
READERS = {"history": (prepare_history, HISTORY), "catalog": (put_catalog, CATALOG)}


@cache
def base():
    return Till(laptops()).base


@cache
def book_of(text):
    return workbook([line.split(",") for line in text.splitlines()])


@st.composite
def workbooks_damaged_inside(draw, book):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as original, zipfile.ZipFile(buffer, "w") as copy:
        victim = draw(st.sampled_from([name for name in original.namelist() if name.startswith("xl/")]))
        for name in original.namelist():
            copy.writestr(
                name, draw(mutations_of(original.read(name))) if name == victim else original.read(name)
            )
    return buffer.getvalue()


@st.composite
def with_odd_cells(draw, text):
    rows = [line.split(",") for line in text.splitlines()]
    odd = st.sampled_from(["", "0", "-1", "1e12", "1e-320", "inf", "nan", "1,5", "0.0000001"]) | st.text(
        max_size=5
    )
    for _ in range(draw(st.integers(1, 4))):
        column, cell = draw(st.integers(0, len(rows[0]) - 1)), draw(odd)
        for row in draw(st.sampled_from([rows[1:], rows[1:2], rows[-1:], rows[:1]])):
            row[column] = cell
    return "\n".join(map(";".join, rows)).encode()


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=300)
@given(st.data(), st.booleans())
def test_any_upload_is_read_or_refused(reader, data, force):
    read, text = READERS[reader]
    plain = st.sampled_from([text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)])
    file = data.draw(
        with_odd_cells(text)
        | plain.flatmap(mutations_of)
        | mutations_of(book_of(text))
        | workbooks_damaged_inside(book_of(text))
        | st.binary()
    )
    try:
        answer = read(file, UploadOptions(force=force), base())
    except (Invalid, TooLarge) as refusal:
        answer = str(refusal)
    assert answer
