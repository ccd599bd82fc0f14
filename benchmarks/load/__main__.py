"""`python -m benchmarks.load [MODE] [--bus B] [--streams N] [--seconds S]`. Use an idle machine."""

import argparse
import resource
import statistics
import sys
from collections.abc import Iterator

from rich.console import Console
from rich.table import Table

from benchmarks.eeg_speed import each_epoch, plain_epoch
from benchmarks.load.answers import Answers
from benchmarks.load.fleet import simulated
from benchmarks.load.meter import GENERATOR
from benchmarks.load.run import Run, measure
from benchmarks.receivers import MailServer, Webhook
from moodwave.stack.folder import BusName

TARGETS: dict[BusName, int] = {"embedded": 500, "kafka": 300}
SERVERS = {"redis", "kafka", "broker", GENERATOR}
WORKER_MB = 250
SOAK_RECORDINGS = 10_000
STREAMS_BESIDE_ALERTS = 300
MESSAGE_WITHIN_S = 5

console = Console(width=110)
Check = tuple[bool, str]


def show(run: Run) -> None:
    table = Table(
        "Process",
        "Cores",
        "Busy",
        "ms per stream-second",
        "MB, middle third",
        "MB, last third",
        "Uncommitted",
        box=None,
    )
    table.title = f"{run.streams} streams on {run.bus}"
    first, last = run.readings[0], run.readings[-1]
    for name, used in sorted(run.cores.items(), key=lambda item: -item[1]):
        memory = (f"{run.memory_mb(name, third):.0f}" for third in (1, 2))
        busy = (last.busy_s.get(name, 0) - first.busy_s.get(name, 0)) / (last.at - first.at)
        table.add_row(
            name,
            f"{used:.3f}",
            f"{busy:.0%}" if busy else "",
            f"{1000 * used / run.streams:.3f}",
            *memory,
            f"{run.lag(2, name):,.0f}",
        )
    console.print(table)
    stolen = (last.stolen_s - first.stolen_s) / (last.at - first.at)
    console.print(f"     the host took away {stolen:.2f} cores")
    for name, log in run.restarted.items():
        console.print(f"     {name} was started again:\n{log}", markup=False)


def held(run: Run) -> Iterator[Check]:
    fleet, workers = run.fleet, set(run.cores) - SERVERS
    p50, p99 = run.latency_s(50), run.latency_s(99)
    yield p99 < 1, f"latency: median {p50:.2f} s, p99 {p99:.2f} s, worst {run.latency_s(100):.2f} s"
    yield (
        run.lag(2) <= run.lag(0) * 1.25 + run.streams,
        f"uncommitted: {run.lag(0):,.0f} in the first third, {run.lag(2):,.0f} in the last",
    )
    yield (
        (fleet.kept, fleet.moods) == (fleet.sent, fleet.moods_due) and not run.restarted,
        f"{fleet.kept:,} of {fleet.sent:,} chunks kept; "
        f"{fleet.moods:,} of {fleet.moods_due:,} moods "
        f"and {fleet.playlists:,} playlists delivered; {len(run.restarted)} processes restarted",
    )
    peaks = {name: max(reading.memory_mb[name] for reading in run.readings) for name in workers}
    largest = max(peaks, key=peaks.__getitem__)
    yield peaks[largest] < WORKER_MB, f"largest worker: {largest}, {peaks[largest]:.0f} MB"


def capacity(bus: BusName, streams: int, seconds: float, quick: bool) -> Iterator[Check]:
    run = measure(bus, streams, seconds, recording_s=90, backlog_s=0 if quick else 60)
    show(run)
    yield from held(run)
    per_epoch_ms = 2000 * run.platform_cores / streams
    plain_ms = 1000 * each_epoch(plain_epoch, simulated(0), 50)
    console.print(
        f"     the platform uses {run.platform_cores:.2f} cores: {per_epoch_ms:.1f} ms an epoch, "
        f"{per_epoch_ms / plain_ms:.2f} of what the plain script takes ({plain_ms:.1f} ms)"
    )
    if not quick:
        p99 = run.latency_s(99, run.backlog)
        yield p99 < 1, f"beside a backlog at {run.backlog_speed:.0f} × real time: p99 {p99:.2f} s"
        tenth = measure(bus, streams // 10, 30, recording_s=90)
        ratio = run.platform_cores / tenth.platform_cores
        yield ratio <= 11, f"ten times the streams cost {ratio:.1f} × the CPU of {tenth.streams}"


def soak(bus: BusName, streams: int, seconds: float) -> Iterator[Check]:
    run = measure(bus, streams, seconds, max(10, int(streams * seconds / SOAK_RECORDINGS)))
    show(run)
    yield from held(run)
    yield run.fleet.finished >= SOAK_RECORDINGS, f"{run.fleet.finished:,} recordings finished"
    growth = {n: run.memory_mb(n, 2) - run.memory_mb(n, 1) for n in set(run.cores) - SERVERS}
    worst = max(growth, key=growth.__getitem__)
    flat = growth[worst] <= 0.05 * run.memory_mb(worst, 1)
    yield flat, f"most growth from the middle third to the last: {worst}, {growth[worst]:.1f} MB"


def alerts(bus: BusName, streams: int, seconds: float) -> Iterator[Check]:
    with MailServer() as mail, Webhook() as webhook:
        answers = Answers(mail, webhook)
        run = measure(bus, streams, seconds, recording_s=90, answers=answers)
    show(run)
    for _, line in held(run):  # how the load fared; the other modes judge that
        console.print(f"     {line}")
    taken = answers.latencies_s() or [float("inf")]
    yield (
        max(taken) < MESSAGE_WITHIN_S,
        f"from answer to message, {len(taken)} times beside {streams} streams: "
        f"median {statistics.median(taken):.2f} s, worst {max(taken):.2f} s",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "mode", nargs="?", choices=["capacity", "quick", "soak", "alerts"], default="capacity"
    )
    parser.add_argument("--bus", choices=list(TARGETS))
    parser.add_argument("--streams", type=int)
    parser.add_argument("--seconds", type=float)
    args = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    missed = 0
    for bus in [args.bus] if args.bus else TARGETS:
        streams = args.streams or TARGETS[bus]
        if args.mode == "soak":
            checks = soak(bus, streams, args.seconds or 1200)
        elif args.mode == "alerts":
            checks = alerts(bus, args.streams or STREAMS_BESIDE_ALERTS, args.seconds or 120)
        else:
            checks = capacity(bus, streams, args.seconds or 300, quick=args.mode == "quick")
        for met, line in checks:
            console.print(f"{'ok  ' if met else 'MISS'} {line}")
            missed += not met
    sys.exit(1 if missed else 0)


main()
