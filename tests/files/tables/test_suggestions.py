import pytest

from shelfwise.errors import Invalid
from tests.sample_files import items_in


@pytest.mark.parametrize(
    ("text", "suggested"),
    [
        ("Ref;Prix promo;Prix TTC\na;8,00;12,00\nb;20,00;30,00", {"Ref": "id", "Prix TTC": "price"}),
        ("Ref,Preis A,Preis B\na,,12\nb,,30\nc,4,5", {"Ref": "id", "Preis B": "price"}),
        ("Ref,Preis netto,Preis brutto\na,10,12\nb,25,30", {"Ref": "id"}),
        ("Ref,Price list,Cost price\na,retail,4\nb,retail,5", {"Ref": "id"}),
        ("Product type,Product no,Amount\nmug,1,5\nmug,2,6", {"Product no": "id", "Amount": "price"}),
        ("Kod,Tutar,Not 1,Not 2\n7,140\n8,90", {}),
    ],
)
def test_a_column_is_suggested_only_if_its_values_fit(text, suggested):
    with pytest.raises(Invalid) as refusal:
        items_in(text)
    details = refusal.value.details
    assert (details["suggested_columns"], details["headers"][0]) == (
        suggested,
        text[: len(details["headers"][0])],
    )
