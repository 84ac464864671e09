"""The regret tables: python -m loadtest.studies.regret [section ...]"""

import os
import sys
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from loadtest.tables import chosen, header, results_folder, row
from shelfwise.catalog.items import Item
from shelfwise.files.histories.reading import read_history
from shelfwise.files.tables.options import Source
from shelfwise.offline.dataset import ModelOptions, build_dataset
from shelfwise.offline.fitting import fit_dataset
from shelfwise.plotting import panels, save
from shelfwise.simulation.catalog_worlds import Sales
from shelfwise.simulation.experiment import (
    Case,
    Playable,
    SeedSummary,
    play_all,
    summary,
    usual_length,
    world_named,
)
from shelfwise.simulation.own_catalog import fitted_shoppers
from shelfwise.simulation.plot import plot_regret
from shelfwise.simulation.run import SEGMENTS, Run
from shelfwise.simulation.standard_worlds import PUBLISHED, SHAPES

SEEDS = range(2_000, 2_020)  # the defaults were tuned on others
CATALOGUE_SEEDS = range(3_000, 3_020)  # in these worlds, SEEDS were used to tune the item prior
REAL_SEEDS = range(3_000, 3_040)  # a few bad seeds dominate the means of this world
LIST_PRICES = (1, 3, 10)
POLICY_SETTINGS = ("supcb", "thompson")
VW_GRID = [
    f"{exploration} -l {rate}"
    for exploration in ("--squarecb --gamma_scale 100000", "--softmax --lambda 200", "--softmax --lambda 800")
    for rate in (0.01, 0.05, 0.25)
]


def case(
    world: str,
    policy: str,
    customers: int | None = None,
    decide: str = "both",
    sales: Sales = "none",
    list_price: float | None = None,
    **settings: object,
) -> Case:
    customers = customers or usual_length(world)
    return Case(world, world_named(world, customers, decide, sales, list_price), policy, customers, settings)


def play(cases: Sequence[Playable[Run]], seeds: Sequence[int] = SEEDS) -> list[list[Run]]:
    runs = list(play_all(cases, seeds, os.cpu_count() or 1))
    return [runs[first : first + len(seeds)] for first in range(0, len(runs), len(seeds))]


def lost(runs: Sequence[Run], start: float = 0.0, end: float = 1.0) -> str:
    mean, margin, worst = SeedSummary.of([100 * each.share_lost(start, end) for each in runs])
    return (
        f"{mean:.2f} ± {margin:.2f} ({worst:.1f})"
        if mean < 10
        else f"{mean:.1f} ± {margin:.1f} ({worst:.0f})"
    )


def added_loss(runs: Sequence[Run], usual: Sequence[Run]) -> str:
    """Format the loss beyond that of the usual runs, its paired interval, and the worst seed's whole loss."""
    added = [100 * (one.share_lost() - other.share_lost()) for one, other in zip(runs, usual, strict=True)]
    mean, margin, _ = SeedSummary.of(added)
    return f"{mean:+.2f} ± {margin:.2f} ({100 * max(each.share_lost() for each in runs):.1f})"


def catalogues() -> None:
    tails = ("last tenth", "seeds over 8% in it", "seeds behind top sellers")
    header("world", "sales", "policy", "lost", "first 2,000", *tails)
    summaries = []
    for world in ("quirks", "slots", "catalogue", "real"):
        top = case(world, "top-sellers")
        seeds = REAL_SEEDS if world == "real" else CATALOGUE_SEEDS
        (baseline,) = play([top], seeds)
        row(world, "", top.policy, lost(baseline), "", "", "", "")
        summaries.append(summary(top, seeds, baseline))
        for sales, policy in product(
            ("none", "true") if world in ("catalogue", "real") else ("none",), POLICY_SETTINGS
        ):
            each = case(world, policy, sales=sales)
            used = seeds[:10] if (world, sales) == ("real", "none") else seeds
            (runs,) = play([each], used)
            phases = lost(runs), lost(runs, 0, 2_000 / each.customers), lost(runs, 0.9)
            locked_in = sum(one.share_lost(0.9) > 0.08 for one in runs)
            behind = sum(one.regret > other.regret for one, other in zip(runs, baseline, strict=False))
            row(world, sales, policy, *phases, f"{locked_in} of {len(runs)}", behind)
            label = policy if sales == "none" else f"{policy}, recent sales"
            summaries.append({**summary(each, used, runs), "policy": label})
    plot_regret(summaries, results_folder() / "regret.png")


def posted() -> None:
    header("world", "customers a period", "policy", "lost", "last tenth")
    rows = [
        ("quirks", 1_000, POLICY_SETTINGS),
        ("real", 2_000, POLICY_SETTINGS),
        ("weekly-swing", 1_000, POLICY_SETTINGS),
    ]
    for world, period, policies in (*rows, ("quirks", 7_000, ["thompson"])):
        lists = {"pricing": "posted", "price_period_seconds": period, "max_price_change": 0.1}
        seeds = {"weekly-swing": SEEDS[:10], "real": REAL_SEEDS}.get(world, CATALOGUE_SEEDS)
        for policy in policies:
            (runs,) = play([case(world, policy, sales="true" if world == "real" else "none", **lists)], seeds)
            row(world, f"{period:,}", policy, lost(runs), lost(runs, 0.9))


def posted_modes() -> None:
    header("quirks, 1,000 customers a period", "posted", "per_customer")
    for policy in ("thompson", "ucb", "pessimistic"):
        lists = {"price_period_seconds": 1_000, "max_price_change": 0.1}
        cases = [case("quirks", policy, pricing=each, **lists) for each in ("posted", "per_customer")]
        row(policy, *map(lost, play(cases, CATALOGUE_SEEDS[:8])))


def sales_counts() -> None:
    header("catalogue, thompson", "lost", "first 2,000", "last tenth")
    for sales in ("stale", "misleading", "refreshed"):
        (runs,) = play([case("catalogue", "thompson", sales=sales)], CATALOGUE_SEEDS)
        row(sales, lost(runs), lost(runs, 0, 0.1), lost(runs, 0.9))


def ablations() -> None:
    header("thompson", "change", "lost", "added by the change")
    changes = (
        ("quirks", {"item_effects": False}),
        ("quirks", {"item_sensitivities": False}),
        ("real", {"item_sensitivities": False}),
        ("slots", {"position_effects": False}),
        ("brands", {"features": ["x1", "x2", "x3", "x4", "x5"]}),
    )
    for world, change in changes:
        sales, seeds = ("true", REAL_SEEDS) if world == "real" else ("none", CATALOGUE_SEEDS)
        usual, changed = play([case(world, "thompson", sales=sales, **each) for each in ({}, change)], seeds)
        row(world, change, lost(usual), added_loss(changed, usual))


def standard() -> None:
    header("policy", *SHAPES)
    for policy in (*POLICY_SETTINGS, "top-sellers", "random"):
        row(policy, *map(lost, play([case(world, policy) for world in SHAPES])))


def baselines() -> None:
    worlds = ("small", "store", "quirks")
    header("policy", *worlds)
    for policy in ("ucb", "greedy", "explore-then-commit"):
        row(policy, *map(lost, play([case(world, policy) for world in worlds], SEEDS[:10])))


def published() -> None:
    header("world", "policy", *(f"list price {price}" for price in LIST_PRICES))
    for world, policy in product(PUBLISHED, POLICY_SETTINGS):
        results = play([case(world, policy, list_price=price) for price in LIST_PRICES])
        regrets = (SeedSummary.of([each.regret for each in runs]) for runs in results)
        row(world, policy, *("{:,.0f} ± {:.0f} ({:,.0f})".format(*each) for each in regrets))


def growth_exponent(regrets: np.ndarray) -> float:
    """Return the slope of log cumulative regret against log customers, from the regret of equal segments."""
    ends = np.unique(np.geomspace(1, len(regrets), 20).round().astype(int))  # evenly spaced in the logarithm
    return float(np.polyfit(np.log(ends), np.log(np.cumsum(regrets)[ends - 1]), 1)[0])


def long_run() -> None:
    header("1,000,000 customers", "policy", "lost", "last tenth", "exponent", "exponent of each seed")
    figure, axes = panels(2)
    for panel, world, seeds in zip(axes, ("store", "quirks"), (SEEDS[:5], CATALOGUE_SEEDS[:5]), strict=True):
        customers = np.linspace(0, 1_000_000, SEGMENTS + 1)[1:]
        for policy in POLICY_SETTINGS:
            (runs,) = play([case(world, policy, 1_000_000)], seeds)
            regrets = np.array([each.best - each.earned for each in runs])
            exponents = ", ".join(f"{each:.2f}" for each in sorted(map(growth_exponent, regrets)))
            row(
                world,
                policy,
                lost(runs),
                lost(runs, 0.9),
                f"{growth_exponent(regrets.mean(0)):.2f}",
                exponents,
            )
            curve = np.cumsum(regrets.mean(0))
            panel.loglog(customers, curve, label=policy)
        panel.loglog(customers, curve[0] * np.sqrt(customers / customers[0]), "k:", label="exponent ½")
        panel.set(title=world, xlabel="customers", ylabel="mean cumulative regret")
    save(figure, results_folder() / "long-run.png")


def disruptions() -> None:
    header("trouble", "policy", "lost", "lost in the last tenth", "forecast ÷ true revenue, last half")
    rows = [
        (world, {}) for world in ("late-purchases", "new-item", "stock-out", "sensitivity-doubles", "mixture")
    ]
    rows.insert(4, ("sensitivity-doubles", {"half_life": 2_000}))
    cases = [case(world, policy, **settings) for world, settings in rows for policy in POLICY_SETTINGS]
    cases += [case("mixture", "top-sellers"), *_cracker_cases()]
    for each, runs in zip(cases, play(cases, SEEDS[:6]), strict=True):
        bias = np.mean([one.forecast[50:].sum() / one.revenue[50:].sum() for one in runs])
        row(f"{each.world} {each.settings or ''}", each.policy, lost(runs), lost(runs, 0.9), f"{bias:.3f}")


def shifts() -> None:
    header("world", "policy", "lost", "lost in the last tenth")
    for world in ("false-silence", "weekly-swing", "conversion-halves", "churn"):
        cases = [case(world, policy) for policy in POLICY_SETTINGS]
        cases += [] if world == "churn" else [case(world, "thompson", period_effects=False)]
        for each in cases:
            (runs,) = play([each], SEEDS if world == "false-silence" and not each.settings else SEEDS[:10])
            row(world, f"{each.policy} {each.settings or ''}", lost(runs), lost(runs, 0.9))


def _cracker_cases() -> list[Case]:
    path = Path(os.environ.get("PURCHASE_LOGS", "../shared/data")) / "cracker.csv"
    if not path.exists():
        print("(no cracker row: PURCHASE_LOGS does not name a folder with cracker.csv)")
        return []
    history = read_history(Source(path.read_bytes()))
    prices = zip(history.item_ids, history.typical_prices().round().tolist(), strict=True)
    items = [
        Item(id=name, price=price, min_price=0.6 * price, max_price=1.6 * price) for name, price in prices
    ]
    found = build_dataset(history, items, ModelOptions(), max_items=3, price_step=1.0)
    world = partial(fitted_shoppers, found.shelf, fit_dataset(found).posterior)
    return [Case("cracker", world, policy, 20_000) for policy in (*POLICY_SETTINGS, "top-sellers")]


def variants() -> None:
    header("small, prices in steps of 0.25", "lost")
    forms = [(search, width) for search in ("sampled", "exhaustive") for width in ("tight", "itemwise")]
    cases = [case("small", "supcb", price_step=0.25, search=search, width=width) for search, width in forms]
    cases += [case("small", policy, price_step=0.25) for policy in ("thompson", "mcmc")]
    labels = [
        *(f"supcb, {search}, {width}" for search, width in forms),
        "thompson, laplace",
        "thompson, mcmc",
    ]
    for label, runs in zip(labels, play(cases, SEEDS[:6]), strict=True):
        row(label, lost(runs))


def one_sided() -> None:
    policies = (*POLICY_SETTINGS, "ucb")
    header("5,000 customers", *policies)
    for world in ("store", "contextual"):
        for decide in ("assortment", "prices"):
            row(
                f"{world}, {decide} only",
                *map(lost, play([case(world, each, 5_000, decide) for each in policies], SEEDS[:6])),
            )


def vowpal_wabbit() -> None:
    """Run Vowpal Wabbit. It is tuned for each world separately, which Shelfwise is not."""
    header("world", "best options on seeds 0 and 1", "lost")
    for world in SHAPES:
        # Features that differ by customer are too slow for a grid search.
        tuned_on = "store" if world == "contextual" else world
        trials = [
            Case(tuned_on, world_named(tuned_on, 0), "vw", 5_000, vw_options=options) for options in VW_GRID
        ]
        best = VW_GRID[
            int(np.argmin([sum(each.share_lost(0.3) for each in runs) for runs in play(trials, range(2))]))
        ]
        (runs,) = play([Case(world, world_named(world, 0), "vw", 20_000, vw_options=best)], SEEDS[:6])
        row(world, f"`{best}`", lost(runs))


if __name__ == "__main__":
    sections = (
        catalogues,
        posted,
        posted_modes,
        sales_counts,
        ablations,
        standard,
        baselines,
        published,
        shifts,
        disruptions,
        long_run,
        variants,
        one_sided,
        vowpal_wabbit,
    )
    for section in chosen({each.__name__: each for each in sections}, sys.argv[1:]):
        section()
