import json

import numpy as np
import pytest

from loadtest.studies.pessimism import trial
from shelfwise.cli.main import main
from tests.sample_files import write_log

CATALOG = "id,price,min_price,max_price,cost\n[i0],10,5,40,4\n[i1],11,5,40,4\n$new^{,11,5,40,4\n"


@pytest.fixture
def recommend(tmp_path, capsys):
    (tmp_path / "catalog.csv").write_text(CATALOG)
    start = ["recommend", str(write_log(tmp_path / "log.csv")), "--catalog", str(tmp_path / "catalog.csv")]

    def run(*flags):
        assert main([*start, "--max-items", "3", *flags]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in flags else printed

    return run


def test_each_offer_is_best_by_its_own_measure(recommend):
    found = recommend("--json")
    cautious, plug_in, today = (found[name] for name in ("pessimistic", "plug_in", "today"))
    assert cautious["lower_bound"] >= max(plug_in["lower_bound"], today["lower_bound"])
    assert plug_in["expected"] >= max(cautious["expected"], today["expected"])
    assert {offer["item_id"]: offer["price"] for offer in today["offers"]} == {
        "[i0]": 10,
        "[i1]": 11,
        "$new^{": 11,
    }
    assert "[i2]" not in json.dumps([cautious, plug_in]), "it has left the catalogue"
    assert ("$new^{", 0) in {(gap["item_id"], gap["times_shown"]) for gap in found["thin_coverage"]}


def test_recent_sales_speak_for_an_item_that_the_log_never_showed(recommend, tmp_path):
    offers = []
    for sold in (0, 5_000):
        (tmp_path / "catalog.csv").write_text(f"id,price,recent_sales\n[i0],10,20\n[i1],11,20\nnew,11,{sold}")
        offers.append(recommend("--json", "--max-items", "1")["plug_in"]["offers"][0]["item_id"])
    assert offers[0] != offers[1] == "new"


def test_more_caution_lowers_the_bound(recommend):
    options = (("--confidence", "0.8"), (), ("--adaptive",))
    bounds = [recommend("--json", *flags)["pessimistic"]["lower_bound"] for flags in options]
    assert bounds[0] > bounds[1] > bounds[2] > 0


def test_the_table_and_plot_take_any_id(recommend, tmp_path):
    assert "$new^{" in recommend("--plot", str(tmp_path / "plot.png"), "--objective", "profit")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_on_short_narrow_logs_pessimism_loses_less_and_its_bound_holds():
    trials = [trial(seed, 250, covers_the_best=True) for seed in range(1_000, 1_200)]
    cautious, plug_in, flat_plug_in, held = np.mean(trials, axis=0)
    assert cautious < plug_in < flat_plug_in
    assert held >= 0.95
