"""Which rules fusion applies. A bad file must not stop an installation's alerts."""

import logging
from pathlib import Path

from moodwave.assessment.assessor import Assessor
from moodwave.errors import MoodwaveError
from moodwave.models.rules_file import RulesFile, load_assessor, read_rules_file
from moodwave.storage import Erasure, Store, Table
from moodwave.storage.rules import RulesFault, note_rules_fault
from moodwave.streaming import Context

log = logging.getLogger(__name__)

LAST_GOOD = Table("fusion-rules", RulesFile, Erasure.NOTHING_PERSONAL)
"""It has no row while the default rules are in use."""
_KEY = "latest"


def assessor_in_use(context: Context, file: str) -> Assessor:
    """The file's rules or, in an installation that cannot use them, the last good ones."""
    store = context.store
    if not context.unattended:
        return load_assessor(Path(file) if file else None)
    try:
        given = read_rules_file(Path(file)) if file else None
    except MoodwaveError as error:
        assessor = _last_good(store)
        log.error("the rules file is refused, so %s stays in use: %s", assessor.identifier, error)
        note_rules_fault(store, RulesFault(str(error), assessor.identifier))
        return assessor
    note_rules_fault(store, None)
    if given is None:
        store.delete(LAST_GOOD, _KEY)
        return load_assessor(None)
    store.put(LAST_GOOD, _KEY, given)
    return given.assessor()


def _last_good(store: Store) -> Assessor:
    try:
        if kept := store.get(LAST_GOOD, _KEY):
            return kept.assessor()
    except MoodwaveError as error:
        log.error("this release cannot use the last good rules either: %s", error)
    return load_assessor(None)
