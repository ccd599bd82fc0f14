"""Withdrawing a participant, and following the job that erases them."""

from typing import Annotated

from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Name, doc
from moodwave.ops import withdrawal
from moodwave.ops.withdrawal import Erased
from moodwave.storage import jobs
from moodwave.storage.jobs import JobStatus
from moodwave.trial.requests import Request

from ..access import Coordinator
from ..caller import Caller, not_found
from ..routing import PREFIX, JsonRouter, Prefer, accepted, is_async

router = JsonRouter("Export and erasure")


class Confirmation(Request):
    confirm: Annotated[Name, doc("The participant's pseudonym again.")]
    warned_of: Annotated[
        list[str] | None,
        doc(
            "The ids of the alerts that may go unclosed: send `[]` to be warned first, with 409. "
            "Left out, the erasure goes ahead and its answer warns."
        ),
    ] = None


class ErasureJob(Struct, kw_only=True):
    """One that has `failed` is tried again by itself."""

    url: Annotated[str, doc("Where to ask how it stands.")]
    status: JobStatus
    error: Annotated[str | None, doc("Why the last attempt failed.")] = None
    result: Annotated[Erased | None, doc("What it removed and what remains, once `done`.")] = None
    warnings: Annotated[list[str], doc("That an alert was open. Only the first answer says.")] = []


@router.post("/participants/{participant}/erasure")
def erase(caller: Coordinator, participant: str, body: Confirmation, prefer: Prefer = "") -> Erased:
    """Withdraw a participant and erase their data for good. It goes on after a restart."""
    _check_reach(caller, participant)
    if body.confirm != participant:
        raise MoodwaveError("type the participant's pseudonym exactly, to confirm")
    warnings = withdrawal.withdraw(caller.connections, participant, caller.user.id, body.warned_of)
    if not is_async(prefer):
        erased = withdrawal.wait_for_erasure(caller.connections, participant)
        return replace(erased, warnings=warnings)
    job = replace(get_erasure(caller, participant), warnings=warnings)
    return accepted(job, job.url)  # type: ignore[return-value]


@router.get("/participants/{participant}/erasure")
def get_erasure(caller: Coordinator, participant: str) -> ErasureJob:
    """How far a participant's erasure has come."""
    _check_reach(caller, participant)
    job = jobs.find(caller.connections.database, jobs.ERASURE, participant)
    if job is None:
        raise not_found("erasure")
    return ErasureJob(
        url=f"{PREFIX}/participants/{participant}/erasure",
        status=job.status,
        error=job.error,
        result=withdrawal.result_of(job) if job.status == "done" else None,
    )


def _check_reach(caller: Caller, participant: str) -> None:
    """`caller.participant` would hide someone who has withdrawn."""
    registry = caller.connections.registry
    who, gone = registry.participant(participant), registry.withdrawal(participant)
    known = who or gone
    if known is None or not caller.reaches(known.site):
        raise not_found("participant")
