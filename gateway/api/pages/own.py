"""The participant's own pages. They are given no assessment and no score, so cannot show one."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from msgspec import to_builtins

from moodwave.device.recording import DAILY_RECORDING_S
from moodwave.events.reports import Diary, Phq9
from moodwave.ops.home.push import public_key
from moodwave.storage import alerts, results
from moodwave.storage.preferences import REMINDING, Reminding
from moodwave.storage.protocols import history_at
from moodwave.streaming.worker import utc_now
from moodwave.trial.entities import Participant
from moodwave.trial.protocol import Experiment, Phase, Protocol
from moodwave.trial.schedule import DueTask, present_tasks

from ..access import Anyone
from ..caller import Caller
from ..language import language_of, translator
from ..rendering import render
from ..routes.participation import tasks_seen_by
from .own_words import StudyWords

router = APIRouter()

PHQ9_EVERY = timedelta(days=14)
OFFLINE_FOR = timedelta(days=7)
"""A page holds the tasks that open within this time, so that a kept copy can still ask them."""


class _Day:
    """What both pages know of a participant's day."""

    def __init__(self, request: Request, caller: Caller, participant: str) -> None:
        self.who, self.now = caller.participant(participant), utc_now()
        registry, self._ = caller.connections.registry, translator(language_of(request))
        self.zone = registry.time_zone(self.who.site)
        self.history = history_at(registry, self.who.site)
        self.today = self.now.astimezone(self.zone).date()
        self.protocol = self.history.on(self.today)
        self.person = caller.trial.participation(participant)
        self.tasks = tasks_seen_by(caller, self.who)

    def words(self, day: date) -> StudyWords:
        return StudyWords(self.history.on(day) or Protocol(), self._)

    def soon(self, name_of: Callable[[DueTask], str | None]) -> dict[str, list[DueTask]]:
        """Those with a name that are open, or will be within `OFFLINE_FOR`."""
        found = defaultdict(list)
        for task in self.tasks:
            is_near = task.state in ("open", "upcoming") and task.opens < self.now + OFFLINE_FOR
            if is_near and (name := name_of(task)):
                found[name].append(task)
        return found

    def values(self) -> dict[str, Any]:
        return {
            "who": self.who,
            "now": self.now,
            "zone": self.zone,
            "today": self.today,
            "protocol": self.protocol,
            "status": self.person.status,
            "words": self.words,
            "windows": _windows,
        }


@router.get("/me")
def own_page(request: Request, caller: Anyone) -> Response:
    if caller.user.participant is None:
        return RedirectResponse("/", 303)
    day = _Day(request, caller, caller.user.participant)
    store, settings = caller.connections.store, caller.connections.settings
    diary = results.latest_diary(store, day.who.id)
    return render(
        request,
        "own.html",
        **day.values(),
        needs_support=_needs_support(caller, day.who, day.now),
        study_day=day.person.study_day(day.protocol, day.today),
        tasks=present_tasks(day.tasks, day.now, day.zone),
        to_come=next((task for task in day.tasks if task.day > day.today), None),
        kinds=set(day.soon(lambda task: task.kind)),
        questionnaires=day.soon(lambda task: task.instrument),
        last_diary=diary and _as_entered(diary),
        reminding=store.get(REMINDING, day.who.id) or Reminding(),
        sends_email=bool(settings.smtp_host),
        push_key=settings.push_contact and public_key(store),
        **({} if day.protocol else _usual_routine(caller, day)),
    )


@router.get("/me/record")
def record_page(request: Request, caller: Anyone) -> Response:
    if caller.user.participant is None:
        return RedirectResponse("/", 303)
    day = _Day(request, caller, caller.user.participant)
    routines = [
        _routine(day, name, due)
        for name, due in day.soon(lambda task: task.task if task.kind == "eeg" else None).items()
    ]
    if day.protocol is None:
        rest = Phase(name="rest", seconds=DAILY_RECORDING_S, activity="rest")
        routines = [
            {"task": "rest", "due": None, "phases": _phases(day.words(day.today), "", [rest])}
        ]
    offer = caller.offered(day.who)
    values = day.values() | {"routines": routines, "offer": offer, "usual": Experiment()}
    return render(request, "record.html", **values)


def _routine(day: _Day, name: str, due: list[DueTask]) -> dict[str, object]:
    task = (day.history.on(due[0].day) or Protocol()).tasks[name]
    return {"task": name, "due": due, "phases": _phases(day.words(due[0].day), name, task.phases)}


def _phases(words: StudyWords, task: str, phases: Iterable[Phase]) -> list[dict[str, object]]:
    return [
        {"seconds": p.seconds, "activity": p.activity, **words.instructions(task, p)._asdict()}
        for p in phases
    ]


def _windows(tasks: Iterable[DueTask]) -> list[list[str]]:
    return [[task.opens.isoformat(), task.closes.isoformat()] for task in tasks]


def _as_entered(diary: Diary) -> dict[str, object]:
    names = ("time", "mood", "stress", "sleep_quality", "sleep_h")
    return {name: to_builtins(getattr(diary, name)) for name in names}


def _needs_support(caller: Caller, who: Participant, now: datetime) -> bool:
    return any(
        (raised.participant, raised.alert.kind) == (who.id, "self_harm")
        and now - (raised.alert.received_at or raised.alert.time) < PHQ9_EVERY
        for raised in alerts.concerning(caller.connections.store, who.id)
    )


def _usual_routine(caller: Caller, day: _Day) -> dict[str, object]:
    """What is asked in a study with no protocol."""
    reports = results.reports_of(caller.connections.store, day.who.id)
    recordings = results.recordings_of(caller.connections.store, day.who.id)
    diaries, answered = (
        [report.time.astimezone(day.zone).date() for report in reports if isinstance(report, kind)]
        for kind in (Diary, Phq9)
    )
    return {
        "recorded": any(made.start.astimezone(day.zone).date() == day.today for made in recordings),
        "diary_done": day.today in diaries,
        "phq9_on": answered[0] if answered else None,
        "phq9_due": not answered or day.today - answered[0] >= PHQ9_EVERY,
    }
