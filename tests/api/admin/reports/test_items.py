from prometheus_client.parser import text_string_to_metric_families

from tests.shop import assert_problem

# In 1,500 visits `hit` sells to a third, and nobody buys a dud.
ITEMS = [{"id": name, "price": 10} for name in ("Dud-1", "hit", "dud-2")] + [
    {"id": "gone", "price": 12, "available": False}
]
HISTORY = "decision_id,item_id,price,chosen\n" + "".join(
    f"{visit},{item['id']},10,{int(item['id'] == 'hit' and visit % 3 == 0)}\n"
    for visit in range(1_500)
    for item in ITEMS[:3]
)


def listed(shop, **query):
    return shop.http.get(f"{shop.path}/items", params=query).raise_for_status().json()


def eliminated(shop):
    return {item["id"] for item in listed(shop)["items"] if item["eliminated"]}


def samples(shop, name, label):
    families = text_string_to_metric_families(shop.http.get("/metrics").text)
    found = (each for family in families for each in family.samples if each.name == name)
    return {each.labels[label]: each.value for each in found if each.labels["shelf"] == shop.name}


def test_the_items_the_model_and_the_metrics_show_what_is_eliminated(shop):
    assert eliminated(shop.put({"max_items": 1, "items": ITEMS})) == set()
    shop.upload(HISTORY).raise_for_status()
    assert eliminated(shop) == {"Dud-1", "dud-2"}
    assert [*shop.shown(), *shop.shown(candidates=["dud-2"])] == ["hit", "dud-2"]
    steps = {"fill": 2, "explore": 0, "exploit": 0}
    levels = [{"bin": 0, "items_left": 1}]
    assert shop.model()["ladder"] == {"items": 3, "levels": levels, "decisions": steps, "eliminations": 1}
    assert samples(shop, "shelfwise_ladder_decisions_total", "step") == steps
    assert samples(shop, "shelfwise_ladder_items_left", "level") == {"0": 1}

    shop.http.patch(f"{shop.path}/items/hit", json={"available": False}).raise_for_status()
    assert eliminated(shop) == set()
    shop.http.patch(f"{shop.path}/items/hit", json={"available": True}).raise_for_status()
    shop.http.patch(shop.path, json={"mode": "thompson"}).raise_for_status()
    assert (eliminated(shop), shop.model()["ladder"]["levels"]) == (set(), [])


def test_items_are_searched_sorted_and_paged(shop):
    shop.put({"max_items": 1, "items": ITEMS}).upload(HISTORY).raise_for_status()
    (best,) = listed(shop, sort="-appeal", limit=1)["items"]
    assert (best["id"], abs(best["appeal"] + 0.69) < 2 * best["appeal_error"] < 0.2) == ("hit", True)
    for query, total, ids in (
        ({"q": "DUD"}, 2, ["Dud-1", "dud-2"]),
        ({"sort": "-id", "offset": 1, "limit": 2}, 4, ["gone", "dud-2"]),
        ({"sort": "-price"}, 4, ["gone", "Dud-1", "hit", "dud-2"]),
        ({"q": "none"}, 0, []),
    ):
        page = listed(shop, **query)
        assert (page["total"], [item["id"] for item in page["items"]]) == (total, ids)
    assert_problem(shop.http.get(f"{shop.path}/items?limit=10001"), 422, "limit")
    assert_problem(shop.http.get(f"{shop.path}/items?sort=size"), 422, "sort")
