"""A rules file on disk, with the model that it names."""

import codecs
from pathlib import Path

from msgspec import Struct

from moodwave.assessment.assessor import Assessor
from moodwave.assessment.rules import default_rules, parse_rules
from moodwave.errors import MoodwaveError
from moodwave.models import Model, load_model


class RulesFile(Struct, frozen=True):
    """All that it takes to apply a file's rules again without the file."""

    text: str
    model: Model | None

    def assessor(self) -> Assessor:
        return Assessor(parse_rules(self.text), self.model)


def load_assessor(path: Path | None) -> Assessor:
    """The assessor for a rules file, or for the default rules."""
    return Assessor(default_rules()) if path is None else read_rules_file(path).assessor()


def read_rules_file(path: Path) -> RulesFile:
    """Raise a `MoodwaveError` that names the mistake, unless the rules can be applied."""
    try:
        text = _text(path.read_bytes())
        rules = parse_rules(text)
        model = load_model(path.parent / rules.model.file) if rules.model else None
        Assessor(rules, model)
        return RulesFile(text, model)
    except OSError as error:
        raise MoodwaveError(f"cannot read {error.filename}: {error.strerror}") from None
    except (MoodwaveError, ValueError) as error:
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
