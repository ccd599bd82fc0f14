"""The built-in pieces. Their valence and arousal are model-labelled: no listener rated them.

Each label is the setting that `synthesis` composed the piece from.
"""

import math
from random import Random

from moodwave.events.music import Track
from moodwave.music.goals import NEUTRAL

PIECE_S = 96
PREFIX = "moodwave-"
AUDIO_PATH = "/api/v1/music/audio/"
"""Where the HTTP API serves a track's sound, followed by the track's id."""

_PIECES = (
    ("Low Tide", -0.7, -0.7),
    ("Grey Window", -0.6, -0.1),
    ("Undertow", -0.6, 0.6),
    ("Embers", -0.25, -0.45),
    ("Crosswind", -0.2, 0.3),
    ("Level Ground", 0.0, 0.0),
    ("Still Water", 0.15, -0.8),
    ("Footpath", 0.25, -0.25),
    ("Switchback", 0.2, 0.7),
    ("Clearing", 0.35, 0.2),
    ("Lantern", 0.45, -0.6),
    ("Orchard", 0.65, -0.1),
    ("Kites", 0.65, 0.45),
    ("Long Evening", 0.75, -0.75),
    ("High Noon", 0.8, 0.8),
)


def _piece(title: str, valence: float, arousal: float) -> Track:
    track_id = PREFIX + title.lower().replace(" ", "-")
    return Track(
        id=track_id,
        title=title,
        artist="Moodwave",
        valence=valence,
        arousal=arousal,
        duration_s=float(PIECE_S),
        audio=AUDIO_PATH + track_id,
    )


PIECES = {piece.id: piece for piece in (_piece(*spec) for spec in _PIECES)}


def neutral_pieces(seed: int, count: int = 5) -> list[Track]:
    """The pieces nearest to a mild, pleasant mood, in an order drawn from `seed`."""
    nearest = sorted(
        PIECES.values(), key=lambda piece: math.dist(NEUTRAL, (piece.valence, piece.arousal))
    )
    return Random(seed).sample(nearest[:count], count)
