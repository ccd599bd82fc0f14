import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.errors import MoodwaveError
from moodwave.models import load_model, save_model

VERSION_1 = {
    "format": "moodwave-model",
    "version": 1,
    "method": "logistic",
    "labels": ["low", "high"],
    "features": ["a", "b", "c"],
    "scaling": {"centre": [1, 0, 0], "scale": [2, 1, 1]},
    "classifier": {
        "kind": "layers",
        "layers": [{"weights": [[0, 1], [0, 0], [0, 0]], "bias": [0, 0]}],
    },
}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.json"

    def written(content):
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return load_model(path)

    return written


def test_a_version_1_file_predicts_and_explains(load, tmp_path):
    model, values = load(VERSION_1), {"a": 3, "b": 7, "c": None}
    high = 1 / (1 + np.exp(-1))
    assert model.predict_named(values) == pytest.approx({"low": 1 - high, "high": high})
    assert model.influence(values, "high") == pytest.approx({"a": high - 0.5, "b": 0})
    assert model.predict_named({"a": 3}) is None
    save_model(model, tmp_path / "copy.json")
    assert load_model(tmp_path / "copy.json").identifier() == model.identifier()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps({}), "not a model"),
        (b"", "not a model"),
        (VERSION_1 | {"version": 2}, "version 2"),
        (VERSION_1 | {"labels": ["a", "b", "c"]}, "does not lead"),
        (VERSION_1 | {"scaling": {"centre": [0, 0, 0], "scale": [0, 1, 1]}}, "above zero"),
        (VERSION_1 | {"source": "eeg"}, "goes with"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(load, content, message):
    with pytest.raises(MoodwaveError, match=message):
        load(content)


ANYTHING = st.recursive(st.none() | st.integers() | st.floats() | st.text(max_size=2), st.lists)


@given(ANYTHING, ANYTHING, st.integers(-1, 3))
def test_whatever_loads_can_predict(load, points, votes, k):
    classifier = {"kind": "neighbours", "k": k, "points": points, "votes": votes}
    try:
        model = load(VERSION_1 | {"classifier": classifier})
    except MoodwaveError:
        return
    assert model.predict(np.zeros((1, 3))).sum() == pytest.approx(1)
