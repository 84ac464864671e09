import csv
import gzip
import io
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.errors import Invalid, TooLarge
from shelfwise.files.catalogs.reading import read_catalog
from shelfwise.files.histories.matching import known_words, match_history
from shelfwise.files.histories.reading import read_history
from shelfwise.files.writing import write_history
from tests.sample_files import source, workbook
from tests.support import laptops, shelf_of

HEADER = "decision_id,item_id,price,chosen"
CLEAN = f"{HEADER},on_sale\n1,007,1234.5,1,0\n1,café,2.25,0,1\n2,007,1100,0,1\n2,café,2.5,0,0\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SHELF = shelf_of(
    {
        "max_items": 2,
        "items": [{"id": name, "price": 900, "features": {"on_sale": False}} for name in ("007", "café")],
    }
)


CELLS = [
    ["Sales"],
    [],
    [*HEADER.split(","), "on_sale"],
    [1, "007", 1234.5, True, False],
    [1, "café", 2.25, False, True],
]
CELLS += [[2, "007", 1100, False, True], [2, "café", 2.5, False, False]]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "sep line": "sep=^\n" + CLEAN.replace(",", "^"),
    "dollars and thousands": CLEAN.replace("1234.5", '"$1,234.50"').replace("1100", '"$1,100"'),
    "euros and thousands": EUROPEAN.replace("1234,5", "1.234,50 €").replace("1100", "1\u00a0100 €"),
    "headers": CLEAN.replace(f"{HEADER},on_sale", " Decision ID,ItemId, PRICE (€) ,Chosen,On Sale"),
    "title and empty rows": 'Sales, "May"\n\n' + CLEAN.replace("\n2,007", "\n,,,,\n\n2,007") + "\n\n",
    "words": f"{HEADER},on_sale\n1,007,1234.5,TRUE,no\n1,café,2.25,false,Yes\n"
    "2,007,1100,No,yes\n2,café,2.5,0,FALSE\n",
    "only purchases marked": f"{HEADER},on_sale\n1,007,1234.5,x,0\n1,café,2.25,,1\n"
    "2,007,1100,,1\n2,café,2.5,,0\n",
    "interleaved": "\n".join(CLEAN.splitlines()[row] for row in (0, 1, 3, 2, 4)),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "xlsx": workbook([["notes"]], CELLS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_history_reads_the_same(form):
    history = read_history(source(FORMS[form]))
    outcomes = match_history(history, SHELF).outcomes
    assert [history.item_ids[item] for item in history.items] == ["007", "café", "007", "café"]
    assert outcomes.shown[[PRICE, FIRST_FEATURE]].tolist() == [[1234.5, 2.25, 1100, 2.5], [0, 1, 1, 0]]
    assert (outcomes.offsets.tolist(), outcomes.chosen.tolist()) == ([0, 2, 4], [0, -1])
    assert history.digest() == read_history(source(CLEAN)).digest()


def test_other_sales_have_another_digest():
    texts = (
        CLEAN,
        CLEAN.replace("2.5,0", "2.5,1"),
        CLEAN.replace("2.5,", "2.6,"),
        CLEAN.replace("\n2,", "\n3,"),
    )
    assert len({read_history(source(text)).digest() for text in texts}) == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"title\n{HEADER}\n1,007,,1", "row 3, column 'price': the value is missing"),
        (f"{HEADER}\n1,007,5,0\n2,007,5,", "row 3, column 'chosen': the value is missing"),
        (f"{HEADER}\n1,gone,5,1\n2,7,5,0", "row 2, column 'item_id': 'gone' is not in the catalogue"),
        (f"{HEADER}\n1,007,5,1\n1,007,6,0", "row 3, column 'item_id': '007' is in this decision twice"),
        (f"{HEADER}\n1,007,cheap,1", "row 2, column 'price': 'cheap' is not a number"),
        (f"{HEADER}\n1,007,NaN,1", "row 2, column 'price'"),
        (f"{HEADER}\n1,007,1e400,1", "row 2, column 'price'"),
        (f"{HEADER}\n1,007,-2,1", "'-2' is not between 0"),
        (f"{HEADER}\n1,007,5,maybe", "row 2, column 'chosen': 'maybe' is neither"),
        (f"{HEADER}\n1,007,5,0,1", "row 2, column 5: a value has no header"),
        (f'{HEADER}\n1,007,5,1\n2,"007,5,0\n3,007,5,0', "row 3: a quoted cell is not closed"),
        (f'{HEADER}\n1,007,"1,234",1', "'1,234' may hold decimals or thousands"),
        (f"{HEADER}\n1,007,1.234,1".replace(",", ";"), "'1.234' may hold decimals or thousands"),
        (
            f'{HEADER}\n1,007,1.5,1\n2,007,2.5,0\n3,007,"1,5",1',
            "row 4, column 'price': '1,5' has a decimal comma",
        ),
        (f"{HEADER}\n1,007,$5,1\n2,007,€5,1", "row 3, column 'price': '€5' is in another currency"),
        (f"{HEADER},on_sale\n1,007,5,1,1e11", "row 2, column 'on_sale'"),
        (f"{HEADER},Price\n1,007,5,1,5", "'price' and 'Price' name one column"),
        ("decision_id,item_id,chosen\n1,007,1", "has the column price"),
        (f"{HEADER}\n", "no rows"),
        ("", "no header"),
        (gzip.compress(CLEAN.encode())[:-9], "gzip file is damaged"),
        (b"PK\x03\x04 not really", "not a readable .xlsx"),
        (workbook(CELLS, CELLS), "keep only one"),
    ],
    ids=lambda value: str(value)[-40:] if isinstance(value, str) else "binary",
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(text, cause):
    with pytest.raises(Invalid) as refusal:
        match_history(read_history(source(text)), SHELF)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("extra", "hints", "price"),
    [
        ("", {"decimal": "comma"}, 1234),
        ("", {"decimal": "point"}, 1.234),
        ("0,5", {}, 1234),
        ("0.5", {}, 1.234),
    ],
)
def test_an_option_or_another_column_settles_the_decimal_mark(extra, hints, price):
    text = f"decision_id;item_id;price;chosen;cost\n1;a;1.234;1;{extra}"
    assert read_history(source(text, **hints)).prices.tolist() == [price]


@pytest.mark.parametrize(("word", "encoding"), [("żółć", "cp1250"), ("чай", "cp1251"), ("緑茶", "cp932")])
def test_a_code_page_is_known_by_the_catalogue_or_by_an_option(word, encoding):
    data = f"{HEADER}\n1,{word},5,1".encode(encoding)
    assert read_history(source(data), [word]).item_ids == [word]
    assert read_history(source(data, encoding=encoding)).item_ids == [word]


def test_a_no_break_space_makes_no_new_category():
    items = read_catalog(source("id,price,brand\na,1,Acme Co\nb,1,Acme\u00a0Co")).items
    assert {item.features["brand"] for item in items} == {"Acme Co"}


def test_a_guessed_code_page_is_reported():
    assert "read as cp1252" in read_history(source(CLEAN.encode("cp1252"))).table.notes[0]


def test_archives_that_unpack_past_the_limit_are_refused():
    bomb = io.BytesIO()
    far_cell = openpyxl.Workbook()
    buffer = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(3 * 2**20))
    far_cell.active["A1"] = far_cell.active["XFD1048576"] = 1
    far_cell.save(buffer)
    for data in (gzip.compress(bytes(3 * 2**20)), bomb.getvalue(), buffer.getvalue()):
        with pytest.raises(TooLarge):
            read_history(source(data, limit=2**20))


def test_an_item_that_left_is_learned_from_and_not_put_on_the_shelf():
    shelf = shelf_of(laptops(item_effects=True))
    text = f"{HEADER},rating,brand,segment,note\n1,a1,9,0,,,new,x\n"
    text += "1,old,20,1,3.0,west,new,x\n2,old,30,0,3.0,west,,x"
    outcomes, grown, _ = match_history(history := read_history(source(text)), shelf)
    assert outcomes.shown[LIST_PRICE].tolist() == [10, 25, 25]
    assert outcomes.shown[FIRST_FEATURE:].tolist() == [[4.5, 3, 3], [0, 2, 2]]
    np.testing.assert_array_equal(outcomes.context, [[np.nan, np.nan], [0, np.nan]])
    assert (grown.ids, history.table.report()["ignored_columns"]) == (shelf.ids, ["note"])


def test_an_item_that_left_without_its_features_is_noted():
    history = read_history(source(f"{HEADER}\n1,007,5,1\n2,gone,5,0"))
    np.testing.assert_array_equal(match_history(history, SHELF).outcomes.shown[FIRST_FEATURE], [0, np.nan])
    assert "'gone'" in history.table.notes[0]


@given(st.text("='+-@\",;a1é<", min_size=1, max_size=6))
def test_any_id_survives_export_and_never_starts_a_formula(item_id):
    shelf = shelf_of({"max_items": 1, "items": [{"id": item_id, "price": 2, "features": {"=kind": item_id}}]})
    quoted = (
        '"'
        + ("'" + item_id if item_id.lstrip("'")[:1] in tuple("=+-@") else item_id).replace('"', '""')
        + '"'
    )
    outcomes = match_history(read_history(source(f"{HEADER}\n1,{quoted},1.5,1")), shelf).outcomes
    written = write_history(outcomes, [item_id], shelf.encoder)

    cells = [cell for row in csv.reader(io.StringIO(written.decode())) for cell in row]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    again = match_history(read_history(source(written), known_words(shelf)), shelf)
    assert again.shelf is shelf
    np.testing.assert_array_equal(again.outcomes.shown, outcomes.shown)


@given(
    st.lists(
        st.sampled_from([HEADER.encode(), *(bytes([b]) for b in b'\n\n,,,;"01.a\x00\xff\xe9')]), max_size=25
    )
)
def test_any_bytes_are_read_or_refused(pieces):
    try:
        history = read_history(source(HEADER.encode() + b"\n" + b"".join(pieces)))
    except Invalid as refusal:
        message = str(refusal)
    else:
        message = f"{len(history.chosen)} rows"
    assert "row" in message


@pytest.mark.parametrize(
    "text",
    [
        "event_name,event_timestamp,user_id,item_id,price\nview_item_list,1,u,cap,5\nview_item_list,1,u,tee-S,9\n"
        "purchase,2,u,tee-M,9",
        "price.cap,price.tee-S,choice\n5,9,tee-M",
    ],
    ids=["events", "wide"],
)
def test_a_purchase_of_another_variant_is_a_choice_of_the_one_shown(text):
    history = read_history(replace(source(text), groups=dict.fromkeys(["tee-S", "tee-M"], "\ntee")))
    assert history.item_ids[history.items[history.chosen[0]]] == "tee-S"
