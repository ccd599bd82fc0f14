"""Streaming cleaning. Each second is cleaned from the two before it, itself and the one after.

No output depends on input more than 2 s later, nor on how the input was cut up or batched. The
windows of many channels, seconds and devices go through each array operation together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Struct
from scipy import fft

from moodwave.eeg import rhythms
from moodwave.eeg.bands import EPOCH_S, HOP_S, second_of
from moodwave.eeg.blinks import METHODS, FilteredWindows
from moodwave.eeg.filters import MAINS_HZ, band_pass, continuation
from moodwave.eeg.marks import Mark, lead_marks, signal_marks
from moodwave.eeg.montage import parse_label, symmetric_pairs
from moodwave.eeg.quality import Quality, assess
from moodwave.errors import MoodwaveError
from moodwave.events import Array, doc

_SLAB_SAMPLES = 2**17
"""Window samples handled at once: enough to hide Python's overhead, yet within the cache."""
_LOWEST_LOW_PASS_HZ = 45


class Cleaning(Struct, frozen=True, kw_only=True):
    """How to clean."""

    method: Annotated[str, doc("How blinks are removed: `wiener`, `peng` or `none`.")] = "wiener"
    mains_hz: Annotated[
        Literal[50, 60] | None,
        doc("A site's own comes first. With neither, it is found from the signal."),
    ] = None
    low_pass_hz: Annotated[float, doc("The filter's upper edge: 45 or more.")] = 45.0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise MoodwaveError(
                f"there is no cleaning method {self.method!r}: use one of {', '.join(METHODS)}"
            )
        if self.mains_hz not in (None, *MAINS_HZ):
            raise MoodwaveError(f"the mains frequency is 50 or 60 Hz, not {self.mains_hz}")
        if not self.low_pass_hz >= _LOWEST_LOW_PASS_HZ:
            raise MoodwaveError(
                f"the low-pass must be {_LOWEST_LOW_PASS_HZ} Hz or more: features and muscle marks "
                "need everything up to there"
            )

    @property
    def algorithm(self) -> str:
        return f"{self.method}/{2 if self.method == 'wiener' else 1}"


class CleaningState(Struct):
    """What cleaning remembers of one unbroken stretch of signal."""

    seconds: int = 0
    """How many it has cleaned."""
    raw_uv: Array | None = None
    history_uv2: Array | None = None


class CleaningInput(NamedTuple):
    """The next raw `(channels, samples)` of a stream. With `last`, the stream is emptied."""

    stream: CleaningState
    samples_uv: Array
    rate_hz: float
    cleaning: Cleaning
    last: bool = False
    channels: tuple[str, ...] = ()
    """Their labels, if known, so that a blink can be told from a wave on one side only."""


@dataclass(slots=True)
class Cleaned:
    """The whole seconds that a feed completed, and at the end of a stream all the rest."""

    samples_uv: Array
    marks: Array
    """Shaped `(channels, seconds)`."""
    quality: list[tuple[int, Quality]] = field(default_factory=list)
    """For each epoch whose raw signal is now complete: the second it ends at, and its quality."""


class _Piece(NamedTuple):
    """Some of a feed's seconds, with where their results go."""

    stream: CleaningState
    windows_uv: Array
    first_second: int
    scored: range
    """The windows that are epochs."""
    result: Cleaned
    offset: int
    channels: tuple[str, ...]


def clean_streams(feeds: Sequence[CleaningInput]) -> list[Cleaned]:
    """Advance each stream by its feed. A stream may appear only once."""
    results = []
    slabs: dict[tuple[float, Cleaning], tuple[list[_Piece], int]] = {}
    for feed in feeds:
        stream, second = feed.stream, second_of(feed.rate_hz)
        first_second = stream.seconds
        raw, length = _take(feed)
        channels, count = len(raw), -(-length // second)
        result = Cleaned(
            np.empty((channels, length), np.float32), np.empty((channels, count), np.uint8)
        )
        results.append(result)
        whole = length // second - 1 if feed.last else count
        stride = max(1, _SLAB_SAMPLES // (channels * EPOCH_S * second))
        for offset in range(0, count, stride):
            size, start = min(stride, count - offset), first_second + offset
            windows = raw[:, offset : offset + size + 3].take(_runs(size, EPOCH_S), axis=1)
            scored = range(start % HOP_S if start else HOP_S, min(size, whole - offset), HOP_S)
            pieces, load = slabs.pop((feed.rate_hz, feed.cleaning), ([], 0))
            pieces.append(_Piece(stream, windows, start, scored, result, offset, feed.channels))
            if load + windows.size >= _SLAB_SAMPLES // 2:
                _clean_slab(pieces, feed.rate_hz, feed.cleaning)
            else:
                slabs[feed.rate_hz, feed.cleaning] = pieces, load + windows.size
    for (rate_hz, cleaning), (pieces, _) in slabs.items():
        _clean_slab(pieces, rate_hz, cleaning)
    return results


def _take(feed: CleaningInput) -> tuple[Array, int]:
    """Move a stream on. Returns raw `(channels, seconds, samples)`, and how much is now ready."""
    stream, second = feed.stream, second_of(feed.rate_hz)
    parts = [feed.samples_uv] if stream.raw_uv is None else [stream.raw_uv, feed.samples_uv]
    raw = np.concatenate(parts, axis=1, dtype=np.float32)
    pending = raw.shape[1] - (2 * second if stream.seconds else 0)
    ready = pending if feed.last else max(0, pending // second - 1) * second
    if not ready:
        stream.raw_uv = raw
        return raw, 0
    if not stream.seconds:
        before = continuation(raw[:, : 2 * second][:, ::-1], 2 * second, feed.rate_hz)
        raw = np.concatenate([before[:, ::-1], raw], axis=1)
    if feed.last:
        raw = np.concatenate([raw, continuation(raw, 2 * second, feed.rate_hz)], axis=1)
    count = -(-ready // second)
    stream.seconds += count
    stream.raw_uv = None if feed.last else raw[:, ready:].copy()
    return raw[:, : (count + 3) * second].reshape(len(raw), -1, second), ready


@lru_cache(maxsize=256)
def _runs(count: int, length: int) -> Array:
    """The indices of `count` overlapping runs: 0, 1, 2...; then 1, 2, 3...; and so on."""
    return np.arange(count)[:, None] + np.arange(length)


def _clean_slab(pieces: list[_Piece], rate_hz: float, cleaning: Cleaning) -> None:
    second = second_of(rate_hz)
    present = slice(2 * second, 3 * second)
    raw = np.concatenate([piece.windows_uv.reshape(-1, EPOCH_S * second) for piece in pieces])
    marks = lead_marks(raw[:, present])
    raw -= raw[:, present.start, None].copy()
    spectra = fft.dct(raw, norm="forward", overwrite_x=True)
    band_pass(spectra, rate_hz, cleaning.low_pass_hz, cleaning.mains_hz)
    bands = rhythms.split(spectra)
    history = _remember(pieces, bands.present_uv2)
    usual, peak = rhythms.background(history), history[:, rhythms.BLINK].max(axis=1)
    rows, blinks = METHODS[cleaning.method](
        FilteredWindows(spectra, bands, usual, peak, _channel_groups(pieces), *_sites(pieces))
    )
    spectra[rows, : blinks.shape[1]] -= blinks
    clean = fft.idct(spectra, norm="forward", overwrite_x=True)[:, present]
    marks[rows] |= Mark.BLINK.value
    slow, muscle = bands.present_uv2[:, rhythms.SLOW], bands.present_uv2[:, rhythms.MUSCLE]
    marks |= signal_marks(clean, slow.sum(axis=1), muscle, usual[:, rhythms.MUSCLE])
    row = 0
    for _, windows, _, _, result, offset, _ in pieces:
        channels, size = windows.shape[:2]
        own, row = slice(row, row + channels * size), row + channels * size
        place = result.samples_uv[:, offset * second : (offset + size) * second]
        place[:] = clean[own].reshape(channels, -1)[:, : place.shape[1]]
        result.marks[:, offset : offset + size] = marks[own].reshape(channels, size)
    _score(pieces, rate_hz)


def _channel_groups(pieces: list[_Piece]) -> Array:
    """A number for each row, shared by the channels of one stream in one second."""
    groups: list[int] = []
    for piece in pieces:
        channels, size = piece.windows_uv.shape[:2]
        groups += [*range(len(groups), len(groups) + size)] * channels
    return np.array(groups)


def _sites(pieces: list[_Piece]) -> tuple[Array, Array]:
    """For each row: that of the opposite lead, or else its own; and whether it is over the eyes."""
    twins: list[int] = []
    over_eyes: list[bool] = []
    for piece in pieces:
        first, (channels, size) = len(twins), piece.windows_uv.shape[:2]
        opposite, frontal = _layout(piece.channels)
        for channel in range(channels):
            start = first + opposite.get(channel, channel) * size
            twins += range(start, start + size)
            over_eyes += [channel in frontal] * size
    return np.array(twins), np.array(over_eyes)


@lru_cache(maxsize=256)
def _layout(channels: tuple[str, ...]) -> tuple[dict[int, int], set[int]]:
    pairs = symmetric_pairs(channels)
    names = (parse_label(label).name for label in channels)
    frontal = {row for row, name in enumerate(names) if name in ("Fp1", "Fpz", "Fp2")}
    return dict(pairs) | {right: left for left, right in pairs}, frontal


def _remember(pieces: list[_Piece], present_uv2: Array) -> Array:
    """Add each row's band powers to its stream's history, and give each row the history so far."""
    histories, row = [], 0
    for stream, windows, *_ in pieces:
        channels, size = windows.shape[:2]
        new = present_uv2[row : row + channels * size].reshape(channels, size, rhythms.BANDS)
        row += channels * size
        old = stream.history_uv2
        if old is None:
            old = np.zeros((channels, rhythms.HISTORY_S - 1, rhythms.BANDS), np.float32)
        both = np.concatenate([old, new], axis=1)
        stream.history_uv2 = both[:, size:]
        runs = both.take(_runs(size, rhythms.HISTORY_S), axis=1)
        histories.append(runs.reshape(-1, rhythms.HISTORY_S, rhythms.BANDS))
    return np.ascontiguousarray(np.concatenate(histories).swapaxes(1, 2))


def _score(pieces: list[_Piece], rate_hz: float) -> None:
    epochs = [(piece, index) for piece in pieces for index in piece.scored]
    if not epochs:
        return
    raw = np.concatenate([piece.windows_uv[:, index] for piece, index in epochs])
    score, fault, readable, mains_hz = assess(raw.reshape(len(raw), -1), rate_hz)
    row = 0
    for piece, index in epochs:
        own = slice(row, row + len(piece.windows_uv))
        row = own.stop
        quality = Quality(score[own], fault[own], readable[own], mains_hz[own])
        piece.result.quality.append((piece.first_second + index + 2, quality))
