import json
from datetime import date, timedelta

import numpy as np
import pytest

from shelfwise.cli.main import main

ONCE = "--seeds", "1", "--jobs", "1"


@pytest.fixture
def orders(tmp_path):
    """Write 50 days of a shop with 20 items, and a return."""
    rng = np.random.default_rng(0)
    rows = ["Order ID,Order Date,SKU,Quantity,Unit Price", "r1,2026-01-05,s0,-1,10"]
    for day in range(50):
        for item in rng.integers(20, size=150):
            rows.append(f"{len(rows)},{date(2026, 1, 1) + timedelta(day)},s{item},1,{10 + item}")
    (tmp_path / "orders.csv").write_text("\n".join(rows))
    return str(tmp_path / "orders.csv")


def test_a_merchants_own_files_give_a_range_of_gains(orders, tmp_path, capsys):
    catalog = tmp_path / "catalog.csv"
    catalog.write_text(
        "id,price,cost\n" + "\n".join(f"s{item},{10 + item},{(10 + item) / 5}" for item in range(19))
    )
    assert main(["simulate", "--orders", orders, "--catalog", str(catalog), "--json", *ONCE]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert "not in the catalogue" in printed.err
    assert "Row 2: skipped as a return" in printed.err
    whole = [each["whole_run"] for each in answer["results"]]
    assert answer["results"][0]["days"] == 20
    # With margins of 80%, the more sensitive the customers are, the more a cut gains.
    assert whole[0]["best_gain"] < whole[1]["best_gain"] < whole[2]["best_gain"]
    assert 0.02 < whole[2]["gain"]["mean"] == answer["gain_range"]["high"] < whole[2]["best_gain"]


def test_orders_alone_are_replayed_with_assumed_margins(orders, capsys):
    assert main(["simulate", "--orders", orders, "--days", "3", *ONCE]) == 0
    printed = capsys.readouterr()
    assert "Margins are assumed for the 20 items" in printed.err
    assert "sensitivity 2.5" in printed.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--days", "60"], "the orders span 50 days"),
        (["--policy", "greedy"], "--policy does not apply"),
        (["--world", "store"], "is not one of as-found"),
        (["--orders-column", "Unit Price=ignore"], "a replay needs prices"),
        (["--column", "Order Date=ignore"], "needs a column for placed_at"),
    ],
)
def test_what_cannot_be_replayed_is_refused(orders, capsys, flags, cause):
    assert main(["simulate", "--orders", orders, *flags, *ONCE]) == 1
    assert cause in capsys.readouterr().err


def test_real_orders_gain_and_the_claim_holds_the_truth(purchase_logs, capsys):
    orders = str(purchase_logs / "online_retail.csv.gz")
    assert (
        main(["simulate", "--orders", orders, "--world", "as-found", "--json", "--seeds", "3", "--jobs", "1"])
        == 0
    )
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert 0.3 < result["last_30_days"]["share_of_best"]["mean"] < 1
    assert result["price_gain"]["covered"] == 3
    assert result["changes_a_month"] < 2
