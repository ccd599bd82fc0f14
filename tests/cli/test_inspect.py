import json
import subprocess
import sys

from typer.testing import CliRunner

from moodwave.cli.inspect import app
from tests.formats.exports import EXPORTS


def inspect(tmp_path, text, *options):
    (tmp_path / "file").write_text(text)
    return (
        CliRunner().invoke(app, [str(tmp_path / "file"), *options], catch_exceptions=False).stdout
    )


def test_json_has_the_promised_keys(tmp_path):
    options = ("--json", "--rate", "200", "--channels", "fp2")
    (stream,) = json.loads(inspect(tmp_path, EXPORTS["no-clock"].text, *options))["streams"]
    promised = {"kind": "eeg", "channels": ["Fp2"], "rate_hz": 200, "unit": "uV", "duration_s": 3}
    assert promised.items() <= stream.items()


def test_band_powers_say_what_they_cannot_give(tmp_path):
    shown = inspect(tmp_path, EXPORTS["mindwave-sheet"].text)
    assert all(text in shown for text in ("Beta/alpha", "Cannot give", "Not read: Attention"))


def test_a_label_cannot_drive_the_terminal(tmp_path):
    shown = inspect(tmp_path, EXPORTS["seconds"].text.replace("marker", "[red]\x1b[2J"))
    assert "[red]?[2J" in shown


def test_reading_a_file_imports_no_heavy_library():
    heavy = "{'wfdb', 'openpyxl', 'xlrd', 'pandas', 'scipy', 'mne'}"
    code = f"import sys, moodwave.formats; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
