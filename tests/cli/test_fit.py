import json

import numpy as np
import polars as pl
import pytest

from shelfwise.cli.main import main
from tests.conftest import ROOT
from tests.sample_files import write_log


def fit(path, capsys, *flags):
    assert main(["fit", str(path), "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("log", ["cracker", "yogurt", "yogurt_differenced"])
def test_the_published_fits_are_reproduced(purchase_logs, capsys, log):
    reference = json.loads((purchase_logs / "reference_fits.json").read_text())[log]
    found = fit(purchase_logs / f"{log}.csv", capsys, "--no-prior")
    rows = {name.replace("item=", "asc_"): entry for name, entry in found["taste"].items()}
    price = found["price_sensitivity"]["intercept"]
    rows["price"] = {**price, "estimate": -price["estimate"]}
    assert found["log_likelihood"] == pytest.approx(reference["log_likelihood"], abs=1e-4)
    assert {name: row["estimate"] for name, row in rows.items()} == pytest.approx(
        reference["coefficients"], rel=1e-3
    )
    assert {name: row["std_error"] for name, row in rows.items()} == pytest.approx(
        reference["standard_errors"], rel=1e-2
    )
    assert len(found["warnings"]) == (log == "yogurt_differenced")


@pytest.mark.parametrize("flags", [(), ("--no-prior",)])
@pytest.mark.parametrize(
    ("log", "warnings"),
    [
        ({}, []),
        ({"spread": 0}, ["Prices never varied"]),
        ({"extra": lambda promo: 3 * promo + 1}, ["Collinear: extra."]),
        ({"extra": lambda promo: 5}, ["Collinear: extra."]),
        (
            {"level": 50},
            [
                "Every visit ends in a purchase",
                "No finite estimate exists for item=[i0], item=[i1], item=[i2]:",
            ],
        ),
        ({"level": -50}, ["No visit ends in a purchase", "No finite estimate"]),
        ({"sensitivity": -0.3, "level": -5}, ["Demand rises with price"]),
        ({"never": 2}, ["No finite estimate exists for item=[i2]:"]),
    ],
)
def test_what_the_data_cannot_tell_is_said(tmp_path, capsys, log, warnings, flags):
    found = fit(write_log(tmp_path / "log.csv", **log), capsys, *flags)["warnings"]
    assert len(found) == len(warnings), found
    assert all(text.startswith(start) for text, start in zip(found, warnings, strict=True)), found


def test_what_can_be_estimated_still_is(tmp_path, capsys):
    found = fit(write_log(tmp_path / "log.csv", level=50), capsys, "--no-prior")
    sensitivity = found["price_sensitivity"]["intercept"]
    assert abs(sensitivity["estimate"] - 0.4) < 3 * sensitivity["std_error"] < 0.15
    assert found["taste"]["item=[i0]"] == {"estimate": None, "std_error": None}


def test_the_table_shows_ids_as_text_and_errors_name_the_file(tmp_path, capsys):
    assert main(["fit", str(write_log(tmp_path / "log.csv"))]) == 0
    assert "item=[i1]" in capsys.readouterr().out
    (tmp_path / "bad.csv").write_text("decision_id,item_id,price,chosen\n1,a,,1")
    assert [main(["fit", str(tmp_path / name)]) for name in ("bad.csv", "absent.csv")] == [1, 1]
    errors = capsys.readouterr().err
    assert "bad.csv: row 2, column 'price'" in errors
    assert "absent.csv: No such file" in errors


def write_shop(path, items, visits, brands=1):
    """Write a history of items with their own appeal and sensitivity.

    It has three slots, and a slump in demand during which prices are high.
    """
    rng = np.random.default_rng(1)
    appeal = rng.normal(-1.5, 0.8, items)
    sensitivity = rng.normal(0.3, 0.1, items)
    rows = (
        rng.integers(items, size=(visits, 1)) + np.array([0, 1, 3]) * rng.choice([-1, 1], (visits, 1))
    ) % items
    day = np.arange(visits)[:, None] * 10 // visits
    prices = (10 + 2 * (day >= 5) + rng.uniform(-3, 3, rows.shape)).round(2)
    utilities = appeal[rows] - sensitivity[rows] * (prices - 10) + [0, -0.5, -0.8] - 1.0 * (day >= 5)
    picks = (np.pad(utilities, ((0, 0), (0, 1))) + rng.gumbel(size=(visits, 4))).argmax(axis=1)
    columns = {
        "decision_id": np.arange(visits)[:, None],
        "item_id": rows,
        "price": prices,
        "chosen": picks[:, None] == np.arange(3),
        "position": np.arange(1, 4),
        "time": day,
    }
    frame = pl.DataFrame(
        {name: np.broadcast_to(values, rows.shape).ravel() for name, values in columns.items()}
    )
    frame.with_columns(brand="b" + (pl.col("item_id") % brands).cast(str)).write_csv(path)
    return path, sensitivity


@pytest.mark.parametrize("flags", [(), ("--no-prior",)])
def test_slots_time_effects_and_item_sensitivities_are_fitted(tmp_path, capsys, flags):
    path, truth = write_shop(tmp_path / "log.csv", 8, 20_000)
    found = fit(path, capsys, "--item-sensitivities", "--features", "", *flags)
    prices = found["price_sensitivity"]
    own = [prices["intercept"]["estimate"] + (prices[f"item={n}"]["estimate"] or 0) for n in range(8)]
    assert own == pytest.approx(truth, abs=0.06)
    assert [row["estimate"] for row in found["position"].values()] == pytest.approx([-0.5, -0.8], abs=0.1)
    assert found["warnings"] == []

    pl.read_csv(path).drop("time").write_csv(path)
    blamed = fit(path, capsys, "--features", "", *flags)["price_sensitivity"]
    assert (list(blamed), blamed["intercept"]["estimate"] > truth.mean() + 0.07) == (["intercept"], True)


def test_a_large_model_keeps_exact_errors_for_its_shared_coefficients(tmp_path, capsys, monkeypatch):
    path, _ = write_shop(tmp_path / "log.csv", 400, 8_000, brands=100)
    exact = fit(path, capsys, "--features", "brand")
    for module in ("fitting", "maximum_likelihood"):
        monkeypatch.setattr(f"shelfwise.offline.{module}.MAX_DENSE", 300)
    large = fit(path, capsys, "--features", "brand")
    assert "approximate" in large["warnings"][0]
    assert large["item_spreads"]["appeal"] == pytest.approx(0.8, rel=0.2)
    for section, name in (("taste", "intercept"), ("price_sensitivity", "intercept"), ("position", "2")):
        assert large[section][name] == pytest.approx(exact[section][name], rel=2e-3)
    for name, row in exact["taste"].items():
        assert large["taste"][name]["std_error"] == pytest.approx(row["std_error"], rel=0.1)
    assert main(["fit", str(path), "--no-prior", "--item-effects"]) == 1
    assert "keep the prior" in capsys.readouterr().err


def test_the_default_fit_of_a_small_history_is_stable(capsys):
    """These are the figures of the first release."""
    found = fit(ROOT / "examples" / "history.csv", capsys)
    assert found["taste"]["item=chai"] == pytest.approx({"estimate": 2.21809, "std_error": 0.51469}, rel=1e-3)
    assert found["price_sensitivity"] == {
        "intercept": pytest.approx({"estimate": 0.46009, "std_error": 0.07709}, rel=1e-3)
    }
