import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

from loadtest.servers import eventually
from shelfwise.store.embedded.server import running_url
from shelfwise.store.keys import key_of
from shelfwise.trainer.report import CAUSES
from tests.shop import assert_problem
from tests.support import laptops


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic"])
def test_a_purchase_is_counted_and_learned(shop, mode):
    decision = shop.put(mode=mode).decide(
        context={"segment": "new", "basket": 9_999}, item_features={"a1": {"rating": 4.6}}
    )
    assert (decision["shelf"], decision["mode"], decision["degraded"]) == (shop.name, mode, False)
    assert ("lower_bound" in decision) == (mode == "pessimistic")
    assert shop.stats()["pending"] == 1

    offer = decision["offers"][0]
    assert shop.report(decision, offer["item_id"]).json() == {"status": "recorded", "bin": decision["bin"]}
    totals = {"decisions": 1, "purchases": 1, "no_purchases": 0, "pending": 0, "unanswered": 0}
    money = {"revenue": offer["price"], "profit": round(offer["price"] - 5, 2)}
    net = {"refunded": 0, "net_revenue": money["revenue"], "net_profit": money["profit"], "currency": None}
    units = {"units_sold": 1, "units_returned": 0, "units_oversold": 0, "unseen": 0, "clamped": 0}
    units |= {"unknown_context": 0, "suspect_prices": 0}
    health = {"learning": "active", "warnings": [], "set_aside": dict.fromkeys(CAUSES, 0)}
    stats = shop.stats()
    assert stats.pop("shop").items() >= {"orders": 1, "units": 1, "net_profit": money["profit"]}.items()
    assert stats == totals | money | net | units | health
    eventually(lambda: shop.model()["observations"] == 1)
    assert shop.decide()["model_version"] > decision["model_version"]


def test_each_case_of_feedback(shop):
    decision = shop.put().decide(candidates=["a1"])
    assert_problem(shop.report(decision, "a2"), 422, "'a2' was not offered")
    assert_problem(shop.http.post("/feedback", json={"decision_id": decision["decision_id"]}), 422, "item_id")
    assert shop.report(decision, None).json()["status"] == "recorded"
    assert shop.report(decision, None).json() == {"status": "duplicate"}
    assert_problem(shop.report(decision, "a1"), 409, "different outcome")
    for unknown in ("nonsense", f"{shop.name}~1~{'0' * 16}", f"nowhere~1~{'0' * 16}"):
        assert_problem(shop.report({"decision_id": unknown}, None), 404, "decision_id")


def test_a_purchase_after_the_wait_is_revenue_but_is_not_learned(shop):
    decision = shop.put(feedback_wait_seconds=1).decide()
    learned = eventually(lambda: (model := shop.model())["observations"] == 1 and model)
    assert shop.report(decision, decision["offers"][0]["item_id"]).json() == {"status": "late"}
    time.sleep(0.3)
    assert (shop.stats()["revenue"], shop.stats()["no_purchases"]) == (decision["offers"][0]["price"], 0)
    assert shop.model() == learned


def test_a_batch_answers_for_each_event(shop):
    report = {"decision_id": shop.put().decide()["decision_id"], "item_id": None}
    events = [report, report, {**report, "item_id": "zzz"}, {"decision_id": "gone", "item_id": None}, 7]
    results = shop.http.post("/feedback/batch", json={"events": events}).json()["results"]
    assert [each.get("code", each["status"]) for each in results] == ["recorded", "duplicate", 422, 404, 422]


def test_a_request_id_never_shows_a_second_price(shop):
    shop.put()
    with ThreadPoolExecutor(8) as pool:
        answers = list(
            pool.map(lambda _: shop.decide(request_id="visit-1", context={"basket": 5}), range(16))
        )
    shop.put(max_items=1)
    answers.append(shop.decide(context={"basket": 5.0}, request_id="visit-1"))
    assert all(answer == answers[0] for answer in answers)
    assert_problem(shop.ask(request_id="visit-1"), 409, "request_id")
    assert shop.stats()["decisions"] == 1


def test_a_request_narrows_what_may_be_shown(shop):
    shop.put()
    assert shop.shown(candidates=["a2", "a3", "a3"], exclude=["a3"]).keys() == {"a2"}
    assert len(shop.shown(max_items=1)) == 1
    assert len(shop.shown(max_items=50)) <= 2
    assert shop.decide(candidates=["a1", "typo"])["unknown_items"] == ["typo"]
    assert shop.decide(exclude=["a1", "typo"])["unknown_items"] == ["typo"]
    empty = shop.decide(candidates=[])
    assert (empty["offers"], shop.report(empty, None).status_code) == ([], 200)
    shop.report(shop.decide(), None)


def test_item_features_change_the_offer_for_that_customer_alone(shop):
    items = [
        {"id": name, "price": 5, "features": {"relevance": x, "tag": "no"}}
        for name, x in (("a", 0), ("b", 1))
    ]
    shop.put({"max_items": 1, "mode": "pessimistic", "items": items})
    rows = "".join(f"{n},a,5,0\n{n},b,5,{n % 2}\n" for n in range(200))
    shop.upload(f"decision_id,item_id,price,chosen\n{rows}").raise_for_status()
    eventually(lambda: shop.model()["observations"])
    swapped = {"b": {"relevance": False}, "gone": {"relevance": 1}, "a": {"relevance": 1, "tag": "no"}}
    assert [list(shop.shown(**fields)) for fields in ({"item_features": swapped}, {})] == [["a"], ["b"]]


def test_stock_and_pins_take_effect_at_once(shop):
    shop.put()
    for item_id, change in (("a1", {"pinned": True}), ("a2", {"available": False}), ("a3", {"pinned": True})):
        shop.http.patch(f"{shop.path}/items/{item_id}", json=change).raise_for_status()
    assert all(shop.shown().keys() == {"a1", "a3"} for _ in range(10))
    assert "a2" not in shop.shown(exclude=["a1", "a3"])
    assert_problem(shop.ask(max_items=1), 422, "2 pinned items")


def test_a_seed_repeats_a_run(shop):
    runs = []
    for _ in range(2):
        shop.http.delete(shop.path)
        shop.put(seed=7)
        runs.append([shop.shown() for _ in range(8)])
    assert runs[0] == runs[1]
    assert len({str(shown) for shown in runs[0]}) > 1


def test_the_holdout_is_stable_and_gets_the_baseline_at_list_price(shop):
    shop.put(holdout=0.5, baseline=["a4", "a2", "a1"], seed=1)
    first, again = ([shop.decide(customer_id=f"c{number}") for number in range(40)] for _ in range(2))
    held = [number for number, decision in enumerate(first) if decision["holdout"]]
    assert 10 < len(held) < 30
    assert [each["holdout"] for each in first] == [each["holdout"] for each in again]
    assert shop.shown(customer_id=f"c{held[0]}") == {"a4": 14, "a2": 12}
    assert shop.shown(customer_id=f"c{held[0]}", baseline=["a3", "a1"], exclude=["a1"]) == {"a3": 11}

    for decision in first + again:
        shop.report(decision, "a4" if decision["holdout"] else None)
    uplift = eventually(lambda: shop.model()["observations"] == 80 and shop.stats()["uplift"])
    assert (uplift["measure"], uplift["estimate"], uplift["holdout_visits"]) == ("profit", -9, 2 * len(held))
    shop.put(holdout=0.2)
    eventually(lambda: "uplift" not in shop.stats())


def test_a_shelf_of_a_hundred_thousand_items_is_served(shop):
    items = [{"id": f"i{n}", "price": 5 + n % 7, "features": {"x": n % 101}} for n in range(100_000)]
    assert len(shop.put({"max_items": 100, "items": items}).shown(exclude=["i0"])) > 0
    assert shop.decide(item_features={"i1": {"x": 9_999}})["clamped_features"] == ["x"]
    too_many = laptops(items=[*items, items[0]])
    assert_problem(shop.http.put(shop.path, json=too_many), 422, "at most 100000 items")


def test_a_large_shelf_obeys_a_change_of_items_at_once_and_then_eliminates_again(shop):
    def eliminates():
        before = shop.model()["ladder"]["eliminations"]
        shop.decide(exclude=["i5"])
        return shop.model()["ladder"]["eliminations"] > before

    items = [{"id": f"i{n}", "price": 5 if n else 10**6} for n in range(20_000)]
    shop.put({"max_items": 1, "items": items})
    for _ in range(12):
        shop.report(shop.decide(), None)
    eventually(eliminates)

    change = {"add": [{"id": "new", "price": 7}], "remove": ["i1"]}
    shop.http.patch(f"{shop.path}/items", json=change).raise_for_status()
    decision = shop.decide(candidates=["new", "i1"])
    assert (decision["offers"], decision["bin"] > 0) == ([{"item_id": "new", "price": 7}], True)
    assert shop.model()["ladder"]["levels"]
    eventually(eliminates)


def test_no_counter_falls_when_redis_loses_writes_until_the_shelf_is_made_anew(shop):
    def scraped():
        series = f'shelfwise_decisions_total{{mode="supcb",shelf="{shop.name}"}} '
        return float(shop.http.get("/metrics").text.split(series)[1].split()[0])

    for _ in range(3):
        shop.put().decide()
    assert scraped() == 3
    with Redis.from_url(running_url(shop.server.data_dir)) as redis:
        redis.hincrby(key_of(shop.name, "meta"), "decisions:supcb", -2)
    assert scraped() == 3
    shop.http.delete(shop.path)
    shop.put()
    assert scraped() == 0


def test_a_deferred_decision_is_learned_from_only_if_it_is_seen_or_reported(shop):
    def see(decision):
        return shop.http.post("/seen", json={"decision_id": decision["decision_id"]})

    shop.put()
    seen, bought, unseen, tardy = [shop.decide(deferred=True) for _ in range(4)]
    assert [see(seen).json()["status"] for _ in range(2)] == ["recorded", "duplicate"]
    assert shop.report(bought, bought["offers"][0]["item_id"]).json()["status"] == "recorded"
    assert_problem(see({"decision_id": f"{shop.name}~1~{'0' * 16}"}), 404, "decision_id")
    shop.put(feedback_wait_seconds=1)
    eventually(lambda: not shop.stats()["pending"])

    assert see(unseen).json() == {"status": "late"}
    assert [shop.report(tardy, tardy["offers"][0]["item_id"]).json()["status"] for _ in range(2)] == [
        "late",
        "duplicate",
    ]
    eventually(lambda: shop.model()["observations"] == 2)
    time.sleep(0.3)
    stats = shop.stats()
    assert [stats[name] for name in ("decisions", "purchases", "no_purchases", "unseen", "pending")] == [
        4,
        2,
        1,
        1,
        0,
    ]
    assert shop.model()["observations"] == 2


def test_the_longest_ids_fill_the_largest_offer(shop):
    ids = [chr(0x1F300 + n) * 200 for n in range(100)]
    shop.put(
        {
            "max_items": 100,
            "items": [{"id": each, "price": 1 + n, "pinned": True} for n, each in enumerate(ids)],
        }
    )
    decision = shop.decide(request_id="r")
    assert [offer["item_id"] for offer in decision["offers"]] == ids
    assert shop.decide(request_id="r") == decision
    assert (shop.report(decision, ids[-1]).status_code, shop.stats()["revenue"]) == (200, 100)
    eventually(lambda: shop.model()["observations"] == 1)


@pytest.mark.parametrize(
    "context", [{"segment": "vip"}, {"basket": "12"}, {"segment": 3}, {"age": 3}], ids=str
)
def test_an_undeclared_context_value_counts_as_unknown_and_is_reported(shop, context):
    unknown = shop.put(mode="ucb").decide(context={"segment": None})
    decision = shop.decide(context=context, request_id="once")
    assert (decision["offers"], decision["unknown_context"]) == (unknown["offers"], [*context])
    assert (shop.decide(context=context, request_id="once"), "unknown_context" in unknown) == (
        decision,
        False,
    )
    assert shop.report(decision, None).json()["status"] == "recorded"
    stats = shop.stats()
    assert (stats["unknown_context"], "has not declared" in stats["warnings"][0]) == (1, True)
    assert f'unknown_context_decisions_total{{shelf="{shop.name}"}} 1.0' in shop.http.get("/metrics").text


@pytest.mark.parametrize(
    ("paid", "is_suspect"), [(1000, True), (0.1, True), (0, False), (5, False), (12, False)]
)
def test_a_price_far_from_the_one_shown_is_counted_with_a_warning(shop, paid, is_suspect):
    decision = shop.put(pricing="posted").decide(candidates=["a1"])
    report = {"decision_id": decision["decision_id"], "items": [{"item_id": "a1", "price": paid}]}
    first = shop.http.post("/feedback", json=report).json()
    (again,) = shop.http.post("/feedback/batch", json={"events": [report]}).json()["results"]
    assert (first["status"], again["status"], first.get("warnings")) == (
        "recorded",
        "duplicate",
        again.get("warnings"),
    )
    assert (f"'a1' was shown at 10 and is counted at {paid}" in str(first.get("warnings"))) == is_suspect
    stats = shop.stats()
    assert (stats["revenue"], stats["suspect_prices"], len(stats["warnings"])) == (
        paid,
        is_suspect,
        is_suspect,
    )
