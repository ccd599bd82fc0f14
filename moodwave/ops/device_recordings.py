"""What staff are shown of a device's rows in the attribution table."""

from moodwave.storage.attributions import Attributions
from moodwave.storage.registry import Registry
from moodwave.storage.schema import attributions
from moodwave.trial.attribution import Attribution


def recordings_of_device(registry: Registry, device: str, history: bool) -> list[Attribution]:
    """Newest first, and none of anyone who has withdrawn. `history` adds replaced revisions."""
    hidden, gone = ["erased"] if history else ["erased", "replaced"], registry.withdrawn()
    rows = Attributions(registry.database).where(
        attributions.c.device == device, attributions.c.status.not_in(hidden)
    )
    return [row for row in reversed(rows) if gone.isdisjoint(row.possible_owners)]
