import io
import wave

import numpy as np

from moodwave.music.pieces import PIECE_S, PIECES
from moodwave.music.synthesis import RATE_HZ, synthesise, wav_of


def centroid_hz(sound):
    power = np.abs(np.fft.rfft(sound[: 2**19])) ** 2
    return np.fft.rfftfreq(2**19, 1 / RATE_HZ) @ power / power.sum()


def test_pieces_are_audible_unclipped_and_brighter_when_livelier():
    calm, lively = (synthesise(PIECES[f"moodwave-{name}"]) for name in ("low-tide", "high-noon"))
    for sound in (calm, lively):
        assert sound[: -4 * RATE_HZ].reshape(-1, RATE_HZ).std(axis=1).min() > 0.02
        assert np.abs(sound).max() < 0.9
        assert abs(sound[-1]) < 1e-3
    assert centroid_hz(lively) > centroid_hz(calm)
    with wave.open(io.BytesIO(wav_of(calm))) as file:
        assert file.getnframes() / file.getframerate() == PIECE_S
