"""Plotting cumulative regret against customers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shelfwise.plotting import panels, save


def plot_regret(summaries: Sequence[dict[str, Any]], path: Path) -> None:
    """Draw a panel for each world, with a line for each policy."""
    worlds = list(dict.fromkeys(each["world"] for each in summaries))
    policies = sorted({each["policy"] for each in summaries})
    figure, axes = panels(len(worlds))
    for each in summaries:
        panel = axes[worlds.index(each["world"])]
        curve = each["regret_curve"]
        customers = np.linspace(0, each["customers"], len(curve) + 1)[1:]
        panel.plot(customers, curve, label=each["policy"], color=f"C{policies.index(each['policy'])}")
        panel.set(xlabel="customers", ylabel="mean cumulative regret", yscale="log")
        panel.set_title(each["world"], parse_math=False)
    save(figure, path)
