"""Frequency bands, and the time grid that all EEG stages share."""

from moodwave.errors import MoodwaveError

BAND_NAMES = ("delta", "theta", "alpha", "beta", "gamma")
DELTA, THETA, ALPHA, BETA, GAMMA = range(5)

Bands = tuple[tuple[float, float], ...]

BANDS: dict[str, Bands] = {
    "peng": ((1, 4), (4, 7), (8, 13), (14, 30), (30, 45)),
    "majoe": ((1, 4), (4, 8), (8, 13), (13, 20), (20, 45)),
}
"""From the lower edge up to but without the upper, in Hz. Peng names no delta or gamma."""

EPOCH_S = 4
HOP_S = 2


def bands_named(name: str) -> Bands:
    if name not in BANDS:
        raise MoodwaveError(f"there are no bands named {name!r}: use {' or '.join(BANDS)}")
    return BANDS[name]


def second_of(rate_hz: float) -> int:
    """The samples in a second of the grid, which is up to 0.5% off if the rate is not whole."""
    return round(rate_hz)
