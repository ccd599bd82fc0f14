"""Composes and plays the built-in pieces, so that the package holds no audio file.

Valence sets the mode, from Phrygian to Lydian. Arousal sets the tempo, the register, how busy the
melody is, how bright the notes are and whether there is a beat.
"""

import io
import wave
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from moodwave.events import Array
from moodwave.events.music import Track
from moodwave.music.pieces import PIECE_S

RATE_HZ = 22050

_MODES = (
    (-0.65, (0, 1, 3, 5, 7, 8, 10), (0, 1, 3, 0)),
    (-0.22, (0, 2, 3, 5, 7, 8, 10), (0, 5, 3, 4)),
    (0.1, (0, 2, 3, 5, 7, 9, 10), (0, 3, 6, 4)),
    (0.3, (0, 2, 4, 5, 7, 9, 10), (0, 6, 3, 0)),
    (0.7, (0, 2, 4, 5, 7, 9, 11), (0, 4, 5, 3)),
    (1.0, (0, 2, 4, 6, 7, 9, 11), (0, 1, 0, 4)),
)
"""The highest valence for each mode, its semitones, and the degrees its chords stand on."""
_ECHOES = ((0.137, 0.22), (0.293, 0.16), (0.467, 0.1), (0.751, 0.06))
_LOUDNESS, _FADE_S = 0.11, 3


class _Note(NamedTuple):
    beat: float
    degree: int
    beats: float
    level: float
    sustained: bool = False


def synthesise(piece: Track) -> Array:
    """The sound, mono at `RATE_HZ`, from −1 to 1. A piece always comes out the same."""
    random, energy = Random(piece.id), (piece.arousal + 1) / 2
    _, scale, chords = next(mode for mode in _MODES if piece.valence <= mode[0])
    beat_s, key = 60 / (48 + 84 * energy), 52 + round(5 * energy) + random.randrange(4)
    bars = int((PIECE_S - _FADE_S) / beat_s / 4)
    sound = np.zeros(PIECE_S * RATE_HZ, np.float32)
    tones: dict[_Note, Array] = {}
    for note in _score(random, chords, bars, energy):
        if (kind := note._replace(beat=0, level=1)) not in tones:
            octave, step = divmod(note.degree, len(scale))
            hz = 440 * 2 ** ((key + 12 * octave + scale[step] - 69) / 12)
            tones[kind] = _tone(hz, note.beats * beat_s, note.sustained, energy)
        _mix(sound, note.beat * beat_s, note.level * tones[kind])
    if energy > 0.6:
        drum = _drum()
        for beat in range(8, 4 * bars - 4, 1 if energy > 0.8 else 2):
            _mix(sound, beat * beat_s, energy * drum)
    dry = sound.copy()
    for delay_s, level in _ECHOES:
        _mix(sound, delay_s, level * (1.3 - energy) * dry)
    sound[-_FADE_S * RATE_HZ :] *= np.linspace(1, 0, _FADE_S * RATE_HZ)
    return np.asarray(np.tanh(sound * (_LOUDNESS / sound.std())))


def wav_of(sound: Array) -> bytes:
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((1, 2, RATE_HZ, len(sound), "NONE", ""))
        file.writeframes((sound * 32767).astype("<i2").tobytes())
    return buffer.getvalue()


def _score(random: Random, chords: tuple[int, ...], bars: int, energy: float) -> Iterator[_Note]:
    """Chords and a bass under two motifs in the form AABA, ending on the home chord."""
    first, second = _motif(random, energy), _motif(random, energy)
    for bar in range(bars):
        root, last = chords[bar % len(chords)], bar == bars - 1
        root = 0 if last else root
        for degree in (0, 2, 4):
            yield _Note(4 * bar, (root + degree) % 7, 5, 0.2, sustained=True)
        for beat in (0,) if energy < 0.45 or last else (0, 1.5, 2.5):
            yield _Note(4 * bar + beat, root - 7, 4 if energy < 0.45 else 1.5, 0.55)
        if last:
            yield _Note(4 * bar, 7, 6, 0.5)
        elif bar:
            motif = second if bar // 4 % 4 == 2 else first
            for beat, degree in motif[bar % 2]:
                pitch = 7 + (root + 3) % 7 - 3 + degree
                yield _Note(4 * bar + beat, pitch, 2.5, random.uniform(0.35, 0.5))


def _motif(random: Random, energy: float) -> list[list[tuple[float, int]]]:
    """Two bars that move mostly by step, with a note of the chord on each strong beat."""
    bars, degree = [], random.choice((0, 2, 4))
    for _ in range(2):
        notes = []
        for eighth in range(8):
            strong = eighth % 4 == 0
            if eighth == 0 or random.random() < energy * 0.7 + 0.3 * (eighth % 2 == 0):
                degree = min(max(degree + random.choice((-2, -1, -1, 1, 1, 2)), 0), 5)
                degree -= strong * (degree % 2)
                notes.append((eighth / 2, degree))
        bars.append(notes)
    return bars


def _tone(hz: float, length_s: float, sustained: bool, energy: float) -> Array:
    time_s = np.arange(int(length_s * RATE_HZ)) / RATE_HZ
    turn, through = 2 * np.pi * hz * time_s, time_s / length_s
    if sustained:
        chorus = np.sin(turn) + 0.6 * np.sin(1.004 * turn) + 0.3 * energy * np.sin(2 * turn)
        return np.asarray(chorus * np.sin(np.pi * through), np.float32)
    struck = np.sin(turn + (0.5 + 1.5 * energy) * np.exp(-6 * through) * np.sin(turn))
    attack = np.minimum(time_s / (0.03 - 0.025 * energy), 1)
    return np.asarray(struck * attack * np.exp(-4 * through) * (1 - through), np.float32)


def _drum() -> Array:
    time_s = np.arange(RATE_HZ // 4) / RATE_HZ
    falling = 2 * np.pi * (50 * time_s + 2.5 * (1 - np.exp(-40 * time_s)))
    return np.asarray(np.sin(falling) * np.exp(-22 * time_s), np.float32)


def _mix(sound: Array, at_s: float, part: Array) -> None:
    target = sound[round(at_s * RATE_HZ) :][: len(part)]
    target += part[: len(target)]
