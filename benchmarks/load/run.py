"""One measured run: warm up, hold the load, then add a device that uploads a backlog."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from benchmarks.load import meter
from benchmarks.load.answers import Answers
from benchmarks.load.fleet import RAMP_S, Fleet, chunk_of, simulated
from benchmarks.stacks import enrol, scratch_stack
from moodwave.device import Credential, Link
from moodwave.events import Ack, encode
from moodwave.stack import Stack
from moodwave.stack.folder import BusName

WARM_UP_S = RAMP_S + 20
_READ_EVERY_S = 10
_WEEK_S = 7 * 86400


@dataclass
class Run:
    bus: BusName
    streams: int
    fleet: Fleet
    readings: list[meter.Reading] = field(default_factory=list)
    backlog: tuple[float, float] | None = None
    backlog_speed: float = 0.0
    restarted: dict[str, str] = field(default_factory=dict)
    """The end of the log of each process that had to be started again."""

    def latency_s(self, percentile: float, span: tuple[float, float] | None = None) -> float:
        start, end = span or (self.readings[0].at, self.readings[-1].at)
        taken = [latency for at, latency in self.fleet.latencies if start <= at <= end]
        return float(np.percentile(taken, percentile)) if taken else float("inf")

    @property
    def cores(self) -> dict[str, float]:
        return meter.cores(self.readings[0], self.readings[-1])

    @property
    def platform_cores(self) -> float:
        return sum(used for name, used in self.cores.items() if name != meter.GENERATOR)

    def third(self, which: int) -> list[meter.Reading]:
        size = max(1, len(self.readings) // 3)
        return self.readings[which * size : (which + 1) * size]

    def lag(self, third: int, name: str | None = None) -> float:
        """The mean number of uncommitted messages, of one service or of all."""
        lags = [reading.lag_events for reading in self.third(third)]
        return float(np.mean([lag.get(name, 0) if name else sum(lag.values()) for lag in lags]))

    def memory_mb(self, name: str, third: int) -> float:
        return max(reading.memory_mb[name] for reading in self.third(third))


def measure(
    bus: BusName,
    streams: int,
    seconds: float,
    recording_s: int,
    backlog_s: float = 0,
    answers: Answers | None = None,
) -> Run:
    settings = answers.settings if answers else {}
    with scratch_stack(bus, **settings) as stack, ThreadPoolExecutor(2) as pool:
        devices = [f"dev-{n}" for n in range(streams + 1)]
        for site in range(3):
            enrol(stack.connections.registry, f"site-{site}", devices[site::3])
        late, *live = stack.connections.accounts.issue_devices(devices)
        if answers:
            answers.prepare(stack)
        run = Run(bus, streams, Fleet(live, recording_s))
        run.fleet.run(WARM_UP_S)
        watching = pool.submit(_watch, stack, run.readings, seconds)
        answering = pool.submit(answers.send, seconds) if answers else None
        run.fleet.run(seconds + 1)
        watching.result()
        if answering:
            while not answering.done():
                run.fleet.run(1)
            answering.result()
        if backlog_s:
            stop, began = threading.Event(), time.time()
            uploading = pool.submit(_upload_backlog, late, stop)
            run.fleet.run(backlog_s)
            stop.set()
            run.backlog = began, time.time()
        run.fleet.finish()
        run.backlog_speed = uploading.result() / backlog_s if backlog_s else 0
        run.restarted = {
            name: stack.supervisor.log_tail(name)
            for name, child in stack.supervisor.children.items()
            if child.restarts
        }
    return run


def _watch(stack: Stack, readings: list[meter.Reading], seconds: float) -> None:
    began = time.time()
    for step in range(int(seconds // _READ_EVERY_S) + 1):
        time.sleep(max(0.0, began + step * _READ_EVERY_S - time.time()))
        readings.append(meter.read(stack))


def _upload_backlog(credential: Credential, stop: threading.Event) -> int:
    """Send a week of EEG as fast as the gateway allows; return the seconds of it acknowledged."""
    signal, began = simulated(99), time.time() - _WEEK_S
    answers: list[Ack] = []
    with Link(credential) as link:
        for second in range(_WEEK_S):
            if stop.is_set():
                break
            chunk = chunk_of(signal, "backlog", began, second)
            link.send("eeg", encode(chunk), answers.append)
    return len(answers)
