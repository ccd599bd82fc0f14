"""EEG numerics: cleaning, quality, montages and features. The live services run the same code.

Names load on first use, so that reading a channel label does not cost the import of SciPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from moodwave.eeg.bands import BAND_NAMES, BANDS
    from moodwave.eeg.cleaning import Cleaning
    from moodwave.eeg.features import FEATURE_SETS, feature_set, measure
    from moodwave.eeg.marks import Mark
    from moodwave.eeg.montage import MONTAGES, Lead, find_channels, parse_label
    from moodwave.eeg.offline import Analysis, analyse, clean
    from moodwave.eeg.quality import Fault
    from moodwave.eeg.spatial import average_reference, normalise, surface_laplacian

__all__ = [
    "BANDS",
    "BAND_NAMES",
    "FEATURE_SETS",
    "MONTAGES",
    "Analysis",
    "Cleaning",
    "Fault",
    "Lead",
    "Mark",
    "analyse",
    "average_reference",
    "clean",
    "feature_set",
    "find_channels",
    "measure",
    "normalise",
    "parse_label",
    "surface_laplacian",
]

_HOMES = ("bands", "montage", "spatial", "marks", "features", "quality", "cleaning", "offline")


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"{__name__}.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
