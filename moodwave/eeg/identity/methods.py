"""The ways of identifying, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated

import numpy as np
from msgspec import Struct

from moodwave.eeg.identity import classic, spectral
from moodwave.eeg.identity.spectral import Scorer
from moodwave.eeg.identity.vectors import log_cross_spectra, log_peng, with_fourth_lead
from moodwave.eeg.signature import CORE_LEADS, Leads, leads_of
from moodwave.errors import MoodwaveError
from moodwave.events import Array, doc
from moodwave.events.eeg import Epoch

_PENG = "peng/1"


@dataclass(frozen=True)
class Method:
    algorithm: str
    features: str
    """Methods with the same features share templates. Change its version when they change."""
    fit: Callable[[Sequence[Array]], Scorer]
    fit_alone: Callable[[Sequence[Array]], tuple[Scorer, Array]] | None = None
    """For too few people to calibrate on, if the method can work then."""

    def leads(self, channels: tuple[str, ...]) -> Leads:
        return leads_of(channels).core if self.features == _PENG else leads_of(channels)

    def describe(self, leads: Leads, signatures: Array, peng: Array, usable: Array) -> Array:
        """A vector for each epoch with a usable lead, and NaN in it for the others' part.

        Peng's methods take only epochs in which all three are usable. Arrays start with epochs.
        """
        good = self._counted(leads, usable)
        if self.features == _PENG:
            vectors = log_peng(peng[good][:, list(leads.core.rows)])
        else:
            vectors = log_cross_spectra(signatures[good], usable[good][:, list(leads.rows)])
        return vectors.astype(np.float32)

    def describe_epochs(self, epochs: Sequence[Epoch]) -> list[Array]:
        """The same for epochs from the bus that share their channels: one vector each, or none."""
        described: list[Array] = []
        for _, run in groupby(epochs, lambda epoch: epoch.signature.shape):
            alike = list(run)
            leads, usable = leads_of(alike[0].channels), np.array([e.usable for e in alike])
            signatures = np.stack([epoch.signature for epoch in alike])
            peng = np.stack([epoch.measures.peng for epoch in alike])
            vectors = self.describe(leads, signatures, peng, usable)
            described += np.split(vectors, np.cumsum(self._counted(leads, usable))[:-1].tolist())
        return described

    def conform(self, vectors: Array, leads: Sequence[str]) -> Array:
        """Stored vectors as these leads give them now. Release 1 kept only the core leads."""
        return with_fourth_lead(vectors) if len(leads) > CORE_LEADS else vectors

    def _counted(self, leads: Leads, usable: Array) -> Array:
        if self.features == _PENG:
            return np.asarray(usable[:, list(leads.core.rows)].all(axis=1))
        return np.asarray(usable[:, list(leads.rows)].any(axis=1))


METHODS = {
    "spectral": Method("spectral/2", "cross-spectra/1", spectral.fit_spectral, spectral.fit_alone),
    "knn": Method("peng-knn/1", _PENG, classic.by_snr(classic.nearest_neighbours)),
    "fisher": Method("peng-fisher/1", _PENG, classic.by_snr(classic.fisher)),
    "bp": Method("peng-bp/1", _PENG, classic.by_snr(classic.back_propagation)),
}
DEFAULT_METHOD = "spectral"


class IdentifyOptions(Struct):
    """The service's settings, which `moodwave enrol` must share."""

    method: Annotated[
        str, doc("How wearers are compared: `spectral`, `knn`, `fisher` or `bp`.")
    ] = DEFAULT_METHOD


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise MoodwaveError(
            f"there is no identification method {name!r:.40}: use one of {', '.join(METHODS)}"
        )
    return METHODS[name]
