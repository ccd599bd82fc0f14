"""What staff do with an alert. Each step is audited."""

from datetime import UTC, datetime

from moodwave.errors import MoodwaveError
from moodwave.storage import alerts, audit
from moodwave.storage.store import Store
from moodwave.trial import alerts as life
from moodwave.trial.alerts import Acknowledgement, Closure, Outcome, RaisedAlert
from moodwave.trial.entities import NotFoundError


class Alerts:
    """Acts for `actor`. It does not check their rights: the caller has.

    `seen` is the revision that they acted on, if they say.
    """

    def __init__(self, store: Store, actor: str) -> None:
        self._store, self._actor = store, actor

    def take(self, alert: str, note: str = "", seen: int | None = None) -> RaisedAlert:
        with self._store.database.transaction():
            raised = self.find(alert)
            if not life.check_seen(raised, seen, "taken", self._actor):
                return raised
            by = Acknowledgement(self._actor, datetime.now(UTC), note)
            return self.change("alert.acknowledge", raised, life.taken(raised, by), note)

    def close(
        self, alert: str, outcome: Outcome, note: str = "", seen: int | None = None
    ) -> RaisedAlert:
        if outcome in ("not_reached", "other") and not note.strip():
            raise MoodwaveError("this outcome needs a `note` that says what was done")
        with self._store.database.transaction():
            raised = self.find(alert)
            life.check_seen(raised, seen, "closed", self._actor)
            by = Closure(self._actor, datetime.now(UTC), note, outcome=outcome)
            return self.change("alert.close", raised, life.closed(raised, by), note)

    def reopen(self, alert: str, note: str = "", seen: int | None = None) -> RaisedAlert:
        with self._store.database.transaction():
            raised = self.find(alert)
            if not life.check_seen(raised, seen, "open", self._actor) or raised.status == "open":
                return raised
            again = life.reopened(raised, datetime.now(UTC))
            return self.change("alert.reopen", raised, again, note)

    def find(self, alert: str) -> RaisedAlert:
        raised = alerts.find(self._store, alert)
        if raised is None:
            raise NotFoundError("there is no such alert")
        return raised

    def change(self, action: str, old: RaisedAlert, new: RaisedAlert, reason: str) -> RaisedAlert:
        """Store a change, if it is one. It belongs inside a transaction."""
        if new == old:
            return old
        audit.record(
            self._store, self._actor, action, old.alert.id, old.alert.site,
            old=_audited(old), new=_audited(new), reason=reason, about=[*old.people, *new.people],
        )  # fmt: skip
        return alerts.change(self._store, old, new)


def _audited(raised: RaisedAlert) -> dict[str, object]:
    return {
        "status": raised.status,
        "acknowledged": raised.acknowledged is not None,
        "outcome": raised.closed and raised.closed.outcome,
        "participant": raised.participant,
        "candidates": raised.alert.candidates,
    }
