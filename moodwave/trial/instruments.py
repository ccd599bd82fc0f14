"""Questionnaires: their items, ranges and scoring, and the answers that must raise an alert."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct
from msgspec.structs import replace

from moodwave.events import RefusedError
from moodwave.events.reports import MOST_ITEMS, PHQ9_MOST_SKIPPED, Questionnaire
from moodwave.translatable import translatable
from moodwave.trial.toml_files import mistake

Wording = Annotated[str, Meta(max_length=1000)]
_Value = Annotated[int, Meta(ge=-1000, le=1000)]
_Choices = Annotated[tuple[Wording, ...], Meta(max_length=21)]
_AnswerRange = Annotated[tuple[_Value, ...], Meta(min_length=2, max_length=2)]
_ScoreRange = Annotated[
    tuple[Annotated[float, Meta(ge=-1e6, le=1e6)], ...], Meta(min_length=2, max_length=2)
]


class ScoreError(RefusedError):
    """A score or an answer that the instrument does not have."""


class Item(Struct, kw_only=True, frozen=True):
    """Once a protocol is read, each item has its `answers`, and the instrument's `choices`."""

    text: Wording
    choices: _Choices = ()
    """The words for each answer, from the lowest up."""
    answers: _AnswerRange | None = None
    """The lowest and the highest."""
    reverse: bool = False
    scored: bool = True
    alert_at: _Value | None = None
    """This answer or a higher one raises a `self_harm` alert; if `reverse`, or a lower one."""

    @classmethod
    def from_shorthand(cls, text: object) -> dict[str, object]:
        return {"text": text}

    @property
    def values(self) -> range:
        low, high = self.answers or (0, -1)
        return range(low, high + 1)

    def points(self, answer: float) -> float:
        return self.values[0] + self.values[-1] - answer if self.reverse else answer

    def alerts(self, answer: float) -> bool:
        if self.alert_at is None:
            return False
        return answer <= self.alert_at if self.reverse else answer >= self.alert_at


class Instrument(Struct, kw_only=True, frozen=True):
    """One with no items is given elsewhere, and staff enter its score."""

    title: Wording = ""
    instructions: Wording = ""
    items: Annotated[tuple[Item, ...], Meta(max_length=MOST_ITEMS)] = ()
    choices: _Choices = ()
    answers: _AnswerRange | None = None
    scoring: Literal["sum", "mean"] = "sum"
    multiplier: Annotated[float, Meta(ge=0, le=1000)] = 1
    most_skipped: Annotated[int, Meta(ge=0, le=MOST_ITEMS)] = 0
    """So many scored items may be left out. A sum is then prorated."""
    range: _ScoreRange | None = None
    """The lowest and the highest score. It follows from the items."""

    def score(self, answers: Sequence[float | None]) -> float | None:
        scored = [pair for pair in zip(self.items, answers, strict=True) if pair[0].scored]
        points = [item.points(answer) for item, answer in scored if answer is not None]
        if not points or len(scored) - len(points) > self.most_skipped:
            return None
        items = len(scored) if self.scoring == "sum" else 1
        return round(self.multiplier * items * sum(points) / len(points), 6)


class ItemWording(Struct, kw_only=True, frozen=True):
    text: Wording
    choices: _Choices = ()

    @classmethod
    def from_shorthand(cls, text: object) -> dict[str, object]:
        return {"text": text}


class InstrumentWording(Struct, kw_only=True, frozen=True):
    """An instrument in another language. It has no say in the scoring."""

    title: Wording = ""
    instructions: Wording = ""
    choices: _Choices = ()
    items: Annotated[tuple[ItemWording, ...], Meta(max_length=MOST_ITEMS)]


def reworded(key: str, instrument: Instrument, wording: InstrumentWording) -> Instrument:
    """Raise the mistake unless the wording is whole: half a translation is no validated form."""
    if len(wording.items) != len(instrument.items):
        raise mistake(f"{key}.items", f"must be {len(instrument.items)}, not {len(wording.items)}")
    if instrument.instructions and not wording.instructions:
        raise mistake(f"{key}.instructions", "is missing: the instrument has some")
    items = []
    for number, (item, words) in enumerate(zip(instrument.items, wording.items, strict=True), 1):
        choices = (words.choices or wording.choices) if item.choices else ()
        if len(choices) != len(item.choices):
            problem = f"needs {len(item.choices)} `choices`, and has {len(choices)}"
            raise mistake(f"{key}.items[{number}]", problem)
        items.append(replace(item, text=words.text, choices=choices))
    title = wording.title or instrument.title
    return replace(instrument, title=title, instructions=wording.instructions, items=tuple(items))


def _published(title: str, lowest: float, highest: float) -> Instrument:
    return Instrument(title=title, range=(lowest, highest))


_HOW_OFTEN = ("Not at all", "Several days", "More than half the days", "Nearly every day")
_PHQ9_ITEMS = (
    "Little interest or pleasure in doing things",
    "Feeling down, depressed, or hopeless",
    "Trouble falling or staying asleep, or sleeping too much",
    "Feeling tired or having little energy",
    "Poor appetite or overeating",
    "Feeling bad about yourself — or that you are a failure or have let yourself or your family "
    "down",
    "Trouble concentrating on things, such as reading the newspaper or watching television",
    "Moving or speaking so slowly that other people could have noticed? Or the opposite — being so "
    "fidgety or restless that you have been moving around a lot more than usual",
    "Thoughts that you would be better off dead or of hurting yourself in some way",
)
PHQ9 = Instrument(
    title="PHQ-9",
    instructions="Over the last 2 weeks, how often have you been bothered by any of the following "
    "problems?",
    items=tuple(
        Item(text=text, choices=_HOW_OFTEN, answers=(0, 3), alert_at=1 if number == 9 else None)
        for number, text in enumerate(_PHQ9_ITEMS, 1)
    ),
    most_skipped=PHQ9_MOST_SKIPPED,
    range=(0, 27),
)
"""By Spitzer, Williams, Kroenke and colleagues. It may be reproduced without permission."""
PUBLISHED = {
    "bdi2": _published("BDI-II", 0, 63),
    "cesd": _published("CES-D", 0, 60),
    "gad7": _published("GAD-7", 0, 21),
    "isi": _published("ISI", 0, 28),
    "madrs": _published("MADRS", 0, 60),
    "phq8": _published("PHQ-8", 0, 24),
    "phq9": PHQ9,
    "pss10": _published("PSS-10", 0, 40),
    "psqi": _published("PSQI", 0, 21),
    "who5": _published("WHO-5", 0, 100),
}
"""The ranges that hold under these names in any study, unless its protocol defines the name."""


def completed(name: str, instrument: Instrument) -> Instrument:
    """With what the file left out filled in, or raise the mistake."""
    key, known = f"instruments.{name}", PUBLISHED.get(name, Instrument())
    items = tuple(
        _completed_item(f"{key}.items[{number}]", item, instrument)
        for number, item in enumerate(instrument.items, 1)
    )
    instrument = replace(instrument, items=items, title=instrument.title or known.title or name)
    if instrument.range and not instrument.range[0] < instrument.range[1]:
        raise mistake(f"{key}.range", "must be the lowest score and then a higher one")
    if not items:
        if not (instrument.range or known.range):
            raise mistake(key, "needs `items`, or a `range` such as [0, 21] for its score")
        return replace(instrument, range=instrument.range or known.range)
    if not any(item.scored for item in items):
        raise mistake(f"{key}.items", "needs an item that is scored")
    low, high = (
        instrument.score([pick(item.values, key=item.points) for item in items]) or 0.0
        for pick in (min, max)
    )
    if instrument.range not in (None, (low, high)):
        raise mistake(f"{key}.range", f"must be [{low:g}, {high:g}], as its items give")
    return replace(instrument, range=(low, high))


def _completed_item(key: str, item: Item, instrument: Instrument) -> Item:
    own = item.choices or item.answers
    choices, answers = (item if own else instrument).choices, (item if own else instrument).answers
    if not choices and not answers:
        raise mistake(key, "needs `choices` or `answers`, of its own or on the instrument")
    item = replace(item, choices=choices, answers=answers or (0, len(choices) - 1))
    if len(item.values) < 2:
        raise mistake(key, "needs at least two answers, the lowest first")
    if choices and len(choices) != len(item.values):
        raise mistake(key, f"has {len(item.values)} answers and {len(choices)} choices")
    if item.alert_at is not None and item.alert_at not in item.values:
        allowed = f"an answer from {item.values[0]} to {item.values[-1]}"
        raise mistake(f"{key}.alert_at", f"must be {allowed}, not {item.alert_at}")
    return item


def score_report(report: Questionnaire, own: Mapping[str, Instrument]) -> None:
    """Give a report the score of its answers, or refuse what its instrument cannot give."""
    instrument = own.get(report.instrument) or PUBLISHED.get(report.instrument) or Instrument()
    title = instrument.title or report.instrument
    if report.answers is not UNSET and report.instrument in own and instrument.items:
        score = _score_of(report.answers, instrument)
        if report.score is not None and abs(report.score - score) > 0.5:
            raise ScoreError(f"the answers to {title} add up to {score:g}, not {report.score:g}")
        report.score = score
    elif report.score is None:
        raise ScoreError(f"`score` is missing, and the study's protocol has no items for {title}")
    elif instrument.range and not instrument.range[0] <= report.score <= instrument.range[1]:
        low, high = instrument.range
        raise ScoreError(f"a score on {title} is from {low:g} to {high:g}, not {report.score:g}")


def _score_of(answers: Sequence[int | None], instrument: Instrument) -> float:
    title, items = instrument.title, instrument.items
    if len(answers) != len(items):
        raise ScoreError(f"{title} has {len(items)} items, and this has {len(answers)} answers")
    for number, (item, answer) in enumerate(zip(items, answers, strict=True), 1):
        if answer is not None and answer not in item.values:
            low, high = item.values[0], item.values[-1]
            raise ScoreError(f"item {number} of {title} is from {low} to {high}, not {answer}")
    if (score := instrument.score(answers)) is None:
        left = f"all but {instrument.most_skipped}" if instrument.most_skipped else "all"
        raise ScoreError(
            translatable(
                "too few answers: {title} needs {left} of its items", title=title, left=left
            )
        )
    return score
