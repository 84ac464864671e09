"""Plotting the recommended offer's value against each of its prices."""

import warnings
from pathlib import Path

from shelfwise.offline.recommending import Recommendation
from shelfwise.plotting import panels, save

_MAX_PANELS = 12


def plot_prices(recommendation: Recommendation, objective: str, path: Path) -> None:
    """Draw a panel for each item of the pessimistic offer."""
    rows, chosen = recommendation.offers["pessimistic"]
    figure, axes = panels(max(1, min(len(rows), _MAX_PANELS)))
    for slot, (panel, row) in enumerate(zip(axes, rows, strict=False)):
        prices, (lower, expected, upper) = recommendation.price_curve(slot)
        panel.fill_between(prices, lower, upper, alpha=0.2, label="band")
        panel.plot(prices, expected, label="estimate")
        panel.axvline(chosen[slot], color="C3", linestyle="--", label="recommended")
        logged = recommendation.logged_prices(recommendation.item_id(row))
        logged = logged[(logged >= prices[0]) & (logged <= prices[-1])][:2_000]
        along_axis = panel.get_xaxis_transform()
        panel.plot(logged, [0.03] * len(logged), "k|", alpha=0.3, transform=along_axis, label="logged prices")
        panel.set_title(recommendation.item_id(row), parse_math=False)
        panel.set(xlabel="price", ylabel=f"{objective} per visit")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks
        save(figure, path)
