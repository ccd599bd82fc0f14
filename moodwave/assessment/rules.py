"""The rules file: plain data in TOML. Nothing in it is ever run."""

import re
import tomllib
from collections import Counter
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct, field

from moodwave.assessment.catalogue import (
    MARKERS,
    MODEL_MARKER,
    OPEN_MODALITIES,
    MarkerKind,
    modality_of,
)
from moodwave.errors import MoodwaveError
from moodwave.events import derive_id, encode
from moodwave.events.fusion import MARKER_PATTERN, DailyMarker

FORMAT = 1
SELF_HARM_RULE = "phq9-item-9"
"""The one rule that is built in, and that no file can change."""

_CHOICES = {
    "format": f"use {FORMAT}",
    "level": "use moderate or high",
    "measure": "use value, change or trend",
}
_Days = Annotated[int, Meta(ge=1, le=120)]
_Points = Annotated[float, Meta(gt=0, le=1000)]
_Limit = Annotated[float, Meta(ge=-1e12, le=1e12)]
_Words = Annotated[str, Meta(min_length=1, max_length=200)]


class _Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Condition(_Section, frozen=True, kw_only=True):
    marker: str
    measure: Literal["value", "change", "trend"] = "value"
    at_least: _Limit | None = None
    at_most: _Limit | None = None
    within_days: _Days = 1
    """For `value`: the latest one in this many days, the day itself included."""

    def __post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise ValueError("give `at_least`, `at_most` or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("`at_least` is above `at_most`, so this can never hold")
        if self.within_days > 1 and self.measure != "value":
            raise ValueError("`within_days` goes only with the measure `value`")
        if self.marker == MODEL_MARKER and (self.measure != "value" or self.within_days > 1):
            raise ValueError(f"{MODEL_MARKER} has only the day's own `value`")

    def holds_for(self, figure: float) -> bool:
        high_enough = self.at_least is None or figure >= self.at_least
        return high_enough and (self.at_most is None or figure <= self.at_most)


class Rule(_Section, frozen=True, kw_only=True):
    id: _Words
    says: _Words
    points: _Points
    all: tuple[Condition, ...] = ()
    any: tuple[Condition, ...] = ()

    def __post_init__(self) -> None:
        if not self.conditions:
            raise ValueError("give conditions under `all`, `any` or both")

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.all + self.any


class BaselinePolicy(_Section, frozen=True, kw_only=True):
    least_days: _Days = 7
    most_days: _Days = 14
    recent_days: _Days = 3
    reach_days: _Days = 56

    def __post_init__(self) -> None:
        if not 3 <= self.least_days <= self.most_days <= self.reach_days - self.recent_days:
            raise ValueError("keep 3 ≤ `least_days` ≤ `most_days` ≤ `reach_days` − `recent_days`")

    def progress(self, marker: DailyMarker) -> str:
        """How far a marker is towards its first comparison."""
        had, needed = marker.baseline_days + marker.recent_days, self.least_days + self.recent_days
        return f"{had} of {needed} days"


class Levels(_Section, frozen=True, kw_only=True):
    moderate: _Points
    high: _Points

    def __post_init__(self) -> None:
        if self.high < self.moderate:
            raise ValueError("`high` is below `moderate`")


class AlertPolicy(_Section, frozen=True, kw_only=True):
    level: Literal["moderate", "high"] = "moderate"
    days: _Days = 3
    of_days: _Days = 5
    quiet_days: _Days = 14

    def __post_init__(self) -> None:
        if self.days > self.of_days:
            raise ValueError("`days` is more than `of_days`, so no alert could be raised")


class ModelChoice(_Section, frozen=True, kw_only=True):
    file: _Words
    label: _Words


class Rules(_Section, frozen=True, kw_only=True):
    """A whole rules file."""

    format: Literal[1]
    name: _Words
    version: _Words | int
    clinically_validated: bool = False
    baseline: BaselinePolicy = field(default_factory=BaselinePolicy)
    levels: Levels
    alert: AlertPolicy = field(default_factory=AlertPolicy)
    model: ModelChoice | None = None
    markers: dict[str, MarkerKind] = {}
    """Markers from plug-ins, and other floors for Moodwave's own."""
    rules: tuple[Rule, ...] = field(name="rule")

    def __post_init__(self) -> None:
        for name, uses in Counter([SELF_HARM_RULE, *(rule.id for rule in self.rules)]).items():
            if uses > 1:
                raise ValueError(f"the rule id {name!r} is already taken")
        for name in self.markers:
            if not re.search(MARKER_PATTERN, name):
                raise ValueError(f'{name!r:.90} is no marker name: write [markers."emg.rms_uv"]')
        for rule in self.rules:
            for condition in rule.conditions:
                if fault := self._fault_in(condition):
                    raise ValueError(f"rule {rule.id!r}: {fault}")
        if sum(rule.points for rule in self.rules) < self.levels.moderate:
            raise ValueError("all the rules together have fewer points than `levels.moderate`")

    def knows(self, marker: str) -> bool:
        return marker in MARKERS or marker in self.markers or modality_of(marker) in OPEN_MODALITIES

    def kind_of(self, marker: str) -> MarkerKind:
        return self.markers.get(marker) or MARKERS.get(marker) or MarkerKind(marker)

    def identifier(self) -> str:
        """The name, the version and a digest, which shows an edit that kept the version."""
        return f"{self.name}/{self.version}@{derive_id(encode(self).hex())[:8]}"

    def _fault_in(self, condition: Condition) -> str | None:
        if not self.knows(condition.marker):
            close = get_close_matches(condition.marker, [*MARKERS, *self.markers], 1, 0.75)
            hint = f"did you mean {close[0]!r}?" if close else "declare it under [markers]"
            return f"there is no marker {condition.marker!r:.90}: {hint}"
        if condition.marker == MODEL_MARKER and self.model is None:
            return f"{MODEL_MARKER} needs a [model] section"
        if condition.within_days > self.baseline.reach_days:
            return "`within_days` is beyond `baseline.reach_days`"
        return None


def parse_rules(text: str) -> Rules:
    """The rules in a file's text, or a `MoodwaveError` that says where it is wrong."""
    try:
        plain = tomllib.loads(text)
        if isinstance(found := plain.get("format"), int) and found > FORMAT:
            raise MoodwaveError(f"it is in format {found} and this release reads format {FORMAT}")
        return msgspec.convert(plain, Rules)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = " Use straight quotation marks." if set("“”‘’") & set(text) else ""
        raise MoodwaveError(f"it is not valid TOML: {error}.{curly}") from None
    except msgspec.ValidationError as error:
        fault, _, path = str(error).partition(" - at `$.")
        path = path.rstrip("`")
        if fault.startswith("Invalid enum"):
            fault = fault.replace("Invalid enum value", _CHOICES[path.rpartition(".")[2]] + ", not")
        raise MoodwaveError(f"{_place(path, plain)}{fault}") from None


def default_rules_text() -> str:
    return files(__package__).joinpath("default_rules.toml").read_text(encoding="utf-8")


@cache
def default_rules() -> Rules:
    """The rules that Moodwave ships. They are not clinically validated."""
    return parse_rules(default_rules_text())


def _place(path: str, plain: dict[str, list[object]]) -> str:
    """msgspec's `rule[3].points` as a reader would look for it."""
    if not path.startswith("rule["):
        return f"at `{path}`: " if path else ""
    index, _, rest = path.removeprefix("rule[").partition("]")
    rule = plain["rule"][int(index)]
    name = repr(rule["id"]) if isinstance(rule, dict) and "id" in rule else int(index) + 1
    return f"rule {name}, at `{rest[1:]}`: " if rest else f"rule {name}: "
