"""Classifiers as versioned data files. Loading runs no code, and predicting needs only NumPy."""

from moodwave.models.file import load_model, save_model
from moodwave.models.model import Model

__all__ = ["Model", "load_model", "save_model"]
