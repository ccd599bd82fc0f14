"""EEGLAB, MATLAB and FIF files, folders and zips."""

import gc
import gzip
import io
import sys
import warnings
from pathlib import Path
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZipFile

import numpy as np
import pytest

from moodwave.errors import MoodwaveError
from moodwave.formats import open_recording, write_edf
from moodwave.formats.decimation import decimated
from moodwave.formats.readers import formats_table
from tests.formats.exports import EXPORTS, VHDR, brain, matlab, matlab_7_3, zipped

X = brain(3, 1000)
LABELS = ["F3", "F4", "Cz"]
CELLS = np.array(LABELS, object)
SET = {"srate": 200.0, "nbchan": 3, "pnts": 1000, "trials": 1, "data": X}
SET["chanlocs"] = np.array([(label, "EEG") for label in LABELS], [("labels", "O"), ("type", "O")])
CSV = EXPORTS["seconds"].text.encode()


def assert_holds_x(recording):
    stream = recording.stream("eeg")
    assert (stream.channels, stream.rate_hz) == (tuple(LABELS), 200)
    np.testing.assert_allclose(stream.read(), X, atol=0.01)


@pytest.mark.parametrize(
    "variables",
    [
        SET,
        {"EEG": SET},
        {"data": {"label": CELLS, "time": np.arange(1000) / 200, "trial": X}},
        {"signal": X.T, "Fs": 200, "names": CELLS},
        {"run": {"x": X * 1e-6, "t": np.arange(1000) / 200, "labels": CELLS}},
    ],
    ids=["EEGLAB", "older EEGLAB", "FieldTrip", "matrix", "structure in volts"],
)
def test_matlab_files(save, variables):
    assert_holds_x(open_recording(save(matlab(variables, do_compression=True))))


def test_damage_that_crashes_scipy_is_a_refusal(save):
    content = bytearray(matlab({"x": X}))
    content[176:178] = b"\xff\x7f"  # the type of the samples
    with pytest.raises(MoodwaveError, match="cannot be read"):
        open_recording(save(bytes(content)))


def test_a_matlab_7_3_file(save):
    def fill(file):
        for name, value in {"eeg": X.T, "fs": [[200.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")

    stream = open_recording(save(matlab_7_3(fill))).stream("eeg")
    np.testing.assert_allclose(stream.read(), X, atol=0.01)


def test_either_file_of_an_eeglab_pair_opens_it(save):
    header = save(matlab(SET | {"data": "renamed.fdt"}), "a.set")
    with pytest.raises(MoodwaveError, match=r"renamed\.fdt"):
        open_recording(header)
    assert_holds_x(open_recording(save(X.T.astype("<f4").tobytes(), "a.fdt")))


@pytest.mark.parametrize(
    "parted",
    [
        {"data": X.reshape(3, 500, 2, order="F"), "pnts": 500, "trials": 2},
        {"event": np.array([("boundary", 500.5), ("go", 9)], [("type", "O"), ("latency", "O")])},
    ],
)
def test_no_epoch_spans_eeglab_trials_or_cuts(save, parted):
    stream = open_recording(save(matlab(SET | parted))).stream("eeg")
    assert stream.gaps == [(500, 700)]
    np.testing.assert_allclose(stream.read(3.5), X[:, 500:], atol=0.01)


def test_fif_leaves_out_bad_and_other_channels_and_names_its_extra(tmp_path, save, monkeypatch):
    import mne

    info = mne.create_info([*LABELS, "Fp1", "Oz"], 200, ["eeg"] * 3 + ["eog", "eeg"])
    info["bads"] = ["Oz"]
    mne.io.RawArray(np.vstack([X, X[:2]]) * 1e-6, info).save(tmp_path / "a_raw.fif")
    path = save(gzip.compress((tmp_path / "a_raw.fif").read_bytes()))
    assert_holds_x(open_recording(path))
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(MoodwaveError, match=r"moodwave\[mne\]"):
        open_recording(path)


def test_a_bids_folder_follows_its_table_of_channels_and_passes_over_derivatives(tmp_path):
    for place in ("sub-01/eeg", "derivatives/clean/sub-01/eeg"):
        (folder := tmp_path / place).mkdir(parents=True)
        write_edf(folder / "sub-01_eeg.edf", np.vstack([X, X[:2]]), [*LABELS, "Fp1", "Oz"], 200)
    listing = "name\ttype\tstatus\nF3\tEEG\tgood\nFp1\tVEOG\tgood\nOz\tEEG\tbad\n"
    (tmp_path / "sub-01/eeg/sub-01_channels.tsv").write_text(listing)
    assert_holds_x(open_recording(tmp_path))


def test_a_zipped_set_of_files_outlasts_its_opening(save):
    members = {"x/a.vhdr": VHDR, "x/old.eeg": bytes(range(240)), "__MACOSX/._a.vhdr": "?"}
    stream = open_recording(save(zipped(members | {"README.txt": "Hello"}))).stream("eeg")
    gc.collect()
    assert stream.read().shape == (2, 40)


def test_a_zip_cannot_write_outside_its_folder(save, tmp_path):
    assert open_recording(save(zipped({f"{tmp_path}/a.csv": CSV}))).streams
    assert not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize(
    ("members", "method", "said"),
    [
        ({"a.csv": CSV, "b.csv": CSV}, ZIP_DEFLATED, r"a\.csv, b\.csv"),
        ({"a.png": "?", "b.png": "?"}, ZIP_DEFLATED, "no file"),
        ({"a.csv": CSV}, ZIP_BZIP2, "Deflate"),
    ],
)
def test_a_zip_without_one_plain_recording_is_refused(save, members, method, said):
    with pytest.raises(MoodwaveError, match=said):
        open_recording(save(zipped(members, method)))


def test_nothing_packed_expands_past_the_limits(save, monkeypatch):
    monkeypatch.setattr("moodwave.formats.limits.FREE_EXPANSION_BYTES", 2**16)
    flat = bytes(2**21)
    lightly = gzip.compress(b"".join(bytes(3000) + bytes(range(n % 99)) for n in range(9000)), 1)
    for content in (
        zipped({"a.csv": flat}),
        zipped({"a.csv.gz": lightly}),
        zipped({"a.gt3x": zipped({"log.bin": flat})}),
        gzip.compress(zipped({"a.csv": flat})),
        matlab({"x": np.zeros(2**18)}, do_compression=True),
    ):
        with pytest.raises(MoodwaveError, match="compression bomb"):
            open_recording(save(content))


def test_a_zip_that_understates_its_size_is_refused(save):
    content = zipped({"a.csv": CSV})
    assert ZipFile(io.BytesIO(content)).infolist()[0].file_size == len(CSV)
    with pytest.raises(MoodwaveError, match="cannot be read"):
        open_recording(save(content.replace(len(CSV).to_bytes(4, "little"), b"\x10\0\0\0")))


def test_a_fast_stream_is_decimated_without_aliases_and_keeps_its_gaps(tmp_path):
    seconds = np.arange(30_000) / 10_000
    fast = 30 * np.sin(2 * np.pi * 10 * seconds) + 30 * np.sin(2 * np.pi * 980 * seconds)
    fast[20_000:21_000] = np.nan
    write_edf(tmp_path / "a.edf", fast[None], ["Cz"], 10_000)
    slow = decimated(open_recording(tmp_path / "a.edf").stream("eeg"))
    assert (slow.rate_hz, slow.duration_s, slow.gaps) == (1000, 3, [(2000, 2100)])
    expected = 30 * np.sin(2 * np.pi * 10 * seconds[::10])
    np.testing.assert_allclose(slow.read()[0, 20:1980], expected[20:1980], atol=0.2)


def test_the_docs_list_the_formats_that_are_read():
    assert formats_table() in (Path(__file__).parents[2] / "docs/researcher/files.md").read_text()


def test_a_signalling_nan_is_a_quiet_gap(save):
    samples = X.T.astype("<f4", "C")
    samples.view("<u4")[500] = 0x7FA00000
    save(matlab(SET | {"data": "a.fdt"}), "a.set")
    with warnings.catch_warnings(action="error"):
        stream = open_recording(save(samples.tobytes(), "a.fdt")).stream("eeg")
        assert np.isnan(stream.read().astype(float)[:, 500]).all()
