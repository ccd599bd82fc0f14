"""Whether fusion has had to refuse its rules file. It writes this on starting; others read it."""

from msgspec import Struct

from moodwave.storage.store import Erasure, Store, Table


class RulesFault(Struct, frozen=True):
    mistake: str
    in_use: str
    """The identifier of the rules that fusion goes on with."""


_FAULTS = Table("fusion-rules-fault", RulesFault, Erasure.NOTHING_PERSONAL)
_KEY = "latest"


def rules_fault(store: Store) -> RulesFault | None:
    return store.get(_FAULTS, _KEY)


def note_rules_fault(store: Store, fault: RulesFault | None) -> None:
    if fault is None:
        store.delete(_FAULTS, _KEY)
    else:
        store.put(_FAULTS, _KEY, fault)
