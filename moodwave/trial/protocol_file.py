"""Reads a protocol file: fills in what it leaves out, and refuses what cannot be run."""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import lru_cache
from importlib.resources import files
from typing import get_args

from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events.chunks import Activity
from moodwave.trial import instruments
from moodwave.trial.protocol import OFFERS, SITE, Phase, Protocol, Task, TaskKind
from moodwave.trial.toml_files import mistake, read_toml

LARGEST_FILE_BYTES = 2**19
_QUESTIONNAIRE_EVERY = 14
_QUESTIONNAIRE_LATE_DAYS = 3
_REMINDER = "19:00"
_USUAL_TASKS = {name: Task() for name in ("eeg", "diary", "phq9")}
_KINDS: dict[str, TaskKind] = {"eeg": "eeg", "diary": "diary"}


def default_text() -> str:
    return files(__package__).joinpath("default_protocol.toml").read_text(encoding="utf-8")


def text_of(file: bytes) -> str:
    """Notepad saves UTF-8 with a mark, and PowerShell's `>` saves UTF-16."""
    if len(file) > LARGEST_FILE_BYTES:
        raise MoodwaveError(f"a protocol may have {LARGEST_FILE_BYTES:,} bytes, not {len(file):,}")
    try:
        text = file.decode("utf-16" if file[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = file.count(b"\n", 0, error.start) + 1
        raise MoodwaveError(f"line {line} is not UTF-8: save the protocol as UTF-8 text") from None
    return text.replace("\r\n", "\n")


@lru_cache(maxsize=256)
def parse_protocol(text: str) -> Protocol:
    """Raise a `MoodwaveError` that names the key and what is allowed, unless it can be run."""
    if not text.strip():
        raise MoodwaveError("the protocol is empty: `moodwave trial protocol default` prints one")
    protocol = read_toml(text, Protocol)
    _check_distinct("arms", protocol.arms)
    _check_distinct("tasks", protocol.tasks)
    if "phq9" in protocol.instruments:
        raise mistake("instruments.phq9", 'is built in: give a task `instrument = "phq9"`')
    if protocol.day_one == "randomisation" and not protocol.arms:
        raise mistake("day_one", "must be 'enrolment' in a study with no arms")
    own = {name: instruments.completed(name, one) for name, one in protocol.instruments.items()}
    protocol = replace(_with_blocks(protocol), instruments=own)
    tasks = (protocol.tasks or _USUAL_TASKS).items()
    protocol = replace(protocol, tasks={name: _task(name, task, protocol) for name, task in tasks})
    _check_translations(protocol)
    return protocol


def _check_translations(protocol: Protocol) -> None:
    known = {"phq9": instruments.PHQ9} | protocol.instruments
    for language, translation in protocol.translations.items():
        key = f"translations.{language}"
        for name, task in translation.tasks.items():
            _check_among(f"{key}.tasks", name, protocol.tasks)
            phases = [phase.name for phase in protocol.tasks[name].phases]
            for phase in task.instructions:
                _check_among(f"{key}.tasks.{name}.instructions", phase, phases)
        for name, wording in translation.instruments.items():
            _check_among(f"{key}.instruments", name, known)
            instruments.reworded(f"{key}.instruments.{name}", known[name], wording)


def _check_distinct(key: str, names: Iterable[str]) -> None:
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise mistake(key, f"has {name!r} twice: give each a name that differs beyond case")


def _check_among(key: str, name: str, allowed: Collection[str], otherwise: str = "") -> None:
    if name not in allowed:
        choices = f"use one of {', '.join(allowed)}" if allowed else "there is none"
        raise mistake(key, f"names {name!r}, which is not defined: {choices}{otherwise}")


def _with_blocks(protocol: Protocol) -> Protocol:
    plan, total = protocol.randomisation, sum(arm.ratio for arm in protocol.arms.values())
    if protocol.arms and not total:
        raise mistake("arms", "needs an arm whose `ratio` is 1 or more")
    for size in plan.block_sizes if total else ():
        if size % total:
            allowed = f"multiples of {total}, the sum of the arms' ratios"
            raise mistake("randomisation.block_sizes", f"must be {allowed}, and {size} is not")
    _check_distinct("randomisation.strata", plan.strata)
    for stratum in plan.strata:
        how = f', or add `levels.{stratum} = ["…", "…"]` under [randomisation]'
        _check_among("randomisation.strata", stratum, [SITE, *plan.levels], how)
    for stratum, levels in plan.levels.items():
        if stratum == SITE or stratum not in plan.strata:
            raise mistake(f"randomisation.levels.{stratum}", "must be in `strata`, and not `site`")
        _check_distinct(f"randomisation.levels.{stratum}", levels)
    sizes = plan.block_sizes or ((2 * total, 3 * total) if total else ())
    return replace(protocol, randomisation=replace(plan, block_sizes=sizes))


def _task(name: str, task: Task, protocol: Protocol) -> Task:
    key, known = f"tasks.{name}", instruments.PUBLISHED | protocol.instruments
    instrument = task.instrument or (name if name in known and not task.phases else None)
    asks = instrument or name in ("questionnaire", "questionnaires")
    kind = task.kind or ("questionnaire" if asks else "eeg" if task.phases else _KINDS.get(name))
    if kind is None:
        raise mistake(f"{key}.kind", f"is missing: give one of {', '.join(get_args(TaskKind))}")
    if task.phases and kind != "eeg":
        raise mistake(f"{key}.phases", "is only for a task whose `kind` is 'eeg'")
    if task.instrument and kind != "questionnaire":
        raise mistake(f"{key}.instrument", "is only for a task whose `kind` is 'questionnaire'")
    for arm in task.arms:
        _check_among(f"{key}.arms", arm, protocol.arms)
    arms = () if {*task.arms} == {*protocol.arms} else task.arms
    task = replace(task, kind=kind, arms=arms, days=_days(key, task, kind, protocol.days))
    by, title = task.by or "participant", name.replace("_", " ").capitalize()
    if kind == "questionnaire":
        instrument = instrument or "phq9"
        _check_among(f"{key}.instrument", instrument, known)
        can_be_shown = bool(known[instrument].items)
        if task.by == "participant" and not can_be_shown:
            raise mistake(f"instruments.{instrument}.items", "is needed for participants to answer")
        by, title = task.by or (by if can_be_shown else "staff"), known[instrument].title
        task = replace(task, instrument=instrument)
    elif kind == "eeg":
        title = "EEG recording" if name == "eeg" else title
        task = replace(task, phases=_phases(key, task, protocol))
    task = replace(task, late_days=_late_days(key, task), remind_at=_reminder(key, task))
    return replace(task, by=by, title=task.title or title)


def _reminder(key: str, task: Task) -> str:
    start, end = task.window
    if start == "24:00":
        raise mistake(f"{key}.window", 'must start before "24:00": midnight is "00:00"')
    clock = task.remind_at or _REMINDER
    if start <= clock < end if start < end else not end <= clock < start:
        return clock
    if task.remind_at:
        raise mistake(f"{key}.remind_at", f"must be in the task's window, from {start} to {end}")
    return start


def _days(key: str, task: Task, kind: TaskKind, last: int) -> tuple[int, ...]:
    if task.days and (task.every or task.from_day):
        raise mistake(f"{key}.days", "cannot stand beside `every` or `from_day`: give one way")
    every = task.every or (_QUESTIONNAIRE_EVERY if kind == "questionnaire" else 1)
    days = tuple(sorted({*task.days})) or tuple(range(task.from_day or 1, last + 1, every))
    if not days or days[-1] > last:
        name, day = ("days", days[-1]) if days else ("from_day", task.from_day)
        raise mistake(f"{key}.{name}", f"must be from 1 to {last}, the study's `days`, not {day}")
    return days


def _late_days(key: str, task: Task) -> int:
    """A task closes before it is next due, so that what is sent belongs to one day alone."""
    gaps = (later - earlier for earlier, later in zip(task.days, task.days[1:], strict=False))
    most = min(gaps, default=1000) - 1
    if task.late_days is None:
        return min(most, _QUESTIONNAIRE_LATE_DAYS) if task.kind == "questionnaire" else 0
    if task.late_days > most:
        raise mistake(f"{key}.late_days", f"must be at most {most}: the task is then due again")
    return task.late_days


def _phases(key: str, task: Task, protocol: Protocol) -> tuple[Phase, ...]:
    _check_distinct(f"{key}.phases", (phase.name for phase in task.phases))
    by_name = {activity: activity for activity in get_args(Activity)}
    phases = tuple(
        replace(phase, activity=phase.activity or by_name.get(phase.name, "rest"))
        for phase in task.phases or [Phase(name="rest")]
    )
    for offer in {phase.activity for phase in phases} & {*OFFERS}:
        for arm in task.arms or protocol.arms:
            if offer not in protocol.offers(arm):
                problem = f"has {offer}, which arm {arm} does not offer: limit the task with `arms`"
                raise mistake(f"{key}.phases", problem)
    return phases
