from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_curve

from moodwave import MoodwaveError
from moodwave.eeg.identity import METHODS, Method
from moodwave.evaluation.identity import RecordingFeatures, evaluate_identity
from moodwave.evaluation.identity_rates import equal_error_rate

SPECTRAL = METHODS["spectral"]


def recordings(people=6, apart=1.0):
    random = np.random.default_rng(0)
    return [
        RecordingFeatures(f"p-{n:03}", role, centre + random.normal(0, 0.5, (16, 25)), 86400.0 * n)
        for n, centre in enumerate(random.normal(0, apart, (people, 25)))
        for role in ("enrol", "probe")
    ]


def test_the_equal_error_rate_agrees_with_scikit_learns_roc():
    genuine = np.arange(500) < 100
    scores = np.random.default_rng(0).normal(2 * genuine)
    admitted, accepted, _ = roc_curve(genuine, scores, drop_intermediate=False)
    closest = np.argmin(abs(1 - accepted - admitted))
    assert equal_error_rate(scores, genuine) == pytest.approx(admitted[closest], abs=0.002)


def test_an_attempt_that_cannot_be_scored_is_a_miss_at_every_threshold():
    scores = np.array([-np.inf, 9, 9, 9, 1, 2, 3, 4])
    assert equal_error_rate(scores, np.arange(8) < 4) == 0.25


def test_distinct_people_score_perfectly_and_alike_ones_at_chance():
    distinct = evaluate_identity(recordings(16), SPECTRAL).scores
    assert (distinct.rank1, distinct.eer, distinct.open_set_eer) == (1, 0, 0)
    assert distinct.clients["accepted"] == 1
    assert [acceptance.recordings for acceptance in distinct.acceptance_over_time] == [1, 2, 11, 2]
    alike = evaluate_identity(recordings(16, apart=0), SPECTRAL).scores
    assert alike.rank1 < 0.3
    assert 0.35 < alike.eer < 0.65 < alike.open_set_eer


def test_only_the_enrolment_of_the_clients_is_ever_fitted():
    given, fitted = recordings(), []

    def spy(people):
        fitted.append(people)
        return SPECTRAL.fit(people)

    attempts = evaluate_identity(given, Method("spy", "", spy)).attempts
    enrolments = {recording.vectors.tobytes() for recording in given if recording.role == "enrol"}
    assert [len(cohort) for cohort in fitted] == [6] + [3] * 10
    assert all(vectors.tobytes() in enrolments for people in fitted for vectors in people)
    assert len(attempts) == 10 * (3 + 3 * 3)


@pytest.mark.parametrize("row", [0, 1], ids=["enrolment", "probe"])
def test_a_person_without_usable_eeg_is_a_miss_and_not_left_out(row):
    given = recordings()
    given[row] = replace(given[row], vectors=np.empty((0, 25)))
    scores = evaluate_identity(given, SPECTRAL).scores
    assert (scores.people, scores.rank1, scores.without_usable_eeg) == (6, 5 / 6, ["p-000"])


def test_one_person_has_no_error_rate_until_there_is_an_outsider():
    alone = evaluate_identity(recordings(1), SPECTRAL).scores
    assert (alone.rank1, alone.eer, list(alone.reasons)) == (1, None, ["eer"])
    one, own, _, outsider = recordings(2)
    assert evaluate_identity([one, own, outsider], SPECTRAL).scores.eer == 0


def test_too_few_people_are_refused_with_the_cause():
    with pytest.raises(MoodwaveError, match="nobody has both"):
        evaluate_identity(recordings()[::2], SPECTRAL)
    with pytest.raises(MoodwaveError, match="too few people"):
        evaluate_identity(recordings(3), METHODS["knn"])
