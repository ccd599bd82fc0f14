"""The look that all plots share. Nothing here needs a display."""

import io
from pathlib import Path

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from moodwave.errors import MoodwaveError

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
GREY = "#8a8f98"


def new_figure(width_in: float = 7, height_in: float = 4) -> Figure:
    matplotlib.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "font.size": 9,
            "legend.frameon": False,
            "lines.linewidth": 1.2,
            "svg.hashsalt": "moodwave",
            "text.parse_math": False,  # a label from a file stays text
        }
    )
    return Figure(figsize=(width_in, height_in), layout="constrained")


def make_logarithmic(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers, since mathematical text is off."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def save_figure(figure: Figure, path: Path) -> None:
    """Write a plot in the format that the path's suffix names, such as .png, .svg or .pdf."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        raise MoodwaveError(f"cannot write the plot {path}: {error}") from None


def png_of(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    return image.getvalue()
