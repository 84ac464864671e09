import json
from itertools import islice

import numpy as np
import pytest

from shelfwise.cli.main import main
from shelfwise.simulation.experiment import Case, world_named
from shelfwise.simulation.run import run
from shelfwise.simulation.standard_worlds import PUBLISHED, published
from shelfwise.simulation.world import simulate_choice
from tests.sample_files import write_log
from tests.support import probabilities


def simulate(capsys, *flags):
    assert main(["simulate", "--json", "--jobs", "1", "--seeds", "2", "--customers", "1500", *flags]) == 0
    return {each["policy"]: each for each in json.loads(capsys.readouterr().out)["results"]}


def play(world, policy, customers, **settings):
    return Case(world, world_named(world, customers), policy, customers, settings).play(1)


def test_learning_beats_the_baselines_and_is_plotted(capsys, tmp_path):
    policies = "supcb,explore-then-commit,top-sellers,random"
    results = simulate(
        capsys, "--world", "store", "--policy", policies, "--plot", str(tmp_path / "regret.svg")
    )
    lost = {name: each["share_lost"]["mean"] for name, each in results.items()}
    assert lost["supcb"] < lost["explore-then-commit"] < lost["random"]
    assert lost["top-sellers"] > 0
    assert results["supcb"]["regret_curve"][-1] == pytest.approx(results["supcb"]["regret"]["mean"])
    assert "<svg" in (tmp_path / "regret.svg").read_text()


def test_a_users_catalogue_with_invented_or_fitted_shoppers(capsys, tmp_path):
    (tmp_path / "shop.csv").write_text(
        "id;price;min_price;max_price\n[i0];10;5;20\n[i1];11;5;20\n[i2];12,5;5;20"
    )
    own = ["--catalog", str(tmp_path / "shop.csv"), "--max-items", "2", "--policy", "thompson,random"]
    for flags in ((), ("--history", str(write_log(tmp_path / "log.csv")))):
        results = simulate(capsys, *own, *flags)
        assert results["thompson"]["regret"]["mean"] < results["random"]["regret"]["mean"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--world", "mars"], "'mars' is not one of"),
        (["--world", "store", "--recent-sales"], "--recent-sales applies only"),
        (["--set", "half_life=0"], "half_life"),
        (["--policy", "textbook"], "50,000"),
    ],
)
def test_a_bad_simulation_is_refused_before_it_runs(capsys, flags, cause):
    assert main(["simulate", *flags]) == 1
    assert cause in capsys.readouterr().err


def test_shoppers_choose_with_the_logit_probabilities():
    typical_visit = next(world_named("small", 0)(np.random.default_rng(0), {}).visits)
    rows = np.array([1, 4, 6])
    table = typical_visit.shelf.table.take(rows, axis=1)
    picks = np.array(
        [
            simulate_choice(typical_visit.demand, rows, table, typical_visit.shelf.tax_factors, chance)[0]
            for chance in np.linspace(0, 1, 2_000, endpoint=False)
        ]
    )
    np.testing.assert_allclose(
        np.bincount(picks % 4) / 2_000, probabilities(typical_visit.popularity[rows]), atol=1e-3
    )


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_worlds_keep_their_floor_and_leave_prices_free(name):
    for seed in range(5):
        world = published(PUBLISHED[name], np.random.default_rng(seed), {})
        typical_visit = next(world.visits)
        assert typical_visit.demand.sensitivity.min() >= PUBLISHED[name].floor
        assert typical_visit.demand.base_utility.min() >= 0
        assert typical_visit.best_offer.prices.max() < world.shelf.high[0]


def test_item_effects_and_recent_sales_each_earn_their_place(capsys):
    common = ("--world", "quirks", "--policy", "thompson", "--customers", "4000", "--first-seed", "0")
    without, plain, informed = (
        simulate(capsys, *common, *flags)["thompson"]
        for flags in (("--set", "item_effects=false"), (), ("--recent-sales",))
    )
    assert plain["share_lost_last_tenth"]["mean"] < 0.7 * without["share_lost_last_tenth"]["mean"]
    assert informed["share_lost_first_tenth"]["mean"] < plain["share_lost_first_tenth"]["mean"]


def test_the_changing_worlds_change_as_they_say():
    def visits(name, **options):
        return list(islice(world_named(name, 10_000, **options)(np.random.default_rng(0), {}).visits, 10_000))

    assert [each.is_reported for each in visits("false-silence")] == [True] * 4_000 + [False] * 2_000 + [
        True
    ] * 4_000
    assert np.ptp([each.popularity[0] for each in visits("weekly-swing")]) == pytest.approx(1.2, abs=0.01)
    first, *_, last = visits("churn")
    assert 5 <= len(set(last.shelf.ids) - set(first.shelf.ids)) == last.shelf.is_new_item.sum() <= 9
    first, *_, last = visits("conversion-halves")
    rows, prices = first.best_offer
    before, after = (
        1 - probabilities(each.demand.base_utility[rows] - each.demand.sensitivity[rows] * prices)[-1]
        for each in (first, last)
    )
    assert after == pytest.approx(before / 2)


def test_late_purchases_do_not_inflate_the_forecast():
    played = play("late-purchases", "thompson", 6_000)
    assert played.forecast[50:].sum() / played.revenue[50:].sum() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
def test_a_strong_new_item_is_found(mode):
    world, seller, rng = Case("new-item", world_named("new-item", 4_000), mode, 4_000).prepare(1)
    run(world, seller, 4_000, rng)
    typical_visit = next(world.visits)
    assert (
        np.mean([len(typical_visit.shelf.ids) - 1 in seller.offer(typical_visit).rows for _ in range(100)])
        > 0.8
    )


def test_vowpal_wabbit_learns_too():
    pytest.importorskip("vowpalwabbit", reason="it is in the extra 'bench'")
    assert play("store", "vw", 2_000).share_lost(0.5) < 0.7 * play("store", "random", 2_000).share_lost()


def test_a_whole_shop_gains_against_its_baseline_and_stays_below_the_best_possible(capsys):
    flags = [
        "--world",
        "as-found",
        "--policy",
        "orders-only,thompson",
        "--days",
        "40",
        "--seeds",
        "2",
        "--jobs",
        "1",
    ]
    assert main(["simulate", "--json", *flags]) == 0
    for result in json.loads(capsys.readouterr().out)["results"]:
        assert 0.2 < result["from_prices"]["share_of_best_in_last_days"] < 1
        assert result["from_prices"]["best_gain"] <= result["with_listing"]["best_gain"]
    assert main(["simulate", "--world", "small-shop", "--customers", "500"]) == 1
    assert "--customers does not apply to a whole shop" in capsys.readouterr().err
