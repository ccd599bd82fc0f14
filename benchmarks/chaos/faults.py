"""The faults. Each returns when its cause is over; recovering is left to the platform."""

import os
import random
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from benchmarks.chaos.groups import settled_members, wait_for_members, wait_until
from benchmarks.chaos.replicas import replicas
from benchmarks.chaos.servers import delete_redis, empty_redis
from benchmarks.load.fleet import chunk_of, simulated
from benchmarks.stacks import enrol
from moodwave.device import Link
from moodwave.events import encode, topics
from moodwave.mqtt import topics as mqtt
from moodwave.stack import Stack
from moodwave.streaming.message import Message

Fault = Callable[[Stack, random.Random], list[str] | list[Message] | None]
"""It may return problems that it saw itself, or the messages that it destroyed."""
_TROUBLE_S = 5


def all_faults(stack: Stack) -> dict[str, Fault]:
    faults: dict[str, Fault] = {"none": lambda *_: None}
    # Early, since a recovery goes over the last ten minutes, and so over the runs before it.
    faults |= {"empty-redis": empty_redis, "delete-redis": delete_redis}
    faults |= {f"kill-{name}": partial(kill, name) for name in stack.supervisor.children}
    faults |= {"freeze": freeze, "replicas": replicas}
    if not stack.env.get("MOODWAVE_ARCHIVE_URL"):
        faults["unwritable-archive"] = unwritable_archive
    return faults | {"flood": flood, "poison": poison}


def kill(name: str, stack: Stack, _chance: random.Random) -> None:
    os.kill(stack.supervisor.pid(name), signal.SIGKILL)


def freeze(stack: Stack, chance: random.Random) -> None:
    """A worker stops past its time-out, another takes over, and the first wakes up unaware."""
    service = chance.choice(["denoise", "features", "identify", "mood"])
    frozen = stack.supervisor.pid(service)
    if on_kafka := stack.connections.on_kafka:
        wait_for_members(stack, service, 1)
    before = settled_members(stack, service) if on_kafka else set()
    os.kill(frozen, signal.SIGSTOP)
    try:
        stack.start_service(service, "stand-in")
        if on_kafka:
            wait_until(lambda: settled_members(stack, service) - before, "the stand-in's turn")
        stack.supervisor.wait_ready(["stand-in"])
    finally:
        os.kill(frozen, signal.SIGCONT)
    time.sleep(1)
    stack.stop_services(["stand-in"])


def unwritable_archive(stack: Stack, _chance: random.Random) -> None:
    """A file takes the archive's place, which stops even root from writing there."""
    archive = stack.settings.data_dir / "archive"
    aside, writer = archive.with_name("archive-aside"), stack.supervisor.children["archive"]
    archive.mkdir(exist_ok=True)
    archive.rename(aside)
    archive.touch()
    before, deadline = writer.restarts, time.monotonic() + 4 * _TROUBLE_S
    while writer.restarts == before and time.monotonic() < deadline:
        time.sleep(0.1)
    archive.unlink()
    aside.rename(archive)


def flood(stack: Stack, chance: random.Random) -> None:
    """One device publishes as fast as it can, heeding no acknowledgement."""
    samples, began = simulated(0), time.time() - 86400
    with _troublemaker(stack, chance) as link:
        link.wait_online()
        topic, end = mqtt.up(link.site, link.device, "eeg"), time.monotonic() + _TROUBLE_S
        for second in range(20_000):
            sent = link._client.publish(topic, encode(chunk_of(samples, "flood", began, second)))
            with suppress(RuntimeError, ValueError):
                sent.wait_for_publish(1)
            if time.monotonic() > end:
                break


def poison(stack: Stack, chance: random.Random) -> None:
    """Garbage and damaged messages, over MQTT and straight onto every topic of the bus."""
    whole = encode(chunk_of(simulated(0), "poison", time.time(), 0))
    payloads = [b"", b"{", b"null", b'{"type": "eeg.chunk"}', whole[:-9], chance.randbytes(300)]
    payloads.append(whole.replace(b"\xa7version\x01", b"\xa7version\x63"))
    stack.connections.bus.publish(
        [Message(topic, "poison", payload) for topic in topics() for payload in payloads]
    )
    with _troublemaker(stack, chance) as link:
        for payload in payloads:
            link.send("eeg", payload)
        link.flush()


def lose_writes(stack: Stack, chance: random.Random) -> None:
    """Breaks a guarantee on purpose: Redis answers writes that it has not put on disk."""
    stack.connections.redis.config_set("appendonly", "no")
    time.sleep(_TROUBLE_S)
    kill("redis", stack, chance)


def _troublemaker(stack: Stack, chance: random.Random) -> Link:
    name = f"trouble-{chance.getrandbits(24):x}"
    enrol(stack.connections.registry, name, [name])
    return Link(stack.connections.accounts.issue_device(name))
