"""Pessimistic against plug-in offers, from logs with narrow coverage: python -m loadtest.studies.pessimism"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from loadtest.tables import header, results_folder, row
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.likelihood import Sample
from shelfwise.files.histories.reading import read_history
from shelfwise.files.tables.options import Source
from shelfwise.learning.fit_problem import FitData, FitProblem
from shelfwise.model.posterior import Posterior
from shelfwise.offline.dataset import ModelOptions, build_dataset
from shelfwise.offline.fitting import fit_dataset
from shelfwise.offline.recommending import Recommendation
from shelfwise.plotting import panels, save
from shelfwise.simulation.http_shoppers import browse
from shelfwise.simulation.standard_worlds import SHAPES, draw_shop
from shelfwise.simulation.world import Visit, visit

SIZES = (250, 1_000, 4_000, 16_000)


class Trial(NamedTuple):
    pessimistic_loss: float
    plug_in_loss: float
    flat_plug_in_loss: float  # with the prior ten times as wide, which is nearly the plain MLE
    bound_held: bool


def narrow_log(typical_visit: Visit, covered: np.ndarray, customers: int, rng: np.random.Generator) -> bytes:
    """Each customer sees five of the covered items, within 10% of list price."""
    rows = covered[rng.random((customers, len(covered))).argsort(axis=1)[:, :5]]
    prices = (typical_visit.shelf.table[LIST_PRICE, rows] * rng.uniform(0.9, 1.1, rows.shape)).round(2)
    utilities = np.pad(
        typical_visit.demand.base_utility[rows] - typical_visit.demand.sensitivity[rows] * prices,
        ((0, 0), (0, 1)),
    )
    picks = (utilities + rng.gumbel(size=utilities.shape)).argmax(axis=1)
    columns = {
        "decision_id": np.repeat(np.arange(customers), 5),
        "item_id": pl.Series(typical_visit.shelf.ids).gather(rows.ravel()),
        "price": prices.ravel(),
        "chosen": (picks[:, None] == np.arange(5)).ravel().astype(int),
    }
    return pl.DataFrame(columns).write_csv().encode()


def trial(seed: int, customers: int, covers_the_best: bool) -> Trial:
    """The log shows 8 of the `store` world's 100 items: at random, or including the best 5."""
    rng = np.random.default_rng(seed)
    drawn = draw_shop(SHAPES["store"], rng, {})
    typical_visit = visit(drawn.shelf(), drawn.truth)
    covered = rng.permutation(100)
    if covers_the_best:
        covered = np.array(list(dict.fromkeys([*typical_visit.best_offer.rows, *covered])))
    history = read_history(Source(narrow_log(typical_visit, covered[:8], customers, rng)))
    options = ModelOptions(None, drawn.settings.features, item_effects=False, price_scale="relative")
    found = build_dataset(history, drawn.items, options, max_items=5, objective="profit")
    recommendation = Recommendation(found, fit_dataset(found).posterior)
    cautious, plug_in = (recommendation.proposal(name) for name in ("pessimistic", "plug_in"))
    problem = FitProblem(found.shelf, FitData(found.rows, Sample.whole(found.rows.choices)))
    wide = replace(
        Posterior.empty(), prior_scales={group: 10.0 for group in problem.prior.groups.tolist() if group >= 0}
    )
    flat = Recommendation(found, problem.fit(wide, 1e-2)).proposal("plug_in")
    earned = [browse(typical_visit, proposal.offers, 0.0)[1] for proposal in (cautious, plug_in, flat)]
    return Trial(*(1 - each / typical_visit.best for each in earned), earned[0] >= cautious.lower_bound)


def main() -> None:
    figure, axes = panels(2)
    header(
        "the log's 8 items",
        "customers",
        "pessimistic lost",
        "plug-in lost",
        "difference",
        "plug-in, flat prior",
        "bound held",
    )
    for panel, (title, covers) in zip(
        axes, (("include the best 5", True), ("are random", False)), strict=True
    ):
        results = np.array([[trial(seed, size, covers) for seed in range(1_000, 1_200)] for size in SIZES])
        for size, (cautious, plug_in, flat, held) in zip(SIZES, results.transpose(0, 2, 1), strict=True):
            gain = (plug_in - cautious).mean()
            margin = 1.96 * (plug_in - cautious).std() / np.sqrt(len(held))
            losses = f"{cautious.mean():.1%}", f"{plug_in.mean():.1%}", f"{gain:.1%} ± {margin:.1%}"
            row(title, f"{size:,}", *losses, f"{flat.mean():.1%}", f"{held.mean():.1%}")
        for column, label in enumerate(("pessimistic", "plug-in", "plug-in, flat prior")):
            panel.plot(SIZES, 100 * results[:, :, column].mean(axis=1), marker="o", label=label)
        panel.set(
            title=f"The 8 logged items {title}",
            xscale="log",
            xlabel="logged customers",
            ylabel="% of best profit lost",
        )
        panel.set_ylim(bottom=0)
    save(figure, results_folder() / "pessimism.png")


if __name__ == "__main__":
    main()
