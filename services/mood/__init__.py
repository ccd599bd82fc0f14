"""The mood service: valence and arousal against each person's own baseline."""

from .stage import Mood

__all__ = ["Mood"]
