"""An identity evaluation in four panels, drawn on a figure that the caller saves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from moodwave.eeg.bands import EPOCH_S, HOP_S
from moodwave.evaluation.identity import IdentityEvaluation, IdentityScores
from moodwave.evaluation.identity_rates import accepted_share
from moodwave.evaluation.identity_trials import Attempt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELLED = 40
_SHARES = (-0.02, 1.02)


def draw_identity(figure: "Figure", evaluation: IdentityEvaluation, colours: Sequence[str]) -> None:
    scores = evaluation.scores
    own = [attempt for attempt in evaluation.attempts if attempt.probed == attempt.claimed]
    others = [attempt for attempt in evaluation.attempts if attempt.probed != attempt.claimed]
    (rates, evidence), (time, confusion) = figure.subplots(2, 2)
    figure.suptitle(f"Identification of {scores.people} people by {scores.algorithm}")
    _against_threshold(rates, own, others, scores, colours)
    _against_evidence(evidence, own, others, scores, colours)
    _against_time(time, scores, colours[0])
    _confusion(confusion, scores)


def _against_threshold(
    axes: "Axes",
    own: list[Attempt],
    others: list[Attempt],
    scores: IdentityScores,
    colours: Sequence[str],
) -> None:
    axes.set(title="Rates against the threshold", xlabel="Threshold", ylabel="Share", ylim=_SHARES)
    if scores.eer is None:
        _explain(axes, scores.reasons["eer"])
        return
    clients, outsiders = (np.array([attempt.score for attempt in group]) for group in (own, others))
    thresholds = np.unique([attempt.score for attempt in own + others if attempt.score > -np.inf])
    accepted, admitted = (
        accepted_share(group_scores, thresholds) for group_scores in (clients, outsiders)
    )
    axes.step(thresholds, accepted, color=colours[0], label="Clients accepted (TAR)")
    axes.step(thresholds, 1 - admitted, color=colours[1], label="Outsiders refused (TRR)")
    if scores.threshold is not None:
        label = f"Set for {scores.false_accept_rate * 100:g}% false accepts"
        axes.axvline(scores.threshold, color="grey", linestyle="--", label=label)
    axes.set_title(f"Rates against the threshold (EER {scores.eer:.3f})")
    axes.legend(loc="upper right", bbox_to_anchor=(1, 0.93))


def _against_evidence(
    axes: "Axes",
    own: list[Attempt],
    others: list[Attempt],
    scores: IdentityScores,
    colours: Sequence[str],
) -> None:
    axes.set(title="Acceptance as evidence accumulates", xlabel="Usable EEG (s)", ylim=_SHARES)
    axes.set(ylabel="Share accepted by then")
    if scores.threshold is None:
        _explain(axes, scores.reasons["threshold"])
        return
    longest = max(
        (attempt.accepted_after for attempt in own + others if attempt.accepted_after < np.inf),
        default=5,
    )
    epochs = np.arange(1, longest + 3)
    for group, label, colour in zip((own, others), ("Clients", "Outsiders"), colours, strict=False):
        if group:
            after = np.sort([attempt.accepted_after for attempt in group])
            share = np.searchsorted(after, epochs, side="right") / len(after)
            seconds = EPOCH_S + HOP_S * (epochs - 1)
            axes.step(seconds, share, where="post", color=colour, label=label)
    axes.legend(loc="center right")


def _against_time(axes: "Axes", scores: IdentityScores, colour: str) -> None:
    axes.set(title="Acceptance against time since enrolment", ylim=_SHARES)
    axes.set(ylabel="Share of own recordings accepted, 95% interval")
    spans = scores.acceptance_over_time
    if not spans:
        _explain(axes, scores.reasons["acceptance_over_time"])
        return
    shares = np.array([span.accepted for span in spans])
    reach = np.abs(np.array([span.interval for span in spans]).T - shares)
    axes.errorbar(range(len(spans)), shares, reach, fmt="o-", capsize=4, color=colour)
    labels = [
        f"{span.since_enrolment.replace(' ', chr(10), 1)}\nn = {span.recordings}" for span in spans
    ]
    axes.set_xticks(range(len(spans)), labels)
    axes.set_xlim(-0.5, len(spans) - 0.5)


def _confusion(axes: "Axes", scores: IdentityScores) -> None:
    named = {who: person.named for who, person in scores.per_person.items()}
    people = sorted({*named, *filter(None, named.values())})
    matrix = [[(named.get(who) == to) * (1 + (who != to)) for to in people] for who in people]
    axes.imshow(np.array([[1, 1, 1], [0.2, 0.2, 0.2], [0.84, 0.15, 0.16]])[matrix])
    axes.set(title=f"Who was named (rank-1 {scores.rank1:.2f})", xlabel="Named", ylabel="Wearer")
    axes.grid(visible=False)
    shown = [who[:16] for who in people] if len(people) <= _MOST_LABELLED else []
    axes.set_xticks(range(len(shown)), shown, rotation=90, fontsize=7)
    axes.set_yticks(range(len(shown)), shown, fontsize=7)


def _explain(axes: "Axes", reason: str) -> None:
    axes.set_xticks([])
    axes.text(0.5, 0.5, f"Not measured:\n{reason}", ha="center", transform=axes.transAxes)
