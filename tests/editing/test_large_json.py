import json

import pytest

from tests.shop import assert_problem
from tests.support import laptops


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        (
            {"items": [{"id": "a", "price": 1}, *[{"id": "b"}] * 30_000]},
            422,
            "items[1]: price: Field required",
        ),
        ({"items": [1] * 200_000}, 422, "items[0]"),
        ({"features": ["a"] * 300_000}, 413, "features"),
        ({"colour": "x" * 300_000}, 422, "unknown field `colour`"),
        ({"mode": "x" * 300_000}, 422, "mode"),
    ],
    ids=range(5),
)
def test_a_large_body_is_refused_at_its_first_fault(shop, change, status, cause):
    assert_problem(shop.http.put(shop.path, content=json.dumps(laptops(**change))), status, cause)
