"""Telling people apart by their EEG: enrol some, then judge a recording against them."""

from moodwave.eeg.identity.matcher import Judgement, Matcher
from moodwave.eeg.identity.methods import METHODS, Method, method_named

__all__ = ["METHODS", "Judgement", "Matcher", "Method", "method_named"]
