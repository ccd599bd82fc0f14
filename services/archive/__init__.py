"""Keeps every event in Parquet."""

from .stage import Archive

__all__ = ["Archive"]
