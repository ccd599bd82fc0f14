"""The denoise service: raw EEG in, cleaned EEG and its quality out."""

from .stage import Denoise

__all__ = ["Denoise"]
