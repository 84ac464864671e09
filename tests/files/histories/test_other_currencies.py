import json

import pytest

from shelfwise.files.histories.reading import read_history
from shelfwise.files.tables.options import Source
from tests.sample_files import event
from tests.shop import assert_problem
from tests.visits import SHELF, as_file, sensitivity, visits

EVENTS = "event_name,event_timestamp,user_pseudo_id,item_id,price"


def as_events(marked_by):
    """Write visits of which 40% are in Canadian dollars, at 1.37 to the US dollar."""
    rows = []
    for visit, item, price, is_bought in visits(4_000):
        is_foreign = visit % 5 < 2
        for name in ("view_item_list", "purchase")[: 1 + is_bought]:
            code = "CAD" if is_foreign else "usd"
            local = round(price * (1.37 if is_foreign else 1), 2)
            time = 1_790_000_000 + 10 * visit + (name == "purchase")
            rows.append(
                [name, time, f"u{visit}", item, local, price if marked_by == "price_in_usd" else code]
            )
    return as_file(rows, f"{EVENTS},{'price_in_usd' if marked_by == 'price_in_usd' else 'currency'}")


@pytest.mark.parametrize("currency", ["USD", None])
@pytest.mark.parametrize("marked_by", ["currency", "price_in_usd"])
def test_visits_in_another_currency_are_skipped_with_a_note(shop, marked_by, currency):
    answer = shop.put(SHELF | {"currency": currency}).upload(as_events(marked_by)).json()
    assert (answer["decisions"], "and not in USD" in answer["notes"][0]) == (2_400, True)
    assert sensitivity(shop)["estimate"] == pytest.approx(3, abs=0.5)


def test_a_history_wholly_in_another_currency_is_refused(shop):
    shop.put(SHELF | {"currency": "EUR"})
    assert_problem(shop.upload(as_events("currency")), 422, "priced in CAD, USD, and not in EUR")
    assert_problem(shop.upload("decision_id,item_id,price,chosen\n1,1001,10 CAD,1"), 422, "not in EUR")


def test_a_long_table_and_nested_events_name_their_currency_too():
    text = "decision_id;item_id;price;chosen;currency\n1;a;9,00;0;EUR\n2;a;90;0;SEK\n2;b;80;1;\n3;a;8;1;EUR"
    assert read_history(Source(text.encode())).prices.tolist() == [9, 8]
    events = [event("view_item_list", session, session, ("tea", 2.5 * session)) for session in (1, 2)]
    events[0]["event_params"].append({"key": "currency", "value": {"string_value": "GBP"}})
    assert read_history(
        Source("\n".join(map(json.dumps, events)).encode(), currency="USD")
    ).prices.tolist() == [5]
