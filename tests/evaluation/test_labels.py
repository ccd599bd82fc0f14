import numpy as np
import pytest
from msgspec.structs import astuple
from sklearn import metrics
from sklearn.linear_model import Ridge

from benchmarks.labels import TARGETS, read
from moodwave.analysis.labelled import ExampleOptions
from moodwave.errors import MoodwaveError
from moodwave.evaluation.duplicates import fingerprint, identical_pairs
from moodwave.evaluation.examples import examples_of, table_examples
from moodwave.evaluation.fitting import CLASSIFIERS, train
from moodwave.evaluation.intervals import bootstrap, wilson
from moodwave.evaluation.labels import chance_level, evaluate, shuffle_labels
from moodwave.evaluation.scores import score
from moodwave.evaluation.splits import folds_of
from moodwave.evaluation.stacking import PENALTIES, ridge_path
from moodwave.models import load_model, save_model
from moodwave.simulation.eeg import SimulatedEeg

EMOTIONS = ["disgust", "happy", "surprise", "fear", "neutral"]


def emotions():
    random = np.random.default_rng(0)
    blocks = [random.normal(0, 0.2, (6, 5)) + np.eye(5)[row % 5] for row in range(20)]
    return examples_of(list("abcde"), blocks, EMOTIONS * 4, np.repeat(list("pqrs"), 5))


def unrelated(people=24):
    """Each person is unmistakable, and their label has nothing to do with them."""
    random = np.random.default_rng(1)
    blocks = [random.normal(size=12) + random.normal(0, 0.05, (8, 12)) for _ in range(people)]
    names = [f"{family}:{n}" for family in "xy" for n in range(6)]
    return examples_of(names, blocks, ["a", "b"] * (people // 2), list(map(str, range(people))))


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_each_classifier_learns_five_labels_and_survives_its_file(classifier, tmp_path):
    examples = emotions()
    model = train(examples.take(examples.people != "s"), classifier)
    save_model(model, tmp_path / "m.json")
    unseen = examples.take(examples.people == "s")
    chances = load_model(tmp_path / "m.json").predict(unseen.features)
    np.testing.assert_allclose(chances, model.predict(unseen.features))
    assert score(unseen.labels, chances).balanced_accuracy > 0.9


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_unknown_and_constant_features_and_a_rare_label_do_no_harm(classifier):
    labels = ["rare"] * 3 + ["usual"] * 20
    telling = np.where(np.array(labels) == "rare", 3, 0) + np.linspace(0, 0.5, 23)
    features = np.stack([telling, np.full(23, 0.1), np.full(23, np.nan)], axis=1)
    model = train(table_examples("abc", features, labels, list(map(str, range(23)))), classifier)
    assert model.predict_named({"a": 3, "b": 50, "c": 1})["rare"] > 0.5
    assert model.predict_named({"a": 0.3, "b": 0.1})["rare"] < 0.5


def test_shuffled_epochs_leak_and_held_out_people_do_not():
    assert evaluate(unrelated(), "knn", "shuffled").scores.balanced_accuracy == 1
    assert evaluate(unrelated(), "knn", folds=4).scores.balanced_accuracy < 0.75


def test_the_default_is_at_chance_on_shuffled_labels():
    chance = chance_level(evaluate(unrelated(), "stacked", folds=4), 12)
    assert chance.mean.auc == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("folds", [None, 2, 5])
def test_no_person_is_on_both_sides(folds):
    examples = unrelated()
    fold_of = folds_of(examples, "people", folds)
    assert len(set(zip(examples.people, fold_of, strict=True))) == 24
    assert fold_of.max() + 1 == (folds or 24)


def test_a_label_that_one_person_has_cannot_be_held_out():
    with pytest.raises(MoodwaveError, match="only one participant has the label 'b'"):
        evaluate(table_examples("x", np.eye(3)[:, :1], list("aab"), list("pqr")))


def test_one_person_under_two_spellings_is_refused():
    with pytest.raises(MoodwaveError, match="'p' and 'P' differ only in case"):
        table_examples("x", np.eye(2)[:, :1], list("ab"), list("pP"))


def test_shuffling_keeps_the_design():
    for examples in (emotions(), unrelated()):
        shuffled = shuffle_labels(examples, np.random.default_rng(0))
        assert (shuffled.labels != examples.labels).any()
        assert sorted(shuffled.labels) == sorted(examples.labels)
        pairs = [set(zip(e.people, e.labels, strict=True)) for e in (examples, shuffled)]
        assert len(pairs[0]) == len(pairs[1])


@pytest.mark.parametrize("width", [3, 60])
def test_the_shortcut_for_leaving_out_matches_refitting(width):
    random = np.random.default_rng(0)
    features, targets = random.normal(size=(40, width)), random.normal(size=(40, 2))
    weights, owners = random.uniform(0.5, 2, 40), np.arange(40) % 5
    member = ridge_path(features, targets, weights, owners)[0]
    ridge, held = Ridge(PENALTIES[0] * features.size), owners == 2
    np.testing.assert_allclose(member.layer.weights.T, ridge.fit(features, targets, weights).coef_)
    ridge.fit(features[~held], targets[~held], weights[~held])
    np.testing.assert_allclose(member.held_out[held], ridge.predict(features[held]))


def test_the_scores_match_scikit_learn():
    random = np.random.default_rng(0)
    labels, chances = random.integers(3, size=50), random.multinomial(8, [0.5, 0.3, 0.2], 50) / 8
    assert astuple(score(labels, chances)) == pytest.approx(
        (
            metrics.balanced_accuracy_score(labels, chances.argmax(axis=1)),
            metrics.roc_auc_score(labels, chances, multi_class="ovr"),
            metrics.matthews_corrcoef(labels, chances.argmax(axis=1)),
        )
    )


def test_intervals_count_people_rather_than_rows():
    assert wilson(8, 10) == pytest.approx((0.490, 0.943), abs=1e-3)
    values = np.repeat(np.arange(10.0), 30)
    low, high = bootstrap(lambda rows: values[rows].mean(), values)
    assert high - low == pytest.approx(2 * 1.96 * values.std() / np.sqrt(10), rel=0.1)
    assert bootstrap(lambda rows: 1.0, np.zeros(5)) is None


def test_a_copy_is_found_when_cut_scaled_and_reordered_and_nothing_else_is():
    first, second = (SimulatedEeg(seed=seed).read(256 * 20) for seed in (0, 1))
    hum = np.sin(2 * np.pi * 50 * np.arange(5120) / 256)[None]
    flat = np.zeros((1, 5120))
    signals = [first, second, 2 * first[::-1, 777:3500] + 8, flat, flat, hum + second[:1] / 3]
    assert identical_pairs([fingerprint(signal) for signal in signals]) == [(0, 2)]


@pytest.mark.parametrize("manifest", TARGETS)
def test_the_public_recordings_reach_their_targets(data, manifest):
    channels, metric, target = TARGETS[manifest]
    assert (
        getattr(evaluate(read(manifest, ExampleOptions(channels=channels))).scores, metric)
        >= target
    )
