"""The plots of `evaluate labels`."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from moodwave.analysis.figures import GREY, new_figure
from moodwave.evaluation.labels import Evaluation


def label_figure(evaluation: Evaluation) -> Figure:
    figure = new_figure(9, 4.2)
    left, right = figure.subplots(1, 2)
    _confusion(left, evaluation)
    _roc(right, evaluation)
    held_out = "people" if evaluation.split == "people" else f"{evaluation.split} (optimistic)"
    figure.suptitle(f"One decision per row. Split: {held_out}")
    return figure


def _confusion(axes: Axes, evaluation: Evaluation) -> None:
    counts, names = evaluation.confusion, evaluation.examples.label_names
    shares = counts / counts.sum(axis=1, keepdims=True)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for true, row in enumerate(shares):
        for given, share in enumerate(row):
            colour = "white" if share > 0.6 else "black"
            text = f"{counts[true, given]}\n{share:.0%}"
            axes.text(given, true, text, ha="center", va="center", color=colour)
    axes.set_xticks(range(len(names)), names, rotation=30 if len(names) > 4 else 0)
    axes.set_yticks(range(len(names)), names)
    axes.spines[:].set_visible(False)
    title = f"Balanced accuracy {evaluation.scores.balanced_accuracy:.2f}"
    axes.set(xlabel="Predicted", ylabel="True", title=title)


def _roc(axes: Axes, evaluation: Evaluation) -> None:
    names = evaluation.examples.label_names
    shown = names[:1] if len(names) == 2 else names
    curves = [
        axes.plot(*roc_curve(evaluation.labels == at, evaluation.chances[:, at])[:2])[0]
        for at in range(len(shown))
    ]
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    axes.legend(curves, shown, loc="lower right")
    axes.set(xlabel="False positive rate", ylabel="True positive rate", aspect="equal")
    axes.set_title(f"AUC {evaluation.scores.auc:.2f}")
