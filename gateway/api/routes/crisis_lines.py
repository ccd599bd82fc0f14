"""The phone numbers that a site's participants are given for a crisis."""

from moodwave.ops.crisis_lines import add_line, remove_line
from moodwave.storage.crisis_lines import lines_of
from moodwave.trial.crisis_lines import CrisisLine, NewCrisisLine

from ..access import Coordinator, Staff
from ..paging import Page, Paging
from ..routing import JsonRouter, ReasonQuery

router = JsonRouter("Crisis lines")


@router.get("/sites/{site}/crisis-lines")
def list_crisis_lines(caller: Staff, site: str, paging: Paging) -> Page[CrisisLine]:
    """A site's crisis lines, in the order that they are shown."""
    lines = lines_of(caller.connections.database, caller.site(site).id)
    return paging.page(lines, lambda line: str(lines.index(line)))


@router.post("/sites/{site}/crisis-lines", status_code=201)
def add_crisis_line(caller: Coordinator, site: str, body: NewCrisisLine) -> CrisisLine:
    """Add a crisis line, or rename the one with this number. A site can have five."""
    return add_line(caller.trial, caller.site(site).id, body)


@router.delete("/sites/{site}/crisis-lines/{number}")
def remove_crisis_line(
    caller: Coordinator, site: str, number: str, reason: ReasonQuery = ""
) -> None:
    """Remove a crisis line."""
    remove_line(caller.trial, caller.site(site).id, number, reason)
