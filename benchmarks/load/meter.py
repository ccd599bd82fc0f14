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
    lag_events: float


def read(stack: Stack) -> Reading:
    processes = {
        name: psutil.Process(stack.supervisor.pid(name)) for name in stack.supervisor.children
    }
    processes[GENERATOR] = psutil.Process()
    pages = [stack.get(name, "/metrics") or "" for name in stack.metrics_ports]
    lags = [re.search(r"^moodwave_lag_events\S* (\S+)", page, re.MULTILINE) for page in pages]
    return Reading(
        time.time(),
        {name: sum(process.cpu_times()[:4]) for name, process in processes.items()},
        {name: process.memory_info().rss / 1e6 for name, process in processes.items()},
        sum(float(found[1]) for found in lags if found),
    )


def cores(first: Reading, last: Reading) -> dict[str, float]:
    """Each process's CPU between two readings, in cores."""
    return {
        name: (last.cpu_s[name] - first.cpu_s[name]) / (last.at - first.at) for name in last.cpu_s
    }
