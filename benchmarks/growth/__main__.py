"""Grows a simulated trial, and exits non-zero if Redis, the overview or an erasure misses its mark.

Redis is measured at rest after each third of the days. One participant is erased before the others
are copied in and one after, which shows how far the cost follows the trial's size.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from itertools import pairwise

import psutil

from benchmarks.growth.cohort import SITES, Cohort, participant_id
from benchmarks.growth.copies import copy_cohort
from benchmarks.growth.overview import measure_overview
from benchmarks.postgres import Postgres
from benchmarks.stacks import scratch_stack
from moodwave.ops.withdrawal import erase_participant
from moodwave.stack import Stack
from moodwave.streaming.redis_bus import NEWEST_KEPT, STREAM_PREFIX
from moodwave.streaming.redis_states import STATE_PREFIX

MOST_BYTES_A_DAY, MOST_OVERVIEW_S, MOST_ERASURE_S = 100, 1.0, 60.0


def redis_at_rest(stack: Stack) -> tuple[int, int]:
    """The bytes of the feed's newest messages and of all else, once idle state has moved to SQL."""
    redis = stack.connections.redis
    while not stack.is_idle() or any(redis.scan_iter(STATE_PREFIX + "*", 5000)):
        time.sleep(1)
    sizes = {key: redis.memory_usage(key, samples=0) or 0 for key in redis.scan_iter(count=5000)}
    assert redis.xlen(STREAM_PREFIX + "fusion") <= NEWEST_KEPT["fusion"]
    return sizes.pop(STREAM_PREFIX.encode() + b"fusion"), sum(sizes.values())


def time_erasure(stack: Stack, number: int, among: int) -> float:
    started = time.perf_counter()
    erased = erase_participant(stack.connections, participant_id(number))
    seconds = time.perf_counter() - started
    counts = f"{erased.archive_rows:,} archive rows and {erased.table_rows:,} of the record"
    print(f"erasing one of {among:,} with data: {seconds:.1f} s for {counts}")
    return seconds


def run(stack: Stack, people: int, live: int, days: int) -> bool:
    cohort, sizes = Cohort(stack.connections, people + 1, live, days), []
    marks = [days * third // 3 for third in range(4)]
    for first, end in pairwise(marks):
        cohort.upload(range(first, end))
        feed, rest = redis_at_rest(stack)
        sizes.append(rest)
        print(f"Redis after day {end}: {feed + rest:,} bytes, {feed:,} of them the feed's newest")
    growth = (sizes[-1] - sizes[0]) / (live * (days - marks[1]))
    print(f"the rest grows {growth:.0f} bytes a participant-day")
    time_erasure(stack, 0, live)
    copy_cohort(stack.connections, people + 1, live)
    overview_s = measure_overview(stack)
    erasure_s = time_erasure(stack, 1, people)
    return growth < MOST_BYTES_A_DAY and overview_s < MOST_OVERVIEW_S and erasure_s < MOST_ERASURE_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, default=1000)
    parser.add_argument("--days", type=int, default=180)
    parser.add_argument("--live", type=int, default=3, help="how many at each site really upload")
    parser.add_argument("--postgresql", action="store_true", help="instead of SQLite")
    asked = parser.parse_args()
    with ExitStack() as exits:
        url = exits.enter_context(Postgres()).new_database() if asked.postgresql else None
        stack = exits.enter_context(scratch_stack("embedded", database_url=url))
        met = run(stack, asked.participants, asked.live * len(SITES), asked.days)
    print(f"load average: {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")
    sys.exit(not met)


if __name__ == "__main__":
    main()
