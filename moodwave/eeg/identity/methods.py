"""The ways of identifying, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from moodwave.eeg.identity import classic, spectral
from moodwave.eeg.identity.spectral import Scorer
from moodwave.eeg.identity.vectors import log_cross_spectra, log_peng
from moodwave.eeg.signature import Leads, leads_of
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.eeg import Epoch

_DESCRIPTIONS = {"cross-spectra/1": log_cross_spectra, "peng/1": log_peng}


@dataclass(frozen=True)
class Method:
    algorithm: str
    features: str
    """Methods with the same features share templates. Change its version when they change."""
    fit: Callable[[Sequence[Array]], Scorer]
    fit_alone: Callable[[Sequence[Array]], tuple[Scorer, Array]] | None = None
    """For too few people to calibrate on, if the method can work then."""

    def describe(self, leads: Leads, signatures: Array, peng: Array, usable: Array) -> Array:
        """A vector for each epoch in which all the leads are usable. Arrays start with epochs."""
        rows = list(leads.rows)
        good = usable[:, rows].all(axis=1)
        vectors = _DESCRIPTIONS[self.features](signatures[good], peng[good][:, rows])
        return vectors.astype(np.float32)

    def describe_epochs(self, epochs: Sequence[Epoch]) -> list[Array]:
        """The same for epochs from the bus that share their channels: one vector each, or none."""
        leads, usable = leads_of(epochs[0].channels), np.array([epoch.usable for epoch in epochs])
        signatures = np.stack([epoch.signature for epoch in epochs])
        vectors = self.describe(
            leads, signatures, np.stack([epoch.measures.peng for epoch in epochs]), usable
        )
        return np.split(vectors, np.cumsum(usable[:, list(leads.rows)].all(axis=1))[:-1].tolist())


METHODS = {
    "spectral": Method("spectral/1", "cross-spectra/1", spectral.fit_spectral, spectral.fit_alone),
    "knn": Method("peng-knn/1", "peng/1", classic.by_snr(classic.nearest_neighbours)),
    "fisher": Method("peng-fisher/1", "peng/1", classic.by_snr(classic.fisher)),
    "bp": Method("peng-bp/1", "peng/1", classic.by_snr(classic.back_propagation)),
}
DEFAULT_METHOD = "spectral"


class IdentifyOptions(Struct):
    """The service's settings, which `moodwave enrol` must share."""

    method: str = DEFAULT_METHOD


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise MoodwaveError(
            f"there is no identification method {name!r:.40}: use one of {', '.join(METHODS)}"
        )
    return METHODS[name]
