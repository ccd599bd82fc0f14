"""Answers to item 9 of the PHQ-9, sent around a fault while the mail server comes and goes."""

import threading
import time
from concurrent.futures import Executor
from contextlib import suppress
from datetime import UTC, datetime

from benchmarks.receivers import MailServer
from benchmarks.stacks import add_contact, enrol, item_9_answer
from moodwave.device import Credential, Link
from moodwave.events import Event
from moodwave.events.fusion import Alert
from moodwave.stack import Stack
from moodwave.storage import alerts, deliveries
from moodwave.storage.database import DatabaseError

THREADS = 5
_PATIENCE_S = 90


class Answers:
    """Four, each from a device of its own, at a site whose one contact is told by e-mail.

    One goes before the fault, one as it begins, one a second later and one at its end. The second
    and the last are dated 1970, and so are refused. Each is sent twice.
    """

    def __init__(self, stack: Stack, mail: MailServer, site: str) -> None:
        self.site, self._stack, self._mail = site, stack, mail
        self._devices = [f"{site}-{n}" for n in range(4)]
        enrol(stack.connections.registry, site, self._devices)
        add_contact(stack.connections, site, f"{site}@clinic.example")
        self._credentials = stack.connections.accounts.issue_devices(self._devices)

    def send(self, pool: Executor, fault_begins: threading.Event, is_over: threading.Event) -> None:
        now, long_ago = datetime.now(UTC), datetime(1970, 1, 1, 0, 5, tzinfo=UTC)
        plan = [
            (now, None, 0),
            (long_ago, fault_begins, 0),
            (now, fault_begins, 1),
            (long_ago, is_over, 0),
        ]
        self._sending = [
            pool.submit(self._interrupt_mail, fault_begins),
            *(
                pool.submit(_answer, by, *when)
                for by, when in zip(self._credentials, plan, strict=True)
            ),
        ]

    def problems(self, on_the_bus: list[Event]) -> list[str]:
        """Each must be one alert, in the record and on the bus, and be in a message that came."""
        for sending in self._sending:
            sending.result()
        filed = [
            raised.alert for raised in alerts.at_sites(self._stack.connections.store, [self.site])
        ]
        deadline = time.monotonic() + _PATIENCE_S
        while not all(map(self._was_told, filed)) and time.monotonic() < deadline:
            time.sleep(0.2)
        problems = [
            f"nobody was told of {a.device}'s alert" for a in filed if not self._was_told(a)
        ]
        published = [
            event for event in on_the_bus if isinstance(event, Alert) and not event.revises
        ]
        for where, found in (("in the record", filed), ("on the bus", published)):
            for device in self._devices:
                if (count := len({alert.id for alert in found if alert.device == device})) != 1:
                    problems.append(f"{device}'s answer is {count} alerts {where}")
        return problems

    def summary(self) -> str:
        store = self._stack.connections.store
        filed = [raised.alert for raised in alerts.at_sites(store, [self.site])]
        turns = [turn for alert in filed for turn in deliveries.of_alert(store, alert.id)]
        return (
            f"{sum(map(self._was_told, filed))} of {len(self._devices)} answers told, "
            f"{sum(turn.attempts > 1 for turn in turns)} on a retry"
        )

    def _was_told(self, alert: Alert) -> bool:
        return any(f"/alerts/{alert.id}" in message.text for message in list(self._mail.received))

    def _interrupt_mail(self, fault_begins: threading.Event) -> None:
        """Until a message has failed, so that no fault can hide the outage."""
        fault_begins.wait()
        self._mail.stop()
        deadline = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline:
            time.sleep(0.5)
            with suppress(DatabaseError):
                if self.site in deliveries.count_failing(self._stack.connections.database):
                    break
        self._mail.start()


def _answer(
    credential: Credential, dated: datetime, after: threading.Event | None, delay_s: float
) -> None:
    with Link(credential) as link:
        if after:
            after.wait()
        time.sleep(delay_s)
        for _ in range(2):
            link.send("report", item_9_answer(dated), timeout_s=_PATIENCE_S)
            link.flush(_PATIENCE_S)
