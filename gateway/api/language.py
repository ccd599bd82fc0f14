"""What participants read, in their language. Staff pages and the API's `detail` stay English."""

from contextlib import suppress
from datetime import date, datetime, time
from functools import cache
from pathlib import Path

from babel.dates import format_date, format_skeleton
from babel.messages.pofile import read_po
from fastapi import Request

from moodwave.storage.database import DatabaseError
from moodwave.storage.preferences import LANGUAGES
from moodwave.translatable import Translatable
from moodwave.trial.protocol import Language

NAMES: dict[Language, str] = {"en": "English", "de": "Deutsch", "es": "Español", "zh": "中文"}
CATALOGUES = Path(__file__).with_name("locale")
PHRASE = "phrase"
"""The context, in a catalogue, of what `moodwave.translatable.phrase` marks."""
_LOCALES: dict[Language, str] = {"en": "en_GB", "de": "de", "es": "es", "zh": "zh_Hans"}


class Translator:
    """Templates know it as `_`."""

    def __init__(self, language: Language) -> None:
        self.language, self.locale = language, _LOCALES[language]
        self.words: dict[str, str] = {}
        self.phrases: dict[str, str] = {}
        if language != "en":
            with (CATALOGUES / f"{language}.po").open("rb") as file:
                for message in read_po(file):
                    if message.id and message.string and not message.fuzzy:
                        found = self.phrases if message.context == PHRASE else self.words
                        found[str(message.id)] = str(message.string)

    def __call__(self, text: str, /, **values: object) -> str:
        if isinstance(text, Translatable):
            return self(text.template, **text.values)
        dated = {
            name: format_date(value, "long", self.locale) if isinstance(value, date) else value
            for name, value in values.items()
        }
        return self.words.get(text, text).format(**dated)

    def day(self, value: date, skeleton: str = "MMMEd") -> str:
        return format_skeleton(skeleton, datetime.combine(value, time()), locale=self.locale)


translator = cache(Translator)


def language_of(request: Request) -> Language:
    """The participant's choice, or else their browser's."""
    if caller := getattr(request.state, "caller", None):
        if caller.is_staff:
            return "en"
        with suppress(DatabaseError):
            chosen: Language | None = caller.connections.store.get(LANGUAGES, caller.user.id)
            if chosen:
                return chosen
    return preferred(request.headers.get("accept-language", ""))


def preferred(accept_language: str) -> Language:
    weights: dict[Language, float] = {}
    for wish in accept_language.lower().replace(" ", "").split(","):
        tag, _, weight = wish.partition(";q=")
        for language in (known for known in NAMES if known == tag.partition("-")[0]):
            with suppress(ValueError):
                weights[language] = max(float(weight or 1), weights.get(language, 0))
    wanted = [language for language, weight in weights.items() if weight > 0]
    return max(wanted, key=weights.__getitem__, default="en")
