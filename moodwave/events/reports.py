"""What people report, and values from outside instruments. `time` is when it was answered."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, UnsetType

from moodwave.events.base import Event, RefusedError, doc
from moodwave.events.codec import decode_as, encode
from moodwave.translatable import translatable

PHQ9_ITEMS = 9
PHQ9_MOST_SKIPPED = 2
PHQ9_BANDS = ((20, "severe"), (15, "moderately severe"), (10, "moderate"), (5, "mild"))
"""The lowest total of each severity band (Kroenke, Spitzer and Williams 2001)."""

MOST_ITEMS = 200
WORD_PATTERN = r"^[a-z][a-z0-9_]{0,39}$(?!\n)"

_Answer = Annotated[int, doc("0 not at all, to 3 nearly every day.", ge=0, le=3)]
_Scale = Annotated[float, doc("From 0 to 10.", ge=0, le=10)]
_Hours = Annotated[float, doc("From 0 to 24.", ge=0, le=24)]
_Item = Annotated[int, doc("On the item's own scale.", ge=-1000, le=1000)]
_Score = Annotated[float, doc("On the instrument's own scale.", ge=-1e6, le=1e6)]


class Report(Event, kw_only=True):
    """A report about one participant. It counts towards the local day of its `time`."""

    topic = "report"
    uplink = "report"
    keyed_by = "participant"

    def validate(self) -> None:
        # Field limits are checked in decoding, which a report built in Python has not been through.
        decode_as(encode(self), type(self))
        super().validate()


class Phq9(Report, kw_only=True, tag="report.phq9"):
    """The Patient Health Questionnaire. Any answer above 0 to item 9 raises an alert at once."""

    answers: Annotated[
        tuple[_Answer | None, ...],
        doc(
            "Items 1 to 9, in order; null for a skipped item. A tenth moves to `difficulty`.",
            min_length=PHQ9_ITEMS,
            max_length=PHQ9_ITEMS + 1,
        ),
    ]
    difficulty: Annotated[
        Annotated[int, Meta(ge=0, le=3)] | UnsetType,
        doc("The form's last question, 0 not difficult to 3 extremely. It is not scored."),
    ] = UNSET
    total: Annotated[
        int | None,
        doc("0 to 27, set on receipt. One or two skipped items are prorated; more give null."),
    ] = None
    severity: Annotated[
        str | None, doc("The band of `total`, set on receipt: `minimal` to `severe`.")
    ] = None

    @property
    def self_harm(self) -> int | None:
        """The answer to item 9: thoughts of being better off dead, or of self-harm."""
        return self.answers[PHQ9_ITEMS - 1]

    def score(self) -> int | None:
        given = [answer for answer in self.answers[:PHQ9_ITEMS] if answer is not None]
        if len(given) < PHQ9_ITEMS - PHQ9_MOST_SKIPPED:
            return None
        return int(sum(given) * PHQ9_ITEMS / len(given) + 0.5)

    def validate(self) -> None:
        super().validate()
        self.answers, tenth = self.answers[:PHQ9_ITEMS], self.answers[PHQ9_ITEMS:]
        if tenth and tenth[0] is not None:
            self.difficulty = tenth[0]
        if all(answer is None for answer in self.answers):
            raise RefusedError(translatable("`answers` holds no answer"))
        self.total, self.severity = self.score(), None
        if self.total is not None:
            bands = (name for lowest, name in PHQ9_BANDS if self.total >= lowest)
            self.severity = next(bands, "minimal")


class Diary(Report, kw_only=True, tag="report.diary"):
    """A mood, stress or sleep diary entry. Give whichever fields were asked."""

    mood: Annotated[_Scale | None, doc("0 is the worst mood and 10 the best.")] = None
    stress: Annotated[_Scale | None, doc("0 is no stress and 10 the most.")] = None
    sleep_quality: Annotated[_Scale | None, doc("Last night: 0 is the worst, 10 the best.")] = None
    sleep_h: Annotated[_Hours | None, doc("Hours slept last night.")] = None

    def validate(self) -> None:
        super().validate()
        if (self.mood, self.stress, self.sleep_quality, self.sleep_h) == (None,) * 4:
            raise RefusedError(
                translatable("the diary is empty: give mood, stress, sleep_quality or sleep_h")
            )


class TherapistRating(Report, kw_only=True, tag="report.therapist"):
    """A therapist's rating after an interview."""

    severity: Annotated[
        int, doc("As on the CGI-S scale: 1 not at all ill, 4 moderately, 7 extremely.", ge=1, le=7)
    ]


class Questionnaire(Report, kw_only=True, tag="report.questionnaire"):
    """The score of any other questionnaire. Rules know it as `questionnaire.{instrument}`."""

    instrument: Annotated[str, doc("In lower case, such as `psqi`.", pattern=WORD_PATTERN)]
    score: Annotated[
        _Score | None, doc("Always there once received. It may be left to follow from `answers`.")
    ] = None
    answers: Annotated[
        Annotated[tuple[_Item | None, ...], Meta(max_length=MOST_ITEMS)] | UnsetType,
        doc("Each item of the protocol's instrument, in order; null for a skipped one."),
    ] = UNSET


class Cortisol(Report, kw_only=True, tag="report.cortisol"):
    """A cortisol level from an outside instrument. `time` is when the sample was taken."""

    sample: Annotated[
        Literal["waking", "daytime", "evening"],
        doc("Cortisol follows the clock, so only samples of one kind are compared."),
    ]
    value: Annotated[float, doc("The level, in `unit`.", ge=0, le=1e5)]
    unit: Annotated[
        Literal["nmol/L", "ug/dL", "ng/mL", "ug/100ug"],
        doc("A concentration, or `ug/100ug` for µg per 100 µg of protein."),
    ]


class SpeechScore(Report, kw_only=True, tag="report.speech"):
    """A depression score from an outside speech analyser."""

    score: Annotated[float, doc("Scaled from 0 to 1; higher is more depressed.", ge=0, le=1)]
