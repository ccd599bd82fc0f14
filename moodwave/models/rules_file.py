"""A rules file on disk, with the model that it names."""

import codecs
from pathlib import Path

from moodwave.assessment.assessor import Assessor
from moodwave.assessment.rules import default_rules, parse_rules
from moodwave.errors import MoodwaveError
from moodwave.models import load_model


def load_assessor(path: Path | None) -> Assessor:
    """The assessor for a rules file, or for the default rules."""
    if path is None:
        return Assessor(default_rules())
    try:
        rules = parse_rules(_text(path.read_bytes()))
        return Assessor(rules, load_model(path.parent / rules.model.file) if rules.model else None)
    except OSError as error:
        raise MoodwaveError(f"cannot read {error.filename}: {error.strerror}") from None
    except MoodwaveError as error:
        raise MoodwaveError(f"{path}: {error}") from None


def _text(content: bytes) -> str:
    """As an editor may have saved it: with a byte-order mark, in UTF-16, with any line ending."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise MoodwaveError(f"line {line} is not UTF-8 text: save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
