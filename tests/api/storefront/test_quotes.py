import csv
import io
import time
from datetime import datetime

import pytest

from loadtest.servers import eventually
from tests.shop import LISTED, Shop, assert_problem, prices_in
from tests.support import laptops

MODES = ["supcb", "thompson", "ucb", "pessimistic"]
LONG = {"price_period_seconds": 366 * 86_400}
CUSTOMERS = [
    {"customer_id": f"c{n}", "context": {"basket": 70 * n}, "item_features": {"a1": {"rating": 3 + n / 5}}}
    for n in range(8)
]


@pytest.fixture
def other(shop):
    yield Shop(shop.server, f"{shop.name}-other")
    shop.http.delete(f"{shop.path}-other")


def with_a_posted_list(shop, **settings):
    """Wait for a list, then make its period long, so that it holds for the rest of the test."""
    shop.put(pricing="posted", price_period_seconds=1, **settings)
    shop.move_prices()
    shop.patch(**LONG).raise_for_status()
    time.sleep(1.05)  # one more may have been posted already
    return shop.prices()


@pytest.mark.parametrize("pricing", ["posted", "per_customer"])
@pytest.mark.parametrize("mode", MODES)
def test_a_decision_and_a_cart_give_a_customer_the_same_price(shop, mode, pricing):
    shop.put(mode=mode, pricing=pricing, **LONG)
    lists = [shop.prices(customer_id=each["customer_id"]) for each in CUSTOMERS]
    for customer, prices in zip(CUSTOMERS * 2, lists * 2, strict=True):
        assert {}.items() < shop.shown(**customer).items() <= prices.items()
    assert shop.shown().items() <= shop.prices().items()
    assert all(each == LISTED for each in lists) == (pricing == "posted")


def test_prices_names_its_period_and_what_it_does_not_know_and_records_nothing(shop):
    shop.put(pricing="posted", currency="EUR", price_period_offset_seconds=-3_600)
    answer = shop.quote(item_ids=["a4", "gone", "a1"]).json()
    assert answer["prices"] == [{"item_id": "a4", "price": 14}, {"item_id": "a1", "price": 10}]
    assert (answer["unknown_items"], answer["currency"], answer["degraded"]) == (["gone"], "EUR", False)
    start, end = (datetime.fromisoformat(answer[name]).timestamp() for name in ("valid_from", "valid_until"))
    assert (start <= time.time() < end + 5, end - start, answer["valid_from"][10:]) == (
        True,
        86_400,
        "T23:00:00Z",
    )
    assert shop.stats()["decisions"] == 0

    shop.put()
    for refusal in (shop.quote(), shop.http.get(f"{shop.path}/prices")):
        assert_problem(refusal, 409, "pricing is 'per_decision'")
    assert_problem(shop.quote(shelf="nowhere"), 404, "nowhere")


def test_edits_and_a_pause_apply_at_once_and_are_in_the_history(shop):
    drawn = with_a_posted_list(shop, baseline=["a4", "a3"])
    assert all(shop.shown(**each).items() <= drawn.items() for each in CUSTOMERS)

    shop.patch("/items/a1", price=6, min_price=5.5, max_price=6).raise_for_status()
    cut = shop.prices()["a1"]
    assert (cut <= 6, shop.shown(candidates=["a1"])) == (True, {"a1": cut})
    shop.patch("/items/a1", price=10, min_price=7, max_price=13).raise_for_status()
    assert shop.prices() == drawn

    shop.patch(paused=True).raise_for_status()
    paused = shop.decide()
    assert (prices_in(paused["offers"]), paused["paused"], shop.prices()) == (
        {"a4": 14, "a3": 11},
        True,
        LISTED,
    )
    assert shop.report(paused, "a4").json()["status"] == "recorded"
    shop.patch(paused=False).raise_for_status()
    assert shop.prices() == drawn == {name: item["posted_price"] for name, item in shop.items().items()}

    posted = shop.http.get(f"{shop.path}/prices").json()
    of_a1 = [
        each["price"] for moment in posted["history"] for each in moment["prices"] if each["item_id"] == "a1"
    ]
    assert (prices_in(posted["prices"]), posted["prices"][0]["lowest_price"]) == (drawn, cut)
    assert (of_a1[0], of_a1[of_a1.index(cut) + 1], of_a1[-1]) == (10, drawn["a1"], drawn["a1"])


def test_the_list_and_its_history_as_csv_keep_an_id_as_text(shop):
    shop.put(
        {"max_items": 1, "pricing": "posted", "items": [{"id": "=1+1", "price": 9}, {"id": "b", "price": 5}]}
    )
    shop.patch("/items/b", price=6).raise_for_status()

    def rows(**query):
        answer = shop.http.get(f"{shop.path}/prices", params=query, headers={"accept": "text/csv"})
        return list(csv.DictReader(io.StringIO(answer.raise_for_status().text)))

    assert [(row["item_id"], row["price"], row["prior_price"]) for row in rows()] == [
        ("'=1+1", "9.0", ""),
        ("b", "6.0", "5.0"),
    ]
    assert [row["price"] for row in rows(history=True, item_id="b")] == ["5.0", "6.0"]
    assert rows(limit=0) == []


@pytest.mark.parametrize("pricing", ["per_decision", "posted"])
def test_a_placement_follows_another_for_the_items_that_they_share(shop, other, pricing):
    drawn = with_a_posted_list(shop)
    own = {"id": "own", "price": 3, "cost": 1}
    items = [{**laptops()["items"][1], "price": 50, "max_price": 60}, own]
    other.put(items=items, max_items=2, prices_from=shop.name, pricing=pricing, baseline=["a2"], **LONG)
    assert other.shown(candidates=["a2"]) == other.prices(item_ids=["a2"]) == {"a2": drawn["a2"]}
    assert other.prices() == {"a2": drawn["a2"], **({"own": 3} if pricing == "posted" else {})}
    assert other.quote(item_ids=["own"]).status_code == (200 if pricing == "posted" else 409)

    shop.patch("/items/a2", price=9.5, min_price=9.5, max_price=9.5).raise_for_status()
    other.patch(holdout=1 if pricing == "per_decision" else 0, paused=pricing == "posted").raise_for_status()
    assert other.shown() == {"a2": 9.5}
    (listed,) = other.http.get(f"{other.path}/prices?item_id=a2").json()["prices"]
    assert listed == shop.http.get(f"{shop.path}/prices?item_id=a2").json()["prices"][0] | {"list_price": 50}

    assert_problem(shop.patch(prices_from=other.name), 422, "circle")
    shop.http.delete(shop.path)
    assert (other.shown(), "Check prices_from" in other.stats()["warnings"][-1]) == ({"a2": 50}, True)


def test_only_a_shelf_with_lists_in_the_same_currency_can_be_followed(shop, other):
    other.put(currency="USD")
    assert_problem(other.patch(prices_from=shop.name), 422, "there is no shelf")
    shop.put(currency="EUR")
    assert_problem(other.patch(prices_from=shop.name), 422, "has no price lists")
    shop.patch(pricing="posted")
    assert_problem(other.patch(prices_from=shop.name), 422, "are in EUR")


def test_a_holdout_under_posted_prices_takes_whole_periods(shop):
    shop.put(pricing="posted", price_period_seconds=1, holdout=0.5, seed=3, baseline=["a1", "a2"])
    by_period = {}

    def has_both_arms():
        before = shop.quote().json()
        decisions = [shop.decide(**each) for each in CUSTOMERS[:3]]
        after = shop.quote().json()
        for each in decisions:
            shop.report(each, None)
            if before == after:
                by_period.setdefault(before["valid_from"], set()).add(each["holdout"])
                assert prices_in(each["offers"]).items() <= prices_in(before["prices"]).items()
                assert prices_in(before["prices"]) == LISTED or not each["holdout"]
        return shop.stats().get("uplift")

    assert eventually(has_both_arms, 90)["randomised"] == "periods"
    assert all(len(arms) == 1 for arms in by_period.values())


def test_a_customer_in_the_holdout_has_list_prices_in_the_cart_too(shop):
    shop.put(pricing="per_customer", holdout=0.5, seed=1, **LONG)
    sides = [
        (shop.decide(**each)["holdout"], shop.prices(customer_id=each["customer_id"]) == LISTED)
        for each in CUSTOMERS
    ]
    assert set(sides) == {(True, True), (False, False)}
    assert not any(shop.decide()["holdout"] for _ in range(10))


@pytest.mark.parametrize("settings", [*({"mode": mode} for mode in MODES), {"holdout": 1}, {"paused": True}])
def test_an_offer_holds_no_more_of_a_group_than_its_cap(shop, settings):
    items = [{"id": f"{group}{n}", "price": 9, "group": group} for group in "xy" for n in range(3)]
    shop.put({"max_items": 4, "items": items, **settings})
    assert {"".join(sorted(name[0] for name in shop.shown(exclude=["x0"]))) for _ in range(5)} == {"xy"}
    shop.patch(max_per_group=2).raise_for_status()
    assert sorted(name[0] for name in shop.shown()) == [*"xxyy"]


def test_a_floor_below_cost_is_announced_wherever_it_comes_from(shop):
    item = {"id": "a", "price": 10, "cost": 9}
    put = shop.http.put(shop.path, json={"max_items": 1, "items": [{**item, "min_price": 5}]})
    assert shop.http.put(shop.path, json=put.json()).json() == put.json()
    answers = [
        put.json(),
        shop.stats(),
        shop.http.put(f"{shop.path}/catalog", content="id,price,cost\na,8,9").json(),
    ]
    assert "warnings" not in shop.patch("/items/a", price=10).json()
    answers += [
        shop.patch(price_range={"min": 0.5, "max": 1}).json(),
        shop.patch("/items/a", cost=9.5).json(),
    ]
    assert all("'a': the lowest price is below cost" in each["warnings"][0] for each in answers)

    assert "warnings" not in shop.patch(min_margin=0.05).json()
    assert_problem(shop.patch("/items/a", cost=9.9), 422, "item 'a': min_margin")
    assert (shop.shown()["a"] >= 9.98, shop.stats()["warnings"]) == (True, [])


def test_a_currency_sets_the_step_unless_one_was_given(shop):
    assert shop.put().patch(currency="JPY").json()["price_step"] == 1
    assert all(price % 1 == 0 for price in shop.shown().values())
    assert shop.put(price_step=0.5).patch(currency="KWD").json()["price_step"] == 0.5
