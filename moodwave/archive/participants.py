"""The table of participants, and the tasks that it and the table of days count."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from moodwave.archive.archive import Archive, Selection
from moodwave.archive.cohort import Cohort, SiteCohort
from moodwave.archive.columns import to_events
from moodwave.archive.dictionary import column
from moodwave.events import event_types
from moodwave.events.attribution import recording_key
from moodwave.events.mood import MoodSummary
from moodwave.storage.results import AnyReport, kind_of, submission_of
from moodwave.trial.participation import Participation
from moodwave.trial.protocol import SITE
from moodwave.trial.schedule import DueTask, Submission, schedule, tally

Tasks = Mapping[str, list[DueTask]]
"""By participant. Nobody in a study with no protocol has an entry."""

_TEXT, _DATE = pa.string(), pa.date32()
PERSON_COLUMNS = (
    column("participant", _TEXT, "The participant's pseudonym."),
    column("site", _TEXT, "The trial site."),
    column("study", _TEXT, "The study that the site belongs to."),
    column("arm", _TEXT, "The arm that they were allocated to; empty if they have none."),
)
TASK_COLUMNS = (
    column(
        "tasks_due",
        pa.int64(),
        "The participant's own tasks that are done or have closed; empty with no protocol.",
        "count",
    ),
    column("tasks_done", pa.int64(), "How many of those they did.", "count"),
)
_OWN_COLUMNS = (
    column(
        "status", _TEXT, "screened, enrolled, randomised, paused, completed, withdrawn or lost."
    ),
    column("screened_on", _DATE, "The site's day of their screening, if that was entered."),
    column("consented_on", _DATE, "The site's day of their first consent."),
    column("randomised_on", _DATE, "The site's day of their allocation."),
    column("ended_on", _DATE, "The site's day on which they completed, withdrew or were lost."),
    column("unblinded_on", _DATE, "The site's day from which assessors could see their arm."),
    column("reason", _TEXT, "Why they completed, withdrew or were lost, in the staff's words."),
)


def participants_table(cohort: Cohort, tasks: Tasks) -> Any:
    rows = [_row(site, person, tasks) for site in cohort.sites for person in site.people]
    protocols = (protocol for site in cohort.sites for protocol in site.history.protocols)
    strata = {name for protocol in protocols for name in protocol.randomisation.levels}
    levels = [
        column(f"stratum.{name}", _TEXT, f"Their level of the stratum `{name}`, when randomised.")
        for name in sorted(strata - {SITE})
    ]
    schema = pa.schema([*PERSON_COLUMNS, *_OWN_COLUMNS, *levels, *TASK_COLUMNS])
    return pa.Table.from_pylist(rows, schema).sort_by("participant")


def person_cells(site: SiteCohort, person: Participation) -> dict[str, object]:
    who = person.participant
    return {"participant": who, "site": site.site, "study": site.study, "arm": person.arm}


def task_cells(tasks: Iterable[DueTask] | None) -> dict[str, object]:
    if tasks is None:
        return {}
    done, due = tally(tasks)
    return {"tasks_due": due, "tasks_done": done}


def tasks_of(live: Archive, cohort: Cohort, selection: Selection) -> Tasks:
    """Of the selected days. They go by the archive, like the other tables, so a lock holds them."""
    found = {}
    for site in (site for site in cohort.sites if site.history):
        sent = _submissions(live, site.site, selection.participant)
        for person in site.people:
            who = person.participant
            whole = schedule(site.history, person, site.zone, sent[who], site.as_of)
            found[who] = [due for due in whole if selection.covers(site.site, due.day)]
    return found


def _row(site: SiteCohort, person: Participation, tasks: Tasks) -> dict[str, object]:
    stratum = person.allocation.stratum if person.allocation else {}
    unblinded = person.allocation.unblinded_at if person.allocation else None
    return {
        **person_cells(site, person),
        "status": person.status,
        "screened_on": person.screened_on,
        "consented_on": person.consented_on,
        "randomised_on": person.randomised_on,
        "ended_on": person.ended_on,
        "unblinded_on": site.day_of(unblinded) if unblinded and unblinded <= site.as_of else None,
        "reason": (person.changes[-1].reason or None) if person.ended_on else None,
        **{f"stratum.{name}": level for name, level in stratum.items()},
        **task_cells(tasks.get(person.participant)),
    }


def _submissions(
    live: Archive, site: str, participant: str | None
) -> dict[str | None, list[Submission]]:
    found: dict[str | None, list[Submission]] = defaultdict(list)
    reports = reports_in(live, Selection([site], participant))
    summaries = _events(live, MoodSummary, Selection([site], participant))
    latest = {
        (summary.participant, recording_key(summary)): summary
        for summary in sorted(summaries, key=lambda summary: summary.revision or 1)
    }
    for result in (*reports, *latest.values()):
        found[result.participant].append(submission_of(result))
    return found


def reports_in(live: Archive, selection: Selection) -> list[AnyReport]:
    """Those that have an owner, in order of participant and time."""
    kinds = [kind for kind in event_types() if issubclass(kind, AnyReport)]
    reports = [report for kind in kinds for report in _events(live, kind, selection)]
    owned = (report for report in reports if report.participant)
    return sorted(owned, key=lambda r: (r.participant, r.time, kind_of(r), r.id))


def _events(archive: Archive, kind: Any, selection: Selection) -> list[Any]:
    only = {"participant": selection.participant} if selection.participant else None
    tables = archive.read(kind.type_name(), selection, only=only)
    return [event for table in tables for event in to_events(kind, table)]
