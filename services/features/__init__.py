"""The features service: cleaned EEG in, a description of each 4 s epoch out."""

from .stage import Features

__all__ = ["Features"]
