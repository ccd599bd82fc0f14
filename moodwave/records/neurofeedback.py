"""Which devices are in neurofeedback mode. The denoise service asks for every chunk."""

from moodwave.runtime.stage import Context
from moodwave.runtime.store import Erasure, Table

PRACTISING = Table("neurofeedback-devices", bool, Erasure.NOTHING_PERSONAL)


def practising(context: Context) -> frozenset[str]:
    """The devices in neurofeedback mode; cached, so it is cheap to ask often."""
    return context.registry.cached(
        PRACTISING.name, "", lambda: frozenset(context.store.keys(PRACTISING))
    )


def set_practising(context: Context, device: str, on: bool) -> None:
    if on:
        context.store.put(PRACTISING, device, True)
    else:
        context.store.delete(PRACTISING, device)
    context.registry.changed()
