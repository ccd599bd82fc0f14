"""How well a method identifies people: one decision for each, from all their probe recordings.

Rank-1 enrols everyone. The error rates enrol a random half, ten times, and pool each client's own
score and every outsider's score for each client. Nothing is fitted to a probe or an outsider.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from moodwave.eeg.identity import Method
from moodwave.errors import MoodwaveError
from moodwave.evaluation.identity_rates import equal_error_interval, equal_error_rate
from moodwave.evaluation.identity_trials import FEWEST_EPOCHS, Attempt, Enrolment, best_of
from moodwave.evaluation.intervals import Interval, wilson
from moodwave.events import Array
from moodwave.events.identity import Verdict

DRAWS = 10
_DAY_S = 86400
_SPANS_S = {
    "under 10 minutes": 600,
    "under 12 hours": _DAY_S / 2,
    "under 3 days": 3 * _DAY_S,
    "under 2 weeks": 14 * _DAY_S,
    "under 3 months": 91 * _DAY_S,
    "later": np.inf,
}


@dataclass(frozen=True)
class RecordingFeatures:
    """One recording, as a vector for each usable epoch."""

    participant: str
    role: Literal["enrol", "probe"]
    vectors: Array
    since_enrolment_s: float | None = None


@dataclass(frozen=True)
class Acceptance:
    since_enrolment: str
    recordings: int
    accepted: float
    interval: Interval


@dataclass(frozen=True)
class PersonScores:
    named: str | None
    """The best match when everyone is enrolled; None without usable EEG."""
    accepted: float | None
    """The share of their own attempts accepted, in the draws that enrolled them."""
    impersonated: float | None
    """The share of outsiders' attempts to pass as them that were accepted."""


@dataclass(frozen=True, kw_only=True)
class IdentityScores:
    """Intervals are 95%. Whatever could not be measured is None, with an entry in `reasons`."""

    algorithm: str
    people: int
    rank1: float
    rank1_interval: Interval
    eer: float | None
    eer_interval: Interval | None
    open_set_eer: float | None
    open_set_eer_interval: Interval | None
    false_accept_rate: float
    threshold: float | None
    """The mean over the draws."""
    clients: dict[str, float] | None
    outsiders: dict[str, float] | None
    """Both give the share of each verdict, and of `ever_accepted` as the evidence came in."""
    acceptance_over_time: list[Acceptance]
    per_person: dict[str, PersonScores]
    without_usable_eeg: list[str]
    reasons: dict[str, str]


@dataclass(frozen=True)
class IdentityEvaluation:
    scores: IdentityScores
    attempts: list[Attempt]


def evaluate_identity(
    recordings: Sequence[RecordingFeatures],
    method: Method,
    false_accept_rate: float = 0.05,
    seed: int = 0,
    track: Callable[[list[list[str]]], Iterable[list[str]]] = iter,
) -> IdentityEvaluation:
    """Someone with probes only is always an outsider. Unusable EEG counts as a miss."""
    enrol, probes = pooled(recordings, "enrol"), pooled(recordings, "probe")
    tested = [who for who in enrol if who in probes]
    if not tested:
        raise MoodwaveError("nobody has both an `enrol` and a `probe` recording")
    everyone = Enrolment(method, enrol, false_accept_rate)
    best = {who: best_of(list(everyone.attempts(who, probes[who]))) for who in tested}
    named = {
        who: attempt.claimed if attempt.score > -np.inf else None for who, attempt in best.items()
    }
    right = sum(named[who] == who for who in tested)

    thresholds = []
    attempts: list[Attempt] = []
    open_set: list[Attempt] = []
    for half in track(random_halves(list(enrol), seed)):
        clients = Enrolment(method, {who: enrol[who] for who in half}, false_accept_rate)
        thresholds += [clients.matcher.threshold(false_accept_rate)] if clients.matcher else []
        for who, probe in probes.items():
            tried = list(clients.attempts(who, probe))
            attempts += [attempt for attempt in tried if who not in half or attempt.claimed == who]
            top = best_of(tried)
            misnamed = who in half and top.claimed != who
            open_set.append(top._replace(claimed=who, score=-np.inf) if misnamed else top)

    own = [attempt for attempt in attempts if attempt.probed == attempt.claimed]
    others = [attempt for attempt in attempts if attempt.probed != attempt.claimed]
    judged = len(thresholds) == DRAWS
    over_time = _over_time(recordings, everyone) if everyone.matcher else []
    eer, eer_interval = _equal_error(attempts)
    open_set_eer, open_set_eer_interval = _equal_error(open_set)
    reasons = {
        "eer": eer is None and "it needs both clients and outsiders with probes",
        "threshold": not judged and "too few are enrolled at a time to calibrate this method",
        "acceptance_over_time": not over_time and "no probe has a verdict and a known time",
    }
    scores = IdentityScores(
        algorithm=method.algorithm,
        people=len(tested),
        rank1=right / len(tested),
        rank1_interval=wilson(right, len(tested)),
        eer=eer,
        eer_interval=eer_interval,
        open_set_eer=open_set_eer,
        open_set_eer_interval=open_set_eer_interval,
        false_accept_rate=false_accept_rate,
        threshold=float(np.mean(thresholds)) if judged else None,
        clients=_verdict_shares(own) if judged else None,
        outsiders=_verdict_shares(others) if judged else None,
        acceptance_over_time=over_time,
        per_person={
            who: PersonScores(
                named[who], *(_accepted(who, group) if judged else None for group in (own, others))
            )
            for who in tested
        },
        without_usable_eeg=sorted(
            {who for who in enrol if len(enrol[who]) < FEWEST_EPOCHS}
            | {who for who in probes if not len(probes[who])}
        ),
        reasons={name: reason for name, reason in reasons.items() if reason},
    )
    return IdentityEvaluation(scores, attempts)


def random_halves(people: Sequence[str], seed: int) -> list[list[str]]:
    random, size = np.random.default_rng(seed), max(len(people) // 2, 1)
    return [random.permutation(sorted(people))[:size].tolist() for _ in range(DRAWS)]


def pooled(recordings: Sequence[RecordingFeatures], role: str) -> dict[str, Array]:
    """Each person's epoch vectors in one role."""
    grouped: dict[str, list[Array]] = {}
    for recording in recordings:
        if recording.role == role:
            grouped.setdefault(recording.participant, []).append(recording.vectors)
    return {who: np.concatenate(grouped[who]) for who in sorted(grouped)}


def _equal_error(attempts: Sequence[Attempt]) -> tuple[float | None, Interval | None]:
    probed, claimed, scores = (np.array([attempt[at] for attempt in attempts]) for at in range(3))
    rate = equal_error_rate(scores, probed == claimed)
    if np.isnan(rate):
        return None, None
    return rate, equal_error_interval(scores, probed == claimed, probed)


def _verdict_shares(attempts: Sequence[Attempt]) -> dict[str, float] | None:
    if not attempts:
        return None
    counts = Counter[str](attempt.verdict for attempt in attempts)
    counts["ever_accepted"] = sum(attempt.accepted_after < np.inf for attempt in attempts)
    return {name: counts[name] / len(attempts) for name in (*get_args(Verdict), "ever_accepted")}


def _accepted(claimed: str, attempts: Sequence[Attempt]) -> float | None:
    shares = _verdict_shares([attempt for attempt in attempts if attempt.claimed == claimed])
    return shares["accepted"] if shares else None


def _over_time(recordings: Sequence[RecordingFeatures], everyone: Enrolment) -> list[Acceptance]:
    """Here each probe recording is judged on its own."""
    outcomes: dict[str, list[bool]] = {span: [] for span in _SPANS_S}
    for recording in recordings:
        who, since_s = recording.participant, recording.since_enrolment_s
        if recording.role == "probe" and since_s is not None and who in everyone.people:
            verdict = everyone.verdict(
                who, everyone.scores(recording.vectors)[who], len(recording.vectors)
            )
            span = next(span for span, limit_s in _SPANS_S.items() if since_s < limit_s)
            outcomes[span].append(verdict == "accepted")
    return [
        Acceptance(
            span, len(accepted), sum(accepted) / len(accepted), wilson(sum(accepted), len(accepted))
        )
        for span, accepted in outcomes.items()
        if accepted
    ]
