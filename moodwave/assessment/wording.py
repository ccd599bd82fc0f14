"""Records in words."""

from moodwave.assessment.catalogue import MARKERS, MarkerKind
from moodwave.events.fusion import DailyRecord


def figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return "unknown"
    return f"{value:{'.0f' if abs(value) >= 100 else '.3g'}} {unit}".strip()


def describe(record: DailyRecord) -> list[str]:
    """A record as lines of text: its level, what drove it, its markers and what is missing."""
    confidence = "" if record.confidence is None else f" Confidence {record.confidence:.2f}."
    lines = [f"{record.day}: {record.summary}{confidence}"]
    lines += [f"  + {driver.points:g}  {driver.evidence}" for driver in record.drivers]
    for name, marker in record.markers.items():
        if marker.value is not None:
            kind = MARKERS.get(name) or MarkerKind(name)
            usual = "" if marker.baseline is None else f" (usually {figure(marker.baseline)})"
            partial = " (partial)" if marker.partial else ""
            lines.append(f"  {kind.label}: {figure(marker.value, kind.unit)}{partial}{usual}")
    if record.missing:
        lines.append(f"  Missing: {', '.join(record.missing)}")
    if record.level and not record.clinically_validated:
        lines.append("  The rules are not clinically validated.")
    return lines
