"""Second replicas come and go, and each must take its share while it is there."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from benchmarks.chaos.groups import wait_for_members
from benchmarks.load.fleet import chunk_of, simulated
from benchmarks.load.meter import total
from benchmarks.stacks import enrol
from moodwave.device import Credential, Link
from moodwave.events import Event, encode
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import RrChunk
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_rr
from moodwave.stack import Stack
from moodwave.streaming.stage import installed_stages

_CROWD = 40
"""Enough devices that chance leaves no replica with less than `_LEAST_SHARE`."""
_LEAST_SHARE = 0.15
_PATIENCE_S = 30


def replicas(stack: Stack, chance: random.Random) -> list[str]:
    """Of the gateway and, on Kafka, of every stage. Returns the shares that are wrong."""
    services = ["gateway", *(installed_stages() if stack.connections.on_kafka else [])]
    seconds = [f"{service}-2" for service in services]
    site = f"crowd-{chance.getrandbits(24):x}"
    devices = [f"{site}-{n}" for n in range(_CROWD)]
    enrol(stack.connections.registry, site, devices)
    credentials = stack.connections.accounts.issue_devices(devices)
    for service, name in zip(services, seconds, strict=True):
        stack.start_service(service, name)
    stack.supervisor.wait_ready(seconds)
    for service in services if stack.connections.on_kafka else ():
        wait_for_members(stack, service, 2)
    before = {name: _work(stack, name) for name in [*services, *seconds]}
    uploads = _uploads()
    with ThreadPoolExecutor(_CROWD) as pool:
        list(pool.map(lambda credential: _send(credential, uploads), credentials))
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        done = {name: _work(stack, name) - before[name] for name in before}
        shares = {
            first: done[second] / (done[first] + done[second])
            for first, second in zip(services, seconds, strict=True)
            if done[first] + done[second]
        }
        uneven = [name for name, share in shares.items() if min(share, 1 - share) < _LEAST_SHARE]
        if not uneven or time.monotonic() > deadline:
            break
        time.sleep(1)
    stack.stop_services(seconds)
    print("     second replicas took", ", ".join(f"{n} {s:.0%}" for n, s in shares.items()))
    return [f"the second {name} took {shares[name]:.0%} of the work" for name in uneven]


def _work(stack: Stack, name: str) -> float:
    metric = "uploads_total" if name.startswith("gateway") else "events_in_total"
    return total(stack.get(name, "/metrics") or "", metric)


def _uploads() -> list[Event]:
    start = datetime.now(UTC) - timedelta(days=1)
    signal = simulated(0)
    eeg = [chunk_of(signal, "eeg", start.timestamp(), second, 2) for second in range(0, 60, 2)]
    eeg[-1].final = True
    counts, rr_ms = simulate_counts(start, 60), simulate_rr(400)
    return [
        *eeg,
        CountsChunk(
            recording="counts",
            first_sample=0,
            start=start,
            rate_hz=1 / 60,
            counts=counts,
            final=True,
        ),
        RrChunk(recording="rr", first_sample=0, start=start, rr_ms=rr_ms, final=True),
    ]


def _send(credential: Credential, uploads: list[Event]) -> None:
    with Link(credential) as link:
        for event in uploads:
            link.send(event.uplink or "", encode(event))
        link.flush()
