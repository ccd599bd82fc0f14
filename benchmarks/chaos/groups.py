"""Tells from a consumer group itself when its rebalance is over."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from moodwave.stack import Stack
from moodwave.streaming.bus import BusError
from moodwave.streaming.kafka.bus import KafkaBus

T = TypeVar("T")
_PATIENCE_S = 180


def wait_until(condition: Callable[[], T], what: str) -> T:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(BusError):
            if found := condition():
                return found
        time.sleep(0.3)
    raise TimeoutError(f"waited {_PATIENCE_S} s for {what}")


def settled_members(stack: Stack, service: str) -> set[str]:
    """Empty while the group rebalances."""
    bus = stack.connections.bus
    assert isinstance(bus, KafkaBus)
    group = bus.address.group(service)
    [response] = bus.call(bus._ask(lambda admin: admin.describe_consumer_groups([group])))
    [(_, _, state, _, _, members, *_)] = response.groups
    return {member[0] for member in members} if state == "Stable" else set()


def wait_for_members(stack: Stack, service: str, count: int) -> None:
    wait_until(lambda: len(settled_members(stack, service)) == count, f"{count} of {service}")
