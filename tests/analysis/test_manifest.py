import numpy as np
import pytest

from moodwave.analysis.eeg_epochs import epochs_of
from moodwave.analysis.feature_table import read_feature_table
from moodwave.analysis.manifest import read_manifest
from moodwave.errors import MoodwaveError
from moodwave.formats import write_edf
from moodwave.simulation.eeg import SimulatedEeg


@pytest.fixture
def table(tmp_path):
    (tmp_path / "eeg").mkdir()
    samples_uv = SimulatedEeg().read(256 * 30).copy()
    samples_uv[:, 256 * 10 : 256 * 12] = np.nan
    write_edf(tmp_path / "eeg" / "a.edf", samples_uv, ("Cz", "F3", "F4"), 256)

    def written(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        return tmp_path / "table.csv"

    return written


def test_a_manifest_from_a_spreadsheet_reads_like_a_plain_one(table):
    text = "My study\n\nPath;Participant;Start (s);Duration_s\neeg\\a.edf;p-001;2,5;20\n"
    [entry] = read_manifest(table(text, "utf-16"))
    assert (entry.path.name, entry.participant, entry.start_s, entry.end_s) == (
        "a.edf",
        "p-001",
        2.5,
        22.5,
    )


def test_epochs_keep_to_the_chosen_part_and_never_span_a_gap(table):
    [entry] = read_manifest(table("path,participant,start_s,end_s\neeg/a.edf,p,2,20\n"))
    assert epochs_of(entry).offset_s.tolist() == [2, 4, 6, 12, 14, 16]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,participant\neeg/a.edf,p", "no column label"),
        ("path,participant,label\n", "lists no recording"),
        ("path,participant,label\neeg/a.edf,,x", "line 2: `participant` is blank"),
        ("path,participant,label\nb.edf,p,x", "line 2: there is no file"),
        ("path,participant,label,start_s\neeg/a.edf,p,x,-1", "line 2: the part must start"),
        ("path,participant,label,start_s\neeg/a.edf,p,x,99", "line 2: .* lasts 30 s"),
        ("path,participant,label,duration_s\neeg/a.edf,p,x,3", "line 2: .* no unbroken 4 s"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_line(table, text, message):
    with pytest.raises(MoodwaveError, match=message):
        epochs_of(read_manifest(table(text), need=("label",))[0])


def test_a_table_of_features_keeps_blanks_unknown_and_says_what_it_skips(table):
    text = "participant,label,day,note,sleep.asleep_h\np,a,46082,ill,7.5\nq,b,46083,,\n"
    examples, _, warnings = read_feature_table(table(text))
    assert examples.names == ("sleep_asleep_h",)
    np.testing.assert_array_equal(examples.features, [[7.5], [np.nan]])
    assert "day, note" in warnings[0]
    with pytest.raises(MoodwaveError, match="line 4, column x: '3o' is not a number"):
        read_feature_table(table("participant,label,x\np,a,1\nq,b,2\nr,b,3o\n"))
