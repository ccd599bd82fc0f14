"""One fault: devices stream through it, and the bus, the archive and the alerts are checked."""

import random
import re
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import pyarrow.parquet as pq
from pyarrow import fs
from redis import RedisError

from benchmarks.chaos.answers import THREADS, Answers
from benchmarks.chaos.compare import alike, differences, results_of
from benchmarks.chaos.faults import Fault
from benchmarks.load.fleet import chunk_of, simulated
from benchmarks.receivers import MailServer
from benchmarks.stacks import enrol
from moodwave.archive.columns import to_table
from moodwave.device import Credential, Link
from moodwave.events import Event, RefusedError, decode, encode
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import RrChunk
from moodwave.events.reports import Diary
from moodwave.ops.admission import admit
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_rr
from moodwave.stack import Stack
from moodwave.streaming import Context, InProcess
from moodwave.streaming.bus import Subscription
from moodwave.streaming.message import Message
from moodwave.streaming.stage import installed_stages

DEVICES = 4
_STEPS = 60
_STEP_S = 0.1
_GIVE_UP_S = 180


@dataclass
class Outcome:
    results: int
    repeats: int
    recovery_s: float
    answers: str
    problems: list[str]


def run_fault(
    stack: Stack,
    watcher: Subscription,
    mail: MailServer,
    site: str,
    fault: Fault,
    chance: random.Random,
) -> Outcome:
    """`recovery_s` runs from the end of the fault, or of the uploads' own schedule if later."""
    devices = [f"{site}-{n}" for n in range(DEVICES)]
    enrol(stack.connections.registry, site, devices)
    credentials = stack.connections.accounts.issue_devices(devices)
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    answers = Answers(stack, mail, f"{site}-at-risk")
    fault_begins, fault_is_over, began = threading.Event(), threading.Event(), time.monotonic()
    with ThreadPoolExecutor(DEVICES + THREADS) as pool:
        answers.send(pool, fault_begins, fault_is_over)
        streams = [
            pool.submit(_stream, credential, n, today, fault_is_over)
            for n, credential in enumerate(credentials)
        ]
        try:
            time.sleep(chance.uniform(1.5, 4))
            fault_begins.set()
            noticed = fault(stack, chance) or []
        finally:
            fault_begins.set()
            fault_is_over.set()
        calm_at = max(time.monotonic(), began + _STEPS * _STEP_S)
        sent = {
            credential.username: stream.result()
            for credential, stream in zip(credentials, streams, strict=True)
        }
    messages = [message for message in noticed if isinstance(message, Message)]
    messages += _until_idle(stack, watcher, calm_at + _GIVE_UP_S)
    recovery_s = time.monotonic() - calm_at
    seen = _events_at(site, messages)
    expected, _ = results_of(_fault_free(site, sent))
    found, problems = results_of(seen)
    problems += [problem for problem in noticed if isinstance(problem, str)]
    problems += differences(expected, found) + _archive_problems(stack, site, seen)
    problems += answers.problems(_events_at(answers.site, messages))
    repeats = len(seen) - len({event.id for event in seen})
    return Outcome(len(expected), repeats, recovery_s, answers.summary(), problems)


def uploads(person: int, today: datetime, fault_is_over: threading.Event) -> Iterator[list[Event]]:
    """Ten seconds of EEG a second until the fault is over, with yesterday's heart and activity."""
    signal, yesterday = simulated(person), today - timedelta(days=1)
    counts = simulate_counts(yesterday, 24 * _STEPS, seed=person)
    rr_ms = simulate_rr(3600, seed=person)[: 40 * _STEPS]
    second, final = 0, False
    while not final:
        eeg = chunk_of(signal, "eeg", (today - timedelta(hours=4)).timestamp(), second)
        final = eeg.final = second >= _STEPS and fault_is_over.is_set()
        step: list[Event] = [eeg]
        if second < _STEPS:
            last, minutes, beats = second == _STEPS - 1, 24 * second, 40 * second
            step += [
                CountsChunk(
                    recording="counts",
                    first_sample=minutes,
                    start=yesterday,
                    rate_hz=1 / 60,
                    counts=counts[minutes : minutes + 24],
                    final=last,
                ),
                RrChunk(
                    recording="rr",
                    first_sample=beats,
                    start=yesterday,
                    rr_ms=rr_ms[beats : beats + 40],
                    final=last,
                ),
            ]
        if second == _STEPS // 2:
            step.append(Diary(time=today - timedelta(hours=3), mood=4))
        yield step
        second += 1


def _stream(
    credential: Credential, person: int, today: datetime, fault_is_over: threading.Event
) -> list[Event]:
    sent = []
    with Link(credential) as link:
        for step in uploads(person, today, fault_is_over):
            for event in step:
                link.send(event.uplink or "", encode(event), timeout_s=_GIVE_UP_S)
            sent += step
            time.sleep(_STEP_S if link.online else 0)
        link.flush(_GIVE_UP_S)
    return sent


def _fault_free(site: str, sent: dict[str, list[Event]]) -> list[Event]:
    """The same uploads through the same stages, in this process."""
    context, now = Context(), datetime.now(UTC)
    enrol(context.registry, site, list(sent))
    stages = InProcess([name for name in installed_stages() if name != "archive"], context)
    events = [
        event
        for device, of_device in sent.items()
        for upload in of_device
        for event in admit(context.registry, site, device, upload.uplink or "", encode(upload), now)
    ]
    return events + stages.send(events) + stages.advance(now + timedelta(seconds=10))


def _until_idle(stack: Stack, watcher: Subscription, deadline: float) -> list[Message]:
    seen: list[Message] = []
    idle = False
    while time.monotonic() < deadline:
        try:
            seen += (messages := watcher.poll(0.6 if idle else 0.2, 5000))
            if idle and not messages:
                break
            idle = not messages and stack.is_idle()
        except (OSError, RedisError):
            time.sleep(0.2)
    return seen


def _events_at(site: str, messages: list[Message]) -> list[Event]:
    events = []
    for message in messages:
        with suppress(RefusedError):
            events.append(decode(message.payload))
    return [event for event in events if event.site == site]


def archived_rows(stack: Stack, site: str) -> dict[str, list[dict[str, Any]]]:
    """By event type, read as an outside tool would."""
    location = stack.env.get("MOODWAVE_ARCHIVE_URL") or stack.settings.data_dir / "archive"
    files, root = fs.FileSystem.from_uri(location)
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for entry in files.get_file_info(fs.FileSelector(root, True, recursive=True)):
        if found := re.search(rf"/v1/([^/]+)/site={site}/[^/]+/[^/]+\.parquet$", entry.path):
            rows[found[1]] += pq.ParquetFile(entry.path, filesystem=files).read().to_pylist()
    return rows


def _archive_problems(stack: Stack, site: str, seen: list[Event]) -> list[str]:
    """Every event on the bus must be there, once."""
    rows = [row for of_type in archived_rows(stack, site).values() for row in of_type]
    stored, events = {row["id"]: row for row in rows}, {event.id: event for event in seen}
    problems = [
        f"{n} is archived {k} times" for n, k in Counter(r["id"] for r in rows).items() if k > 1
    ]
    problems += [f"{name} is archived but was never seen" for name in stored.keys() - events.keys()]
    for name, event in events.items():
        unstamped = {"received_at": None}
        if name not in stored:
            problems.append(f"{event.type_name()} {name} is not archived")
        elif not alike(to_table([event]).to_pylist()[0] | unstamped, stored[name] | unstamped):
            problems.append(f"{event.type_name()} {name} is archived wrongly")
    return problems
