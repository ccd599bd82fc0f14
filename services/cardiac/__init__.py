"""The cardiac service: raw ECG or RR intervals in, five-minute heart-rate variability out."""

from .stage import Cardiac

__all__ = ["Cardiac"]
