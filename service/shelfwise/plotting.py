"""Grids of small plots, drawn without a display."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shelfwise.errors import Invalid

FORMATS = (".png", ".svg", ".pdf")


def check_plot_path(path: Path | None) -> None:
    """Refuse a path that cannot be written.

    Call this first, so that a typing error does not waste a long run.
    """
    if path is not None and path.suffix.lower() not in FORMATS:
        raise Invalid(f"--plot {path} must end in {', '.join(FORMATS)}")
    if path is not None and not path.parent.is_dir():
        raise Invalid(f"--plot {path}: the folder {path.parent} does not exist")


def panels(count: int, columns: int = 4) -> tuple[Figure, list[Axes]]:
    """Create a figure with `count` axes in a grid."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(max(3.7 * columns, 5.5), 3.2 * rows + 0.5), layout="constrained", dpi=110)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    """Write the figure, with one legend for all its axes."""
    handles = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(handles), int(figure.get_figwidth() / 1.7))
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=columns, frameon=False)
    figure.savefig(path)
