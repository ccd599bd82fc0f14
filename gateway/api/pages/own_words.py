"""A protocol's words for one reader: the study's own translation, or else as they were written."""

from typing import NamedTuple

from moodwave.translatable import translatable
from moodwave.trial.instruments import PHQ9, Instrument, reworded
from moodwave.trial.protocol import Language, Phase, Protocol, TaskWording, Translation

from ..language import Translator

_BY_ACTIVITY = {
    "rest": translatable("Sit still and close your eyes."),
    "music": translatable("Sit back and listen."),
    "neurofeedback": translatable("Relax, and let the gauge and the tone fall."),
    "other": translatable("Do as your study team has shown you."),
}
_OURS = {translatable("EEG recording"), translatable("Diary"), _BY_ACTIVITY["rest"]}
"""What a protocol says unless the study has changed it. Nobody need approve these."""


class Words(NamedTuple):
    text: str
    language: Language


class StudyWords:
    def __init__(self, protocol: Protocol, _: Translator) -> None:
        self._protocol, self._ = protocol, _
        self._own = protocol.translations.get(_.language, Translation())

    def instrument(self, name: str) -> tuple[Instrument, Language]:
        instrument = self._protocol.instruments.get(name, PHQ9)
        if wording := self._own.instruments.get(name):
            return reworded(name, instrument, wording), self._.language
        return instrument, "en" if instrument is PHQ9 else self._protocol.language

    def title(self, name: str) -> Words:
        task = self._protocol.tasks[name]
        own = self._own.tasks.get(name, TaskWording()).title
        known = {"phq9": PHQ9} | self._protocol.instruments
        if not own and task.instrument in known and task.title == known[task.instrument].title:
            instrument, language = self.instrument(task.instrument)
            return Words(instrument.title, language)
        return self._words(own, task.title)

    def instructions(self, task: str, phase: Phase) -> Words:
        own = self._own.tasks.get(task, TaskWording()).instructions.get(phase.name, "")
        if not own and not phase.instructions:
            return Words(self._(_BY_ACTIVITY[phase.activity or "rest"]), self._.language)
        return self._words(own, phase.instructions)

    def _words(self, translated: str, written: str) -> Words:
        if translated or written in _OURS:
            return Words(translated or self._(written), self._.language)
        return Words(written, self._protocol.language)
