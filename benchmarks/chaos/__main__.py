"""`python -m benchmarks.chaos [FAULT ...] [--bus B] [--seed N]`. It exits 1 if anything differs.

The fault `lose-writes` breaks a guarantee on purpose, to show that the check can fail.
"""

import argparse
import random
import sys
from contextlib import closing

from benchmarks.chaos.faults import all_faults, lose_writes
from benchmarks.chaos.trial import run_fault
from benchmarks.stacks import scratch_stack
from moodwave.events import topics
from moodwave.stack.folder import BusName


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", help="default: all but lose-writes")
    parser.add_argument("--bus", choices=["embedded", "kafka"])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    failed = 0
    buses: list[BusName] = [args.bus] if args.bus else ["embedded", "kafka"]
    for bus in buses:
        with (
            scratch_stack(bus) as stack,
            closing(stack.connections.bus.subscribe("chaos", topics())) as watcher,
        ):
            faults = all_faults(stack)
            known = faults | {"lose-writes": lose_writes}
            if unknown := set(args.faults) - set(known):
                parser.error(f"no fault {', '.join(unknown)} on {bus}: use {', '.join(known)}")
            for number, name in enumerate(args.faults or faults):
                chance = random.Random(f"{args.seed} {name}")
                outcome = run_fault(stack, watcher, f"run{number}", known[name], chance)
                print(
                    f"{'FAIL' if outcome.problems else 'ok':<5}{bus:<9}{name:<20}"
                    f"{outcome.results:>5} results, "
                    f"{outcome.repeats:>4} repeats dropped, settled in {outcome.recovery_s:4.1f} s",
                    flush=True,
                )
                for problem in outcome.problems[:8]:
                    print(f"       {problem}")
                failed += bool(outcome.problems)
                stack.supervisor.wait_ready(list(stack.supervisor.children))
    sys.exit(1 if failed else 0)


main()
