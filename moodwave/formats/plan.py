"""Decides which columns of a table to read, and as what."""

from dataclasses import dataclass, replace

import numpy as np

from moodwave.errors import MoodwaveError
from moodwave.formats.bands import band_named
from moodwave.formats.channels import Channel, kind_told_by, kinds_of
from moodwave.formats.clocks import Clock, unix_unit
from moodwave.formats.columns import plain, role_of
from moodwave.formats.dates import moment_of
from moodwave.formats.intervals import rr_factor
from moodwave.formats.layout import Layout
from moodwave.formats.numbers import Numbers, is_missing, is_number
from moodwave.formats.pace import Pace, pace_of
from moodwave.formats.source import ScratchRows
from moodwave.formats.stream import Kind, Request
from moodwave.formats.thinkgear import THINKGEAR_RATE_HZ, THINKGEAR_UV_PER_COUNT

SLOWEST_WAVEFORM_HZ = 20
_WAVEFORM_HZ = (SLOWEST_WAVEFORM_HZ, 19_999)
_RATES_HZ: dict[Kind, tuple[float, float]] = {
    "eeg": _WAVEFORM_HZ,
    "ecg": _WAVEFORM_HZ,
    "acceleration": (5, 4999),
    "bands": (0.02, 19),
    "rr": (0.2, 5),
    "activity": (1 / 3600, 2),
}
_NEUROSKY_WORDS = ("neurosky", "neuroview", "mindwave", "thinkgear", "attention", "meditation")


@dataclass
class Plan:
    signals: dict[int, Channel]
    """By column."""
    clock: Clock | None
    """The column that spaces the samples best."""
    calendar: Clock | None
    """The column that dates them best, already read from the first rows."""
    counter: int | None


def plan_for(layout: Layout, numbers: Numbers, request: Request) -> Plan:
    _name_by_content(layout, numbers)
    signals = _signals(layout, request)
    rates_hz = _possible_rates_hz(signals)
    clocks = _clocks(layout, numbers, rates_hz)
    paced = [(clock, pace) for clock, pace in clocks if pace]
    clock, pace = min(paced or clocks, key=_roughness, default=(None, None))
    dated = [each for each, _ in clocks if each.start or each.time_of_day]
    calendar = min(dated, key=lambda each: (not each.start, not each.numbers), default=None)
    rate_hz = layout.rate_hz or (pace.rate_hz if pace else request.rate_hz)
    signals = _at_rate(signals, rate_hz, layout, numbers)
    counters = [at for at, name in enumerate(layout.names) if role_of(name) == "counter"]
    sampled = {"eeg", "ecg"} & {each.kind for each in signals.values()}
    counter = counters[0] if counters and sampled and counters[0] not in signals else None
    fresh = clock and Clock(clock.columns, clock.numbers, clock.unit, rates_hz, layout.day_first)
    return Plan(signals, fresh, calendar, counter)


def _mostly(found: list[bool]) -> bool:
    return sum(found) > len(found) / 2


def _name_by_content(layout: Layout, numbers: Numbers) -> None:
    """Name the unnamed columns that hold times or count rows, and number the others."""
    headed, channels = layout.headed, 0
    for at, name in enumerate(layout.names):
        cells = layout.cells(at)
        unknown = not role_of(name) and kind_told_by(name.label) == "unknown"
        if name.kind or not unknown:
            continue
        if _holds_moments(cells) and (at == 0 or not name.label):
            timed = any(":" in cell for cell in cells[:50])
            layout.names[at] = name._replace(label="Time" if timed else "Date")
        elif not name.label:
            values = numbers.column(cells)
            steps = np.diff(values)
            rising = len(steps) > 3 and len(layout.names) > 1 and np.mean(steps > 0) > 0.97
            if rising and at == 0 and np.mean(steps == 1) > 0.9 and not unix_unit(values[0]):
                label = "Index"
            elif (rising and at == 0) or (len(layout.names) > 1 and unix_unit(values[0])):
                label = "Time"
            else:
                channels += 1
                label = "Other" if headed else f"Column {channels}"
            layout.names[at] = name._replace(label=label)


def _signals(layout: Layout, request: Request) -> dict[int, Channel]:
    """The columns of numbers that hold a signal, the fastest kinds first."""
    channels = {}
    for at, name in enumerate(layout.names):
        filled = [cell for cell in layout.cells(at)[:300] if not is_missing(cell)][:50]
        named = name.kind or role_of(name) or kind_told_by(name.label) not in (None, "unknown")
        numeric = layout.hexadecimal or _mostly([is_number(cell) for cell in filled])
        if name.unit == "other" or (not numeric and (filled or not named)):
            continue
        label, kind, role = name.label, name.kind, role_of(name)
        if role == "bands":
            label, kind = band_named(label) or label, "bands"
        elif role == "raw":
            kind = "eeg"
        elif role in ("rr", "activity"):
            kind = role
        elif role and not kind and plain(name.label) != "data":
            continue
        channels[at] = Channel(label, name.unit, kind, name.factor)
    kinds = kinds_of(list(channels.values()), request)
    found = [
        (at, channels[at]._replace(kind=kind))
        for at, kind in zip(channels, kinds, strict=True)
        if kind
    ]
    order = list(_RATES_HZ)
    return dict(sorted(found, key=lambda each: order.index(each[1].kind or "eeg")))


def _possible_rates_hz(signals: dict[int, Channel]) -> tuple[float, float]:
    kinds = [each.kind for each in signals.values() if each.kind] or ["eeg"]
    if "bands" in kinds:
        return _RATES_HZ["bands"][0], _RATES_HZ[kinds[0]][1]
    return _RATES_HZ[kinds[0]]


def _has_clock(layout: Layout) -> bool:
    return any(role_of(name) == "time" for name in layout.names)


def _clocks(
    layout: Layout, numbers: Numbers, rates_hz: tuple[float, float]
) -> list[tuple[Clock, Pace | None]]:
    """Each column that holds times, tried on the first rows."""
    columns = [layout.cells(at) for at in range(len(layout.names))]
    roles = [role_of(name) for name in layout.names]
    dates = [at for at, role in enumerate(roles) if role == "date" and _holds_moments(columns[at])]
    clocks = []
    for at in [at for at, role in enumerate(roles) if role == "time"][:8] or dates[:1]:
        if _holds_moments(columns[at]):
            dated = any((moment := moment_of(cell)) and moment.day for cell in columns[at][:9])
            clock = Clock((at,) if dated else (*dates[:1], at), None)
        else:
            clock = Clock((at,), numbers, layout.names[at].unit)
        clock = replace(clock, rates_hz=rates_hz, day_first=layout.day_first)
        pairs, held = clock.read(columns), ScratchRows(2, float)
        held.append(pairs[np.isfinite(pairs[:, 1])])
        if held.count > len(pairs) / 2:
            seconds = clock.seconds(held)
            clocks.append((clock, seconds and pace_of(seconds.read(0, seconds.count)[:, 0])))
    return clocks


def _holds_moments(cells: list[str]) -> bool:
    return _mostly([moment_of(cell) is not None for cell in cells[:50]])


def _roughness(candidate: tuple[Clock, Pace | None]) -> tuple[float, bool]:
    clock, pace = candidate
    return (pace.jitter_s if pace else 0), clock.numbers is None


def _at_rate(
    signals: dict[int, Channel], rate_hz: float | None, layout: Layout, numbers: Numbers
) -> dict[int, Channel]:
    """The signals that rows at this rate can hold."""

    def only(*kinds: Kind) -> dict[int, Channel]:
        return {at: each for at, each in signals.items() if each.kind in kinds}

    slow = rate_hz is None or rate_hz < SLOWEST_WAVEFORM_HZ
    if slow and only("bands"):
        return only("bands")
    if slow and len(signals) == 1 and (guess := _lone_column(signals, rate_hz, layout, numbers)):
        return guess
    if only("eeg", "ecg"):
        if rate_hz and slow:
            raise MoodwaveError(
                f"its rows are {1 / rate_hz:.3g} s apart, too far to be EEG or ECG samples, and no "
                "column is named as RR intervals, activity or band powers"
            )
        _scale_neurosky_counts(signals, rate_hz, layout, numbers)
        return only("eeg", "ecg", "rr") if only("eeg") else only("ecg", "rr", "acceleration")
    counts = sorted(only("activity").items(), key=lambda each: _count_order(each[1].label))
    axes = [each for each in counts if each[1].label.lower().startswith("axis")]
    return only("bands") or only("rr") or dict(axes or counts[:1]) or only("acceleration")


def _count_order(label: str) -> tuple[bool, str]:
    return label.lower().startswith(("v", "z")), label.lower()


def _lone_column(
    signals: dict[int, Channel], rate_hz: float | None, layout: Layout, numbers: Numbers
) -> dict[int, Channel] | None:
    """A single column with no telling name may be heartbeats, or counts if its rows are slow."""
    ((at, channel),) = signals.items()
    name = layout.names[at]
    if name.kind or role_of(name) or kind_told_by(name.label) != "unknown":
        return None
    values = numbers.column(layout.cells(at))
    values = values[np.isfinite(values)]
    factor = rr_factor(values) if len(values) > 1 and np.mean(values > 0) > 0.95 else None
    if factor and (rate_hz is None or 0.7 < rate_hz * np.median(values) * factor / 1000 < 1.3):
        if rate_hz is None:
            layout.warnings.append(
                f"a bare list of numbers, read as RR intervals in {'s' if factor > 1 else 'ms'}; "
                "if they are samples, give --rate HZ"
            )
        return {at: channel._replace(kind="rr")}
    if rate_hz and rate_hz <= 0.2 and (values >= 0).all():
        layout.warnings.append(f"the column {name.label!r} was read as activity counts")
        return {at: channel._replace(kind="activity")}
    return None


def _scale_neurosky_counts(
    signals: dict[int, Channel], rate_hz: float | None, layout: Layout, numbers: Numbers
) -> None:
    """NeuroView and its like save one column of whole counts at 512 Hz, with no unit."""
    eeg = [at for at, each in signals.items() if each.kind == "eeg"]
    if len(eeg) != 1 or (name := layout.names[eeg[0]]).unit or name.factor:
        return
    said = " ".join([layout.title, *(each.label for each in layout.names)]).lower()
    at_its_rate = rate_hz and abs(rate_hz / THINKGEAR_RATE_HZ - 1) < 0.03 and _has_clock(layout)
    as_named = at_its_rate and (role_of(name) == "raw" or plain(name.label) == "value")
    whole = not np.any(numbers.column(layout.cells(eeg[0])) % 1 > 0)
    if whole and (as_named or any(word in said for word in _NEUROSKY_WORDS)):
        signals[eeg[0]] = Channel("Fp1", "", "eeg", THINKGEAR_UV_PER_COUNT)
        layout.format = "NeuroSky raw export"
        layout.warnings.append(f"{name.label!r} was read as NeuroSky counts of 0.22 µV, from Fp1")
