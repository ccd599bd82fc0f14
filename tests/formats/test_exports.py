"""Each device's text export, as saved and as people save it again."""

import csv
import gzip
import io
import re
from datetime import datetime, time

import numpy as np
import openpyxl
import pytest

from moodwave.errors import MoodwaveError
from moodwave.formats import band_ratios, open_recording
from moodwave.formats.bands import recorded_rows
from tests.formats.exports import BANDS, EXPORTS, LOCAL, noise, stamps, table


def assert_reads_as(path, export):
    stream = open_recording(path, rate_hz=export.given_hz).streams[0]
    assert (stream.kind, stream.start) == (export.kind, export.start)
    assert export.rate_hz in (None, stream.rate_hz)
    np.testing.assert_allclose(stream.read(), export.samples, rtol=1e-5, atol=1e-3)


def rows_of(text):
    return list(csv.reader(text.splitlines(), skipinitialspace=True))


def written(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(rows)
    return out.getvalue()


def continental(text):
    rows = [[re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows_of(text)]
    return written(rows, delimiter=";")


RESAVINGS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "unicode text": lambda text: written(rows_of(text), delimiter="\t").encode("utf-16"),
    "continental": lambda text: continental(text).encode("cp1252"),
    "quoted, with a mark": lambda text: "\ufeff" + written(rows_of(text), quoting=csv.QUOTE_ALL),
    "titled": lambda text: f"Study 7\nExported,2024-05-01\n\n{text}\n,,\n",
    "capitals and blank rows": lambda text: text.upper().replace("\n", "\r\r"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_its_samples_in_our_units(save, name):
    assert_reads_as(save(EXPORTS[name].text), EXPORTS[name])


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize(
    "name", ["openbci-v5", "emotiv-pro", "mindwave-sheet", "seconds", "minutes", "actiware-de"]
)
def test_saving_a_file_again_changes_nothing(save, name, resaving):
    assert_reads_as(save(RESAVINGS[resaving](EXPORTS[name].text)), EXPORTS[name])


def test_an_actiware_table_in_another_column_order_keeps_its_zone(save):
    export = EXPORTS["actiware-us"]
    rows = [row[::-1] if len(row) > 5 else row for row in rows_of(export.text)]
    assert_reads_as(save(written(rows)), export)


def typed(cell):
    for parse in (float, datetime.fromisoformat):
        try:
            return parse(cell)
        except ValueError:
            continue
    return cell


@pytest.mark.parametrize("name", ["mindwave-sheet", "seconds", "minutes"])
def test_a_workbook_reads_as_its_text_does(tmp_path, name):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the session"])
    sheet = book.create_sheet("Samples")
    for row in rows_of(EXPORTS[name].text):
        sheet.append(list(map(typed, row)))
    book.save(tmp_path / "book")
    assert_reads_as(tmp_path / "book", EXPORTS[name])


def test_an_old_workbook_of_band_powers_is_read(tmp_path):
    import xlwt

    book = xlwt.Workbook()
    sheet, clock = book.add_sheet("Bands"), xlwt.easyxf(num_format_str="mm:ss.0")
    for column, name in enumerate(["Time", *BANDS.split(",")]):
        sheet.write(0, column, name)
    for row in range(1, 11):
        sheet.write(row, 0, time(14, 36, row, 800_000), clock)
        for column, power in enumerate([900, 400, 150, 50, 70, 30, 9, 4], 1):
            sheet.write(row, column, power)
    book.save(tmp_path / "book")
    stream = open_recording(tmp_path / "book").stream("bands")
    ratios = band_ratios(stream)
    assert (stream.duration_s, ratios.beta_alpha, ratios.alpha_theta) == (10, 0.5, 0.5)
    assert set(ratios.reasons) == {"alpha_asymmetry", "c0", "quality"}


def test_band_powers_from_sittings_months_apart_are_read_without_their_gap(save):
    seconds = np.concatenate([np.arange(20), 300 * 86400 + np.arange(20)])
    times = stamps(seconds, "%Y-%m-%d %H:%M:%S", 0)
    text = table(f"Time,{BANDS}", columns=[times, 900, 400, 150, 50, 70, 30, 9, 4])
    stream = open_recording(save(text)).stream("bands")
    time_s, powers = recorded_rows(stream)
    assert (time_s.tolist(), powers.shape) == (seconds.tolist(), (8, 40))
    assert band_ratios(stream)[:3] == (0.5, 0.5, 40)


def test_half_a_band_gives_no_ratio(save):
    stream = open_recording(save("theta,lowAlpha,highAlpha,lowBeta\n" + "8,1,3,5\n" * 4)).streams[0]
    ratios = band_ratios(stream)
    assert (ratios.beta_alpha, ratios.alpha_theta) == (None, 0.5)
    assert "beta band" in ratios.reasons["beta_alpha"]


@pytest.mark.parametrize(
    "other", ["Counter", "marker", "CQ_Fp1", "Fp1_quality", "GyroX", "AUX", "label", "EOG", "mood"]
)
def test_other_columns_are_not_eeg(save, other):
    recording = open_recording(save(table(f"Fp1,{other}", columns=noise(2, 50))), rate_hz=128)
    assert (recording.stream("eeg").channels, recording.ignored) == (("Fp1",), (other,))


@pytest.mark.parametrize("first", ["Fp2", "sample", "time"])
def test_an_unknown_rate_is_asked_for(save, first):
    path = save(table(f"{first},Fp1", columns=[np.arange(50), *noise(1, 50)]))
    with pytest.raises(MoodwaveError, match="--rate"):
        open_recording(path)
    assert open_recording(path, rate_hz=128).stream("eeg").rate_hz == 128


def test_times_with_no_unit_are_read_aloud_and_yield_to_a_given_rate(save):
    path = save(table("time,Fp1", columns=[np.arange(50) * 4, *noise(1, 50)]))
    recording = open_recording(path)
    assert (recording.streams[0].rate_hz, len(recording.warnings)) == (250, 1)
    assert open_recording(path, rate_hz=128).streams[0].rate_hz == 128


def test_the_rate_in_a_file_outranks_the_one_given(save):
    recording = open_recording(save(EXPORTS["seconds"].text), rate_hz=100)
    assert recording.streams[0].rate_hz == 256
    assert "100 Hz was not used" in recording.warnings[0]


@pytest.mark.parametrize(
    ("header", "factor", "read_as", "warning"),
    [
        ("Cz", 1e-6, 1, "read as volts"),
        ("Cz (uV)", 1e-6, 1e-6, "implausible"),
        ("Cz", 1e4, 1e4, "implausible"),
    ],
)
def test_an_implausible_scale_is_reported(save, header, factor, read_as, warning):
    x = noise(1, 300)
    stream = open_recording(save(table(header, columns=x * factor)), rate_hz=128).streams[0]
    np.testing.assert_allclose(stream.read(), x * read_as, rtol=1e-5)
    assert warning in stream.warnings[0]


@pytest.mark.parametrize(
    ("text", "rr_ms"),
    [
        ("0,812\n0,799\n1,003\n", [812, 799, 1003]),
        ("RR\n812,5\n799,25\n", [812.5, 799.25]),
        ("975\n1,114\n980\n990\n", [975, 1114, 980, 990]),
        ("975\n1.114\n980\n990\n", [975, 1114, 980, 990]),
        (
            "0.812 0.812\n1.611 0.799\n2.421 0.810\n3.221 0.8\n4.031 0.81\n",
            [812, 799, 810, 800, 810],
        ),
    ],
)
def test_lists_of_intervals_in_other_spellings(save, text, rr_ms):
    np.testing.assert_allclose(open_recording(save(text)).stream("rr").read()[0], rr_ms)


@pytest.mark.parametrize(
    "pattern",
    [
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
    ],
)
def test_dates_in_other_spellings(save, pattern):
    columns = [stamps(np.arange(5) * 60, pattern, 0), [1, 2, 3, 4, 5]]
    stream = open_recording(save(table("when;counts", columns=columns, separator=";"))).streams[0]
    assert (stream.start, stream.duration_s) == (LOCAL, 300)


def test_the_order_of_day_and_month_is_settled_by_midnight_or_called_ambiguous(save):
    one_day = "time,activity\n03/04/2024 23:58,1\n03/04/2024 23:59,2\n"
    assert "ambiguous" in open_recording(save(one_day)).warnings[0]
    for following, month in (("03/05/2024", 3), ("04/04/2024", 4)):
        recording = open_recording(save(f"{one_day}{following} 00:00,3\n"))
        assert (recording.streams[0].start.month, recording.warnings) == (month, ())


@pytest.mark.parametrize("cut", [3, 8, 12])
def test_a_truncated_last_row_is_left_out(save, cut):
    text = table(
        "Fp1,Fp2", columns=[[f"{value:.3f}" for value in row] for row in noise(2, 50) + 90]
    )
    recording = open_recording(save(text[:-cut]), rate_hz=128)
    assert recording.streams[0].sample_count == 49
    assert "truncated" in recording.warnings[0]


@pytest.mark.parametrize("row", [0, 20])
@pytest.mark.parametrize("cell", ["", "NaN", "#DIV/0!", "about 3"])
def test_an_unreadable_cell_is_a_gap_and_never_a_zero(save, row, cell):
    columns = noise(2, 50).astype(object)
    columns[0, row] = cell
    recording = open_recording(save(table("Fp1,Fp2", columns=columns)), rate_hz=128)
    assert recording.streams[0].gaps == [(row, row + 1)]
    assert f"line {row + 2}" in recording.warnings[0]


def test_a_blank_line_in_one_column_is_reported_unless_all_rows_are_so_spaced(save):
    lines = table("Fp1", columns=noise(1, 50)).splitlines()
    recording = open_recording(save("\n".join([*lines[:20], "", *lines[21:], ""])), rate_hz=128)
    assert recording.streams[0].sample_count == 49
    assert re.search("blank line.*line 22", recording.warnings[0])
    assert not open_recording(save("\n\n".join([*lines, ""])), rate_hz=128).warnings


def test_units_totals_and_row_numbers_are_no_samples(save):
    x = noise(2, 50)
    text = table("Fp1,Fp2", columns=[np.arange(1, 51), *x]) + "Total,5.5,6.5\n"
    np.testing.assert_allclose(open_recording(save(text), rate_hz=128).streams[0].read(), x, 1e-6)
    text = table("Fp1,Fp2", "mV,mV", columns=x / 1000)
    np.testing.assert_allclose(open_recording(save(text), rate_hz=128).streams[0].read(), x, 1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("Dear diary,\nnothing happened.\n", "no format"),
        ("time,Fp1\n" + "0,004,12,5\n" * 5, "more cells than the header"),
        ('time,Fp1\n0.004,"1\n0.008,2\n0.012,3\n', "line 2 opens a quotation"),
        ("time,rr\n1,800 ms\n2,810 ms\n", "'800 ms'"),
        ('time,activity\n10:00,0\n10:01,"1,234"\n', "ambiguous"),
        (EXPORTS["polar-hrm"].text.replace("238", "5"), "average heart rates"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_the_file_and_the_cause(save, text, cause):
    with pytest.raises(MoodwaveError, match=f"recording: .*{cause}"):
        open_recording(save(text))
