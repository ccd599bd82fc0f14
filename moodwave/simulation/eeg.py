"""Simulated EEG: a personal spectrum, moods that move it, blinks, mains and badly fitted sensors.

The moods follow the papers' reading of the markers by construction, so recovering them shows that
the software works and says nothing about people.
"""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
from scipy import fft

from moodwave.eeg.bands import second_of
from moodwave.eeg.montage import POSITIONS, parse_label
from moodwave.errors import MoodwaveError
from moodwave.events import Array

FITS = ("good", "off_head", "mains", "flat", "railed", "muscle")

OFF_HEAD_RMS_UV = 4.0
OFFICE_PICKUP_RMS_UV = 170.0
"""Both as Majoe et al. measured on a sensor lying free, in a forest and in an office."""
_RAIL_UV = 400_000.0
_BLINK_S = 0.4


def _generator(*parts: object) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(blake2b(repr(parts).encode()).digest()[:8]))


class SimulatedEeg:
    """One sitting of one person. The same person with another `seed` is another sitting.

    The samples depend on the arguments alone, and not on how many are read at a time.
    """

    def __init__(
        self,
        person: str = "p-001",
        channels: Sequence[str] = ("Cz", "F3", "F4"),
        rate_hz: float = 256,
        seed: int = 0,
        mains_hz: float = 50,
        mains_uv: float = 3,
        blinks_per_minute: float = 12,
    ) -> None:
        self.channels, self.rate_hz = tuple(channels), rate_hz
        self._mains_hz, self._mains_uv = mains_hz, mains_uv
        self._blink_chance = blinks_per_minute / 60
        self._random = _generator("sitting", person, seed)
        self._second = second_of(rate_hz)
        self._hz = fft.rfftfreq(2 * self._second, 1 / rate_hz)
        leads = [parse_label(label) for label in self.channels]
        sites = [_site(lead.electrode) for lead in leads]
        self._side = np.sign([[x] for x, _ in sites])
        self._bipolar = np.array([[lead.bipolar] for lead in leads])
        self._blink_uv = np.array(
            [[_blink_uv(lead.electrode) - lead.bipolar * 0.9 * _blink_uv(lead.reference)]
             for lead in leads]
        )  # fmt: skip
        self._offset_uv = self._random.normal(0, 30, (len(leads), 1))
        self._densities = np.stack(
            [_densities(person, lead.name, self._hz) for lead in leads], axis=1
        ) * np.exp(self._random.normal(0, 0.04, (3, len(leads), 1)))
        self._taper = np.sin(np.pi * (np.arange(2 * self._second) + 0.5) / (2 * self._second))
        self._made = 0
        self._ready = np.empty((len(leads), 0), np.float32)
        self._tail: Array | None = None

    def read(
        self, samples: int, valence: float = 0.0, arousal: float = 0.0, fit: str = "good"
    ) -> Array:
        """The next microvolts, `(channels, samples)`.

        Valence and arousal run from −1 to 1. They and `fit` apply from the next whole second.
        """
        if fit not in FITS:
            raise MoodwaveError(f"there is no fit {fit!r}: use one of {', '.join(FITS)}")
        seconds = -((self._ready.shape[1] - samples) // self._second)
        fresh = [self._next_second(valence, arousal, fit) for _ in range(seconds)]
        block = np.concatenate([self._ready, *fresh], axis=1, dtype=np.float32)
        self._ready = block[:, samples:]
        return block[:, :samples]

    def _next_second(self, valence: float, arousal: float, fit: str) -> Array:
        if self._tail is None:
            self._tail = self._frame(valence, arousal)[:, self._second :]
        frame = self._frame(valence, arousal)
        eeg, self._tail = self._tail + frame[:, : self._second], frame[:, self._second :]
        time_s = (self._made + np.arange(self._second)) / self.rate_hz
        self._made += self._second
        mains = np.sqrt(2) * np.sin(2 * np.pi * self._mains_hz * time_s)
        if fit in ("flat", "railed"):
            return np.full_like(eeg, _RAIL_UV if fit == "railed" else 0)
        if fit in ("off_head", "mains"):
            noise = self._random.normal(0, OFF_HEAD_RMS_UV, eeg.shape)
            return np.asarray(noise + (fit == "mains") * OFFICE_PICKUP_RMS_UV * mains)
        if fit == "muscle":
            eeg += self._noise(30.0 * ((self._hz > 20) & (self._hz < 200)))[:, : self._second]
        return np.asarray(eeg + self._offset_uv + self._mains_uv * mains)

    def _frame(self, valence: float, arousal: float) -> Array:
        """Two seconds, tapered so that overlapping frames add up to steady power."""
        background, alpha, beta = self._densities
        lean = np.where(self._bipolar, 1, self._side)
        frame = self._taper * self._noise(
            background
            + alpha * np.exp(0.5 * valence * lean - 0.6 * arousal)
            + beta * np.exp(0.7 * arousal)
        )
        chance, start_s, size = self._random.random(3)
        if chance < self._blink_chance:
            phase = np.clip((np.arange(frame.shape[1]) / self.rate_hz - start_s) / _BLINK_S, 0, 1)
            frame += self._blink_uv * (0.7 + 0.6 * size) * np.sin(np.pi * phase**0.7) ** 2
        return np.asarray(frame)

    def _noise(self, density_uv2_hz: Array) -> Array:
        """Two seconds with this spectrum. Half the power is common to all channels."""
        draws = self._random.standard_normal((len(self.channels) + 1, 2 * len(self._hz)))
        white = (draws[1:] + draws[0]).view(complex)
        amplitudes = np.sqrt(density_uv2_hz * self._hz[1] / 8)
        return np.asarray(fft.irfft(white * amplitudes, norm="forward"))


def _site(electrode: str | None) -> tuple[float, float]:
    return POSITIONS.get(electrode or "", (0.0, 0.0))


def _blink_uv(electrode: str | None) -> float:
    """A blink is largest on the forehead and fades towards the back."""
    return float(150 * np.exp((_site(electrode)[1] - 72) / 30))


def _densities(person: str, lead: str, hz: Array) -> Array:
    """A person's background, alpha and beta spectra at one site, in µV²/Hz."""

    def peak(centre_hz: float, width_hz: float) -> Array:
        return np.asarray(np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2))

    own, local = _generator("person", person).uniform, _generator("site", person, lead).uniform
    background = own(1.5, 4) * (np.maximum(hz, 1.5) / 6) ** -own(1.1, 1.9) * (hz > 0.4)
    background += own(0.5, 4) * peak(own(5, 7), 0.8)
    ripple = sum((own(-0.7, 0.7) + local(-0.3, 0.3)) * peak(at, 2.5) for at in range(4, 44, 4))
    alpha = own(10, 30) * local(0.85, 1.15) * peak(own(9, 11.7), own(0.6, 1.1))
    beta = own(0.8, 2) * local(0.85, 1.15) * peak(own(17, 25), own(2, 4))
    return np.stack([background * np.exp(ripple) + 0.005, alpha, beta])
