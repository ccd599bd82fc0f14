"""Starts the upgrade again and again, and each time kills it with SIGKILL somewhere later."""

import os
import signal
from importlib import import_module
from itertools import count

from moodwave.archive import lease
from moodwave.archive.files import Files
from moodwave.ops.connections import Connections
from moodwave.ops.settings import load_settings
from moodwave.ops.upgrade import dead_letters, evidence, progress, set_up, states, steps, tables

KILLED_AFTER = [
    (set_up, "move_set_up", 1),
    (Files, "write", 2),
    (steps, "attribute_site", 1),
    (set_up, "bar_erased_names", 1),
    (Files, "write", 2),
    (Files, "delete", 3),
    (tables, "move_group", 30),
    (states, "move_state", 10),
    (evidence, "gather_again", 1),
    (dead_letters, "file_refusals", 1),
    (dead_letters, "clear_topic", 1),
    (steps, "rewrite_files", 1),
]


def upgrade_until(owner, name, last_call):
    real, calls = getattr(owner, name), count(1)

    def then_die(*args):
        result = real(*args)
        if next(calls) == last_call:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, name, then_die)
    Connections(load_settings()).prepare_record()


if __name__ == "__main__":
    progress._COMMIT_EVERY_S, lease.LEASE_S = 0, 1
    for slow in ("pandas", "psycopg", "pyarrow.acero", "sqlalchemy.dialects.postgresql"):
        import_module(slow)  # once, and not in every child
    for point in KILLED_AFTER:
        if not (child := os.fork()):
            upgrade_until(*point)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL, point
