"""Everything goes to the spool first, and from there to the platform, oldest first."""

import json
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Any, Self

from moodwave.device.link import Link, wait_interruptibly
from moodwave.device.spool import Spool, UploadStatus
from moodwave.errors import MoodwaveError
from moodwave.events import Ack, Event, RefusedError, decode_as, encode
from moodwave.events.commands import ClockWarning
from moodwave.mqtt.accounts import Credential

CLOCK_TOLERANCE_S = 60
_TURN_S = 0.2
_OneOrSeveral: Any = Credential | list[Credential]


def load_credential(path: Path, device: str | None = None) -> Credential:
    """Read the file that issuing credentials gave. Name the `device` if it holds several."""
    content = path.read_bytes()
    try:
        if (encoding := json.detect_encoding(content)) != "utf-8":  # as PowerShell saves it
            content = content.decode(encoding).encode()
        found = decode_as(content, _OneOrSeveral)
    except (RefusedError, UnicodeError) as error:
        raise MoodwaveError(f"{path} is not a device's credential file ({error})") from None
    held: list[Credential] = found if isinstance(found, list) else [found]
    if any(credential.format > 1 for credential in held):
        raise MoodwaveError(f"{path} was made by a later release: upgrade this client")
    fitting = [credential for credential in held if device in (None, credential.device)]
    if len(fitting) == 1:
        return fitting[0]
    if not held:
        raise MoodwaveError(f"{path} holds no credential: every device had one already")
    names = shorten(", ".join(credential.username for credential in held), 200)
    advice = f"none is {device!r:.80}" if device and not fitting else "choose one with --device ID"
    raise MoodwaveError(f"{path} holds the credentials of {names}: {advice}")


class HomeClient:
    """Use as a context manager. It works offline, and delivers whenever it can."""

    def __init__(
        self,
        credential: Credential,
        spool: Spool,
        on_downlink: Callable[[str, bytes], None] | None = None,
        ca_file: Path | None = None,
    ) -> None:
        self.spool = spool
        self.link = Link(credential, on_downlink, ca_file)
        self.clock_ahead_s = 0.0
        """How far this machine's clock is ahead of the gateway's, as of the latest answer."""
        self._clock_reported = False
        self._answers: deque[tuple[int, UploadStatus]] = deque()
        self._in_flight: set[int] = set()
        self._failure: MoodwaveError | None = None
        self._nudge, self._closing = threading.Event(), threading.Event()
        self._progress = threading.Condition()
        self._thread = threading.Thread(target=self._deliver, name="deliver", daemon=True)

    def __enter__(self) -> Self:
        with suppress(MoodwaveError):  # a full disk must not stop the delivery that empties it
            self.spool.end_open_recordings()
        self.link.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.link.__exit__()
        self._thread.join()
        self._note_answers()

    @property
    def clock_is_wrong(self) -> bool:
        return abs(self.clock_ahead_s) > CLOCK_TOLERANCE_S

    def server_time(self) -> datetime:
        """The gateway's time, as well as it is known."""
        return _now() - timedelta(seconds=self.clock_ahead_s)

    def read_clock(self, ack: Ack) -> None:
        self.clock_ahead_s = (_now() - ack.server_time).total_seconds()

    def submit(self, event: Event) -> None:
        """Store a chunk or a report durably. Delivery follows by itself."""
        self.spool.add(event)
        self._nudge.set()

    def wait_delivered(self, patience_s: float | None = 10) -> int:
        """Wait while delivery makes progress, and return how many uploads are still waiting."""
        with self._progress:
            while waiting := self.spool.count():
                moved = wait_interruptibly(
                    self._progress,
                    lambda: self._failure or self.spool.count() != waiting,
                    patience_s,
                )
                if self._failure:
                    raise self._failure
                if not moved:
                    break
        return waiting

    def _deliver(self) -> None:
        while not self._closing.is_set():
            self._nudge.wait(_TURN_S)
            self._nudge.clear()
            try:
                self._note_answers()
                self.link.wait_online(_TURN_S)
                self._failure = None
                self._report_clock()
                self._send_waiting()
            except TimeoutError:
                continue
            except MoodwaveError as error:
                with self._progress:
                    self._failure = error
                    self._progress.notify_all()

    def _send_waiting(self) -> None:
        for entry in self.spool.waiting(skip=self._in_flight):
            self.link.send(
                entry.kind, entry.payload, partial(self._on_answer, entry.number), _TURN_S
            )
            self._in_flight.add(entry.number)
            self._nudge.set()

    def _on_answer(self, number: int, ack: Ack) -> None:
        self.read_clock(ack)
        self._answers.append(
            (number, UploadStatus.KEPT if ack.status == "kept" else UploadStatus.REFUSED)
        )
        self._nudge.set()

    def _note_answers(self) -> None:
        answers = [self._answers.popleft() for _ in range(len(self._answers))]
        if answers:
            self._in_flight.difference_update(number for number, _ in answers)
            self.spool.mark(answers)
            with self._progress:
                self._progress.notify_all()

    def _report_clock(self) -> None:
        if self.clock_is_wrong and not self._clock_reported:
            warning = ClockWarning(time=self.server_time(), ahead_s=round(self.clock_ahead_s))
            self.link.send("clock", encode(warning), timeout_s=_TURN_S)
            self._clock_reported = True


def _now() -> datetime:
    return datetime.now(UTC)
