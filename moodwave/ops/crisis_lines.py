"""Changes to a site's crisis lines, for the API and the command line alike. Each is audited."""

from moodwave.errors import MoodwaveError
from moodwave.ops.trial import Trial
from moodwave.storage.crisis_lines import lines_of, put_lines
from moodwave.trial.crisis_lines import (
    MOST_LINES,
    CrisisLine,
    NewCrisisLine,
    crisis_line,
    number_of,
)
from moodwave.trial.entities import NotFoundError, require


def add_line(trial: Trial, site: str, new: NewCrisisLine) -> CrisisLine:
    """A number that the site has already keeps its place and takes the new name."""
    line, database = crisis_line(new.name, new.phone), trial.store.database
    with database.transaction():
        lines = _by_number(trial, site)
        old, lines[line.number] = lines.get(line.number), line
        if len(lines) > MOST_LINES:
            raise MoodwaveError(f"a site can have {MOST_LINES} crisis lines: remove one first")
        if line != old:
            put_lines(database, site, list(lines.values()))
            trial.audit("crisis-line.add", site, site, old=old, new=line, reason=new.reason)
    return line


def remove_line(trial: Trial, site: str, phone: str, reason: str = "") -> None:
    database = trial.store.database
    with database.transaction():
        lines = _by_number(trial, site)
        if (old := lines.pop(number_of(phone), None)) is None:
            raise NotFoundError(f"{site} has no crisis line with the number {phone}")
        put_lines(database, site, list(lines.values()))
        trial.audit("crisis-line.remove", site, site, old=old, reason=reason)


def _by_number(trial: Trial, site: str) -> dict[str, CrisisLine]:
    require("site", site, trial.registry.site(site))
    return {line.number: line for line in lines_of(trial.store.database, site)}
