"""Which devices are in neurofeedback mode. The denoise service asks for every chunk."""

from moodwave.storage.registry import Registry
from moodwave.storage.store import Erasure, Table

PRACTISING = Table("neurofeedback-devices", bool, Erasure.NOTHING_PERSONAL)


def practising(registry: Registry) -> frozenset[str]:
    """The devices in neurofeedback mode; cached, so it is cheap to ask often."""
    return registry.cached(PRACTISING.name, "", lambda: frozenset(registry.store.keys(PRACTISING)))


def set_practising(registry: Registry, device: str, on: bool) -> None:
    if on:
        registry.store.put(PRACTISING, device, True)
    else:
        registry.store.delete(PRACTISING, device)
    registry.changed()
