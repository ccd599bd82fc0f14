"""When the record and the archive were last backed up."""

import math
import time

from moodwave.storage import facts
from moodwave.storage.database import Database

_BEGUN_AT = "last-backup"


def note_backup(database: Database, begun_at_s: float) -> None:
    facts.put(database, _BEGUN_AT, str(begun_at_s))


def backup_age_s(database: Database) -> float:
    """Infinite if there has been none."""
    return time.time() - float(facts.get(database, _BEGUN_AT) or -math.inf)
