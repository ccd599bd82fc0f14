"""`python -m benchmarks.chaos [FAULT ...] [--bus B] [--seed N]`. It exits 1 if anything differs.

The fault `lose-writes` breaks a guarantee on purpose, to show that the check can fail.
"""

import argparse
import random
import sys
from contextlib import closing
from functools import partial
from typing import Any, Literal

from benchmarks.chaos.cluster import CLUSTER_FAULTS, Cluster, new_cluster
from benchmarks.chaos.faults import all_faults, lose_writes
from benchmarks.chaos.rehearsals import REHEARSALS
from benchmarks.chaos.servers import DATABASE_FAULTS, WATCHER
from benchmarks.chaos.trial import run_fault
from benchmarks.postgres import Postgres
from benchmarks.receivers import MailServer
from benchmarks.stacks import scratch_stack
from moodwave.events import topics
from moodwave.stack.folder import BusName


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", help="default: all but lose-writes")
    parser.add_argument("--bus", choices=["embedded", "kafka", "cluster"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--within", type=float, default=30, help="seconds allowed for settling")
    args = parser.parse_args()
    failed = 0
    buses: list[BusName | Literal["cluster"]] = (
        [args.bus] if args.bus else ["embedded", "kafka", "cluster"]
    )
    if not args.bus and set(args.faults) & {*CLUSTER_FAULTS, *REHEARSALS}:
        buses = ["cluster"]
    for bus in buses:
        if bus == "cluster":
            failed += run_on_cluster(args.faults, args.seed, args.within)
            continue
        # One machine has SQLite, which cannot be stopped. Compose and the chart have PostgreSQL.
        on_sqlite = [name for name in args.faults if name not in DATABASE_FAULTS]
        on_postgres = [name for name in args.faults or DATABASE_FAULTS if name in DATABASE_FAULTS]
        if bus == "embedded" and (on_sqlite or not args.faults):
            failed += run_faults(bus, None, on_sqlite, args.seed, args.within)
        if bus == "kafka" or on_postgres:
            with Postgres() as postgres:
                names = args.faults if bus == "kafka" else on_postgres
                failed += run_faults(bus, postgres, names, args.seed, args.within)
    sys.exit(1 if failed else 0)


def run_on_cluster(names: list[str], seed: int, within_s: float) -> int:
    failed, faults = 0, [name for name in names if name not in REHEARSALS]
    with new_cluster() as cluster:
        print(f"     the archive is in {'SeaweedFS' if cluster.store.is_durable else 'moto'}")
        if faults or not names:
            failed += run_faults("kafka", cluster.postgres, faults, seed, within_s, cluster)
        for name in [name for name in names or REHEARSALS if name in REHEARSALS]:
            failed += report(f"cluster  {name}", REHEARSALS[name](cluster))
    return failed


def report(line: str, problems: list[str]) -> bool:
    print(f"{'FAIL' if problems else 'ok':<5}{line}", flush=True)
    for problem in problems[:8]:
        print(f"       {problem}", flush=True)
    return bool(problems)


def run_faults(
    bus: BusName,
    postgres: Postgres | None,
    names: list[str],
    seed: int,
    within_s: float,
    cluster: Cluster | None = None,
) -> int:
    """Run these faults, or all, on one stack, and count those that fail."""
    failed, label = 0, "cluster" if cluster else bus
    settings: dict[str, Any] = {"database_url": postgres and postgres.new_database()}
    if cluster:
        settings, env = cluster.new_installation("faults")
        settings["archive_url"] = env["MOODWAVE_ARCHIVE_URL"]
    with (
        MailServer() as mail,
        scratch_stack(bus, **settings, **mail.settings) as stack,
        closing(stack.connections.bus.subscribe(WATCHER, topics())) as watcher,
    ):
        faults = all_faults(stack)
        if postgres:
            faults |= {name: partial(fault, postgres) for name, fault in DATABASE_FAULTS.items()}
        if cluster:
            faults |= cluster.faults()
        known = faults | {"lose-writes": lose_writes}
        if unknown := set(names) - set(known):
            sys.exit(f"no fault {', '.join(unknown)} on {label}: use {', '.join(known)}")
        for number, name in enumerate(names or faults):
            chance = random.Random(f"{seed} {name}")
            outcome = run_fault(stack, watcher, mail, f"run{number}", known[name], chance)
            if outcome.recovery_s > within_s:
                outcome.problems.append(f"recovery took {outcome.recovery_s:.0f} s")
            line = (
                f"{label:<9}{name:<20}{outcome.results:>5} results, "
                f"{outcome.repeats:>4} repeats dropped, settled in {outcome.recovery_s:4.1f} s; "
                f"{outcome.answers}"
            )
            failed += report(line, outcome.problems)
            stack.supervisor.wait_ready(list(stack.supervisor.children))
    return failed


main()
