from tests.shop import assert_problem
from tests.visits import SHELF


def test_a_catalogue_in_cents_is_refused_and_a_dry_run_changes_nothing(shop):
    def put(text, **options):
        return shop.http.put(f"{shop.path}/catalog", content=f"id,price,cost,rating\n{text}", params=options)

    shop.put(SHELF).decide()  # which fixes its scales
    before = shop.http.get(shop.path).json()
    assert_problem(put("1001,1000,,1\n1002,20,,5"), 422, "item '1001': the list price would move tenfold")
    assert_problem(put("1001,10,500,1\n1002,20,900,5"), 422, "the same unit")
    answer = put("1001,11,,9999\n1003,20,,5", dry_run=True).json()
    assert [answer[name] for name in ("added", "removed", "repriced")] == [1, 1, 1]
    assert "item '1001': 'rating' is far outside its usual 1 to 5" in answer["warnings"][0]
    assert shop.http.get(shop.path).json() == before
    assert put("1001,1000,,1", force=True).is_success
    assert shop.shown() == {"1001": 1000}
