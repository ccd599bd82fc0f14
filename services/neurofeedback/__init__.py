"""The neurofeedback service: a stress level each second, for devices in that mode."""

from .stage import Neurofeedback

__all__ = ["Neurofeedback"]
