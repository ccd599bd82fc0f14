"""A study's protocol: its arms, how they are drawn, and what is asked of people on which day."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from moodwave.events import doc
from moodwave.events.chunks import Activity
from moodwave.events.music import ADJUSTMENT_S, STIMULUS_S, Goal, PhaseLength
from moodwave.events.reports import WORD_PATTERN
from moodwave.trial.instruments import Instrument, InstrumentWording, Wording

Offer = Literal["music", "neurofeedback"]
Language = Literal["en", "de", "es", "zh"]
TaskKind = Literal["eeg", "diary", "questionnaire"]
OFFERS: tuple[Offer, ...] = get_args(Offer)
SITE = "site"
"""The one stratum that needs no levels."""
LONGEST_STUDY_DAYS = 3660
MOST_LATE_DAYS = 60

Label = Annotated[
    str,
    doc(
        "a letter or digit, and then up to 39 letters, digits, dashes or underscores",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$(?!\n)",
    ),
]
_Word = Annotated[
    str, doc("a small letter, and then up to 39 of a to z, 0 to 9 and _", pattern=WORD_PATTERN)
]
_Level = Annotated[str, Meta(min_length=1, max_length=40)]
_Day = Annotated[int, Meta(ge=1, le=LONGEST_STUDY_DAYS)]
_Clock = Annotated[
    str,
    doc('a time of day in quotes, such as "18:30"', pattern=r"^(([01]\d|2[0-3]):[0-5]\d|24:00)$"),
]


class Arm(Struct, kw_only=True, frozen=True):
    title: Wording = ""
    ratio: Annotated[int, Meta(ge=0, le=100)] = 1
    """0 closes the arm to new people."""
    offers: tuple[Offer, ...] = ()
    goal: Goal | None = None
    """Where its music leads. Without one, the listener chooses."""


class Randomisation(Struct, kw_only=True, frozen=True):
    block_sizes: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=1000)], ...], Meta(max_length=10)
    ] = ()
    strata: Annotated[tuple[Label, ...], Meta(max_length=6)] = (SITE,)
    levels: dict[Label, Annotated[tuple[_Level, ...], Meta(min_length=2, max_length=20)]] = {}
    """For each stratum but the site."""


class Phase(Struct, kw_only=True, frozen=True):
    name: Label
    seconds: Annotated[int, Meta(ge=5, le=7200)] = 90
    activity: Activity | None = None
    """Once a protocol is read it is never None: left out, it is the name or else `rest`."""
    instructions: Wording = ""


class Task(Struct, kw_only=True, frozen=True):
    """Once a protocol is read, only `instrument`, `every` and `from_day` can be None."""

    kind: TaskKind | None = None
    title: Wording = ""
    instrument: _Word | None = None
    by: Literal["participant", "staff"] | None = None
    arms: tuple[Label, ...] = ()
    """Empty is everyone."""
    days: Annotated[tuple[_Day, ...], Meta(max_length=LONGEST_STUDY_DAYS)] = ()
    every: _Day | None = None
    from_day: _Day | None = None
    window: Annotated[tuple[_Clock, ...], Meta(min_length=2, max_length=2)] = ("00:00", "24:00")
    """By the site's clock. An end at or before the start is on the next day."""
    late_days: Annotated[int, Meta(ge=0, le=MOST_LATE_DAYS)] | None = None
    remind_at: _Clock | None = None
    phases: Annotated[tuple[Phase, ...], Meta(max_length=20)] = ()

    @property
    def submitted_as(self) -> str:
        return self.instrument or self.kind or ""

    @property
    def is_rest(self) -> bool:
        """It is a recording with rest in it, and no intervention."""
        activities = {phase.activity for phase in self.phases}
        return "rest" in activities and activities.isdisjoint(OFFERS)

    @property
    def seconds(self) -> int:
        return sum(phase.seconds for phase in self.phases)


class Experiment(Struct, kw_only=True, frozen=True):
    """Sessions of Peng's experiment, for the arms that offer music."""

    stimulus_s: PhaseLength = STIMULUS_S
    adjustment_s: PhaseLength = ADJUSTMENT_S


class TaskWording(Struct, kw_only=True, frozen=True):
    title: Wording = ""
    instructions: dict[Label, Wording] = {}
    """By phase."""


class Translation(Struct, kw_only=True, frozen=True):
    """The study's own approved wording in one language. What it lacks is shown untranslated."""

    tasks: dict[Label, TaskWording] = {}
    instruments: dict[_Word, InstrumentWording] = {}


class Protocol(Struct, kw_only=True, frozen=True):
    format: Literal[1] = 1
    days: _Day = 28
    day_one: Literal["enrolment", "randomisation"] = "enrolment"
    arms: dict[Label, Arm] = {}
    randomisation: Randomisation = Randomisation()
    tasks: dict[Label, Task] = {}
    instruments: dict[_Word, Instrument] = {}
    experiment: Experiment | None = None
    language: Language = "en"
    """That of its titles, instructions and instruments."""
    translations: dict[Language, Translation] = {}

    def offers(self, arm: str | None) -> tuple[Offer, ...]:
        """With no arms, everything. With arms, nothing until one is drawn."""
        if not self.arms:
            return OFFERS
        return self.arms[arm].offers if arm in self.arms else ()

    def tasks_of(self, arm: str | None) -> dict[str, Task]:
        return {name: task for name, task in self.tasks.items() if arm in (task.arms or [arm])}

    def telltale_kinds(self) -> set[str]:
        """The instruments, `diary` or `eeg` that are asked of some arms only, and so tell of one.

        One arm's recordings add nothing to the daily EEG if everyone has a resting task.
        """
        tasks = self.tasks.values()
        all_rest = any(task.is_rest and not task.arms for task in tasks)
        return {task.submitted_as for task in tasks if task.arms} - ({"eeg"} if all_rest else set())


class ProtocolVersion(Struct, kw_only=True, frozen=True):
    """A protocol file, as it was set."""

    study: str
    version: Annotated[int, doc("From 1. Each amendment has the next.")]
    applies_from: Annotated[date | None, doc("A day by each site's clock. Null is the start.")]
    set_at: datetime
    set_by: str
    text: Annotated[str, doc("The TOML file.")]


class History(Struct, frozen=True):
    """A study's protocol and its amendments, oldest first. It is empty if there is none."""

    versions: tuple[tuple[ProtocolVersion, Protocol], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.versions)

    @property
    def protocols(self) -> Iterable[Protocol]:
        return (protocol for _, protocol in self.versions)

    def on(self, day: date) -> Protocol | None:
        started = (
            one for stored, one in self.versions[::-1] if (stored.applies_from or day) <= day
        )
        return next(started, None)

    def instruments(self, day: date = date.max) -> dict[str, Instrument]:
        """The study's own, as worded on that day. Another version's serves where that has none."""
        found: dict[str, Instrument] = {}
        for protocol in (*self.protocols, self.on(day) or Protocol()):
            found |= protocol.instruments
        return found

    def telltale_kinds(self) -> set[str]:
        return {name for protocol in self.protocols for name in protocol.telltale_kinds()}
