"""From the other stages' results to explained daily records. Pure, and blind to arrival order."""

from moodwave.assessment.catalogue import MARKERS, marker_label
from moodwave.assessment.model import model_inputs
from moodwave.assessment.rules import Rules, default_rules, parse_rules
from moodwave.assessment.timeline import fuse
from moodwave.assessment.wording import describe

__all__ = [
    "MARKERS",
    "Rules",
    "default_rules",
    "describe",
    "fuse",
    "marker_label",
    "model_inputs",
    "parse_rules",
]
