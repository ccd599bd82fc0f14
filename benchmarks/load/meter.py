"""CPU, memory and lag of a running stack."""

import re
import time
from dataclasses import dataclass

import psutil

from moodwave.stack import Stack

GENERATOR = "(load generator)"


@dataclass(frozen=True)
class Reading:
    at: float
    cpu_s: dict[str, float]
    memory_mb: dict[str, float]
    busy_s: dict[str, float]
    lag_events: float


def read(stack: Stack) -> Reading:
    processes = {
        name: psutil.Process(stack.supervisor.pid(name)) for name in stack.supervisor.children
    }
    processes[GENERATOR] = psutil.Process()
    pages = {name: stack.get(name, "/metrics") or "" for name in stack.metrics_ports}
    return Reading(
        time.time(),
        {name: sum(process.cpu_times()[:4]) for name, process in processes.items()},
        {name: process.memory_info().rss / 1e6 for name, process in processes.items()},
        {name: _value(page, "processing_seconds_sum") for name, page in pages.items()},
        sum(_value(page, "lag_events") for page in pages.values()),
    )


def _value(page: str, metric: str) -> float:
    found = re.search(rf"^moodwave_{metric}\S* (\S+)", page, re.MULTILINE)
    return float(found[1]) if found else 0.0


def cores(first: Reading, last: Reading) -> dict[str, float]:
    """Each process's CPU between two readings, in cores."""
    return {
        name: (last.cpu_s[name] - first.cpu_s[name]) / (last.at - first.at) for name in last.cpu_s
    }
