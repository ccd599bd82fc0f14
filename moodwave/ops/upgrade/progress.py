"""How far the upgrade has come: the name of the last step that was committed."""

import time
from collections.abc import Callable, Iterable

from moodwave.storage import facts
from moodwave.storage.database import Database

COPIED, FINISHED = "copied", "finished"
"""Both sort after every step, whose names begin with a digit."""
_FACT = "upgrade-from-release-1"
_COMMIT_EVERY_S = 1.0

Step = tuple[str, Callable[[], object]]


def reached(database: Database) -> str:
    return facts.get(database, _FACT) or ""


def take(database: Database, steps: Iterable[Step]) -> None:
    """Take the steps that nobody has yet, in the order of their names."""
    waiting = sorted(steps, key=lambda step: step[0], reverse=True)
    while waiting:
        with database.transaction():
            done, commit_at = reached(database), time.monotonic() + _COMMIT_EVERY_S
            while waiting:
                name, action = waiting.pop()
                if name > done:
                    action()
                    done = name
                    if time.monotonic() > commit_at:
                        break
            facts.put(database, _FACT, done)
