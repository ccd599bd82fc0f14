"""What each device's export says about itself, beyond what any table of samples does."""

import re
from itertools import islice

from moodwave.eeg.montage import is_electrode
from moodwave.errors import MoodwaveError
from moodwave.formats.actiware import actiware_layout, zoned
from moodwave.formats.channels import Channel
from moodwave.formats.clocks import unix_unit
from moodwave.formats.columns import plain, role_of
from moodwave.formats.dates import moment_of, start_of
from moodwave.formats.grid import Grid, trimmed
from moodwave.formats.layout import Layout, layout_at, layout_of
from moodwave.formats.numbers import Numbers, is_number

_CYTON_UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}
"""By the number of columns: Ganglion, Cyton, and Cyton with Daisy."""
_ACTIGRAPH_AXIS2, _ACTIGRAPH_AXIS3 = 4, 8
"""Bits of the header's `Mode`."""


def described(grid: Grid) -> Layout:
    """The table's layout, with all that its device is known to mean by it."""
    top = [trimmed(cells) for _, cells in islice(grid.rows(), 12)]
    if any("actiware" in " ".join(cells).lower() for cells in top):
        return actiware_layout(grid) or zoned(layout_of(grid))
    if found := _openbci_card(grid, top):
        return found
    layout = layout_of(grid)
    for dialect in (_openbci, _emotiv, _muse, _polar, _actigraph):
        dialect(layout)
    return layout


def _exg(count: int) -> list[str]:
    return ["Sample Index", *(f"EXG Channel {number} (uV)" for number in range(count))]


def _openbci(layout: Layout) -> None:
    """The GUI's text from 2014 on, and the BrainFlow file that it saves beside that."""
    width, last = len(layout.names), layout.rows[0].cells[-2:] if layout.rows else []
    if "openbci" in layout.title.lower():
        layout.format = "OpenBCI text"
        if any(role_of(name) == "counter" for name in layout.names):
            layout.names = [
                name._replace(unit="uv") if plain(name.label).startswith("exg") else name
                for name in layout.names
            ]
            return
        times = ["Timestamp" for cell in last if moment_of(cell) or _is_unix_time(cell)]
        values = width - 1 - len(times)
        stated = re.search(r"number of channels\W+(\d{1,3})", layout.title, re.IGNORECASE)
        count = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= values), values)
        layout.rename([*_exg(count), *["Aux"] * (values - count), *times])
    elif not layout.headed and width in _BRAINFLOW_CHANNELS and last and _is_unix_time(last[0]):
        layout.format = "OpenBCI text (BrainFlow)"
        labels = _exg(_BRAINFLOW_CHANNELS[width])
        layout.rename([*labels, *["Aux"] * (width - len(labels) - 2), "Timestamp", "Marker"])


def _is_unix_time(cell: str) -> bool:
    return unix_unit(Numbers(".").read(cell) or 0) is not None


def _openbci_card(grid: Grid, top: list[list[str]]) -> Layout | None:
    """A Cyton's SD card: a counter and 24-bit counts in hexadecimal, with no rate."""
    shape = re.compile(r"[0-9A-F]{2}(,[0-9A-F]{6}){8}(,[0-9A-F]{4,6})*", re.IGNORECASE)
    fits = [bool(shape.fullmatch(",".join(cells))) for cells in top]
    if sum(fits) <= len(top) / 2 or all(map(is_number, top[-1] + top[-2 % len(top)])):
        return None
    skip = fits.index(True)
    layout = layout_at(grid, top, None, skip)
    layout.format, layout.hexadecimal = "OpenBCI SD card", True
    layout.rename(_exg(sum(len(cell) == 6 for cell in top[skip])))
    layout.names = [name._replace(factor=_CYTON_UV_PER_COUNT) for name in layout.names]
    layout.warnings.append("the card does not record the gain; the default of 24 was assumed")
    return layout


def _emotiv(layout: Layout) -> None:
    """EmotivPRO's "EEG.AF3" columns, and TestBench's list of labels in the title."""
    if listed := re.search(r"labels:\s*(COUNTER .*?)(?: \w+:|$)", layout.title, re.MULTILINE):
        layout.rename([label.replace("TIME_STAMP", "Other") for label in listed[1].split()])
    elif not any(plain(name.label) == "eeg counter" for name in layout.names):
        return
    layout.format = "Emotiv export"
    _keep_electrodes(layout, r"(?:EEG\.)?(\w+)")


def _muse(layout: Layout) -> None:
    """Mind Monitor, whose band columns are log10 of power at each electrode, and muse-lsl."""
    labels = {plain(name.label) for name in layout.names}
    if labels & {"raw tp9", "alpha tp9"}:
        layout.format = "Mind Monitor export"
        _keep_electrodes(layout, r"RAW[_ ](\w+)")
        for at, name in enumerate(layout.names):
            if re.fullmatch(r"(delta|theta|alpha|beta|gamma) \w+\d", plain(name.label)):
                layout.names[at] = Channel(plain(name.label).split()[0], "bel", "bands")
    elif labels >= {"timestamps", "tp9", "af7", "af8", "tp10"}:
        layout.format = "muse-lsl export"


def _keep_electrodes(layout: Layout, pattern: str) -> None:
    for at, name in enumerate(layout.names):
        found = re.fullmatch(pattern, name.label, re.IGNORECASE)
        if found and is_electrode(found[1]) and "_" not in found[1]:
            layout.names[at] = Channel(found[1], "uv", "eeg")


def _polar(layout: Layout) -> None:
    if any(plain(name.label) == "phone timestamp" for name in layout.names):
        layout.format = "Polar Sensor Logger export"


def _actigraph(layout: Layout) -> None:
    """ActiLife's ten lines of title, over counts or raw acceleration, with or without names."""
    title = layout.title.lower()
    if "created by actigraph" not in title:
        return

    def stated(name: str, pattern: str = r"\S+(?: [ap]m)?") -> str:
        found = re.search(rf"{name}[ :=]+({pattern})", title)
        return found[1] if found else ""

    layout.format = "ActiGraph export"
    order = stated("date format")
    layout.day_first = None if order[:1] not in ("d", "m") else order.startswith("d")
    layout.start, doubts = start_of(stated("start date"), stated("start time"), layout.day_first)
    layout.warnings += doubts
    epoch = moment_of(stated(r"epoch period \(hh:mm:ss\)"))
    if epoch and epoch.seconds:
        layout.rate_hz = 1 / epoch.seconds
        mode = int(stated("mode", r"\d{1,3}") or 0)
        labels = ["Axis1"]
        labels += ["Axis2"] * bool(mode & _ACTIGRAPH_AXIS2)
        labels += ["Axis3"] * bool(mode & _ACTIGRAPH_AXIS3)
    elif rate := stated(" at", r"\d{1,4}(?= hz)"):
        layout.rate_hz = float(rate)
        labels = [f"Accelerometer {axis} (g)" for axis in "XYZ"]
    else:
        raise MoodwaveError("its ActiGraph header gives neither an epoch period nor a rate")
    if layout.rows and not any(map(role_of, layout.names)) and not _names_axes(layout):
        times = [cell for cell in layout.rows[0].cells[:2] if moment_of(cell)]
        layout.rename([*("Time" if ":" in cell else "Date" for cell in times), *labels])


def _names_axes(layout: Layout) -> bool:
    return any("accel" in plain(name.label) for name in layout.names)
