"""Where a table of samples begins, and what its title and header say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from moodwave.errors import MoodwaveError
from moodwave.formats.channels import SCALES, Channel, plain_unit
from moodwave.formats.columns import is_known
from moodwave.formats.dates import moment_of
from moodwave.formats.grid import Grid, Row
from moodwave.formats.numbers import is_missing, is_number

_TITLE_ROWS = 200
_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling|s_?rate|s_?freq|fs)(?:_hz)?\b"
    r"(?:\W{1,4}hz)?\W{1,6}(?:eeg_)?(\d+(?:[.,]\d+)?)(?:\s*(k)hz)?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)[ _/]+(?:in )?([a-zµμ]+)", re.IGNORECASE)
_UNITS = {unit for scales in SCALES.values() for unit in scales} - {"counts"} | {"us", "ns", "min"}


@dataclass
class Layout:
    """What is known of a table before its samples are read. A device's dialect adds to it."""

    format: str
    title: str
    """All the text above the header."""
    names: list[Channel]
    """One for each column; their labels are empty if the table has no header."""
    skip: int
    """Rows before the first sample."""
    rows: list[Row]
    """The first rows of samples."""
    rate_hz: float | None = None
    start: datetime | None = None
    zone: tzinfo | None = None
    day_first: bool | None = None
    hexadecimal: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def headed(self) -> bool:
        return any(name.label for name in self.names)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def rename(self, labels: Sequence[str]) -> None:
        """Name the columns from the left; any beyond are not signals."""
        spare = ["Other"] * (len(self.names) - len(labels))
        self.names = [name_of(label) for label in [*labels, *spare][: len(self.names)]]


def is_value(cell: str) -> bool:
    return is_number(cell) or moment_of(cell) is not None


def name_of(text: str, unit: str = "") -> Channel:
    """Split "Fp1 (µV)", "ecg [mV]" or "time_ms" into a label and a unit."""
    text = " ".join(text[:200].lstrip("#% ").split())
    if found := _BRACKETED.fullmatch(text):
        stated = plain_unit(found[2])
        return Channel(found[1] or text, stated if stated in _UNITS else "")
    if (found := _SUFFIXED.fullmatch(text)) and plain_unit(found[2]) in _UNITS:
        return Channel(found[1], plain_unit(found[2]))
    unit = plain_unit(unit.strip("()[]"))
    return Channel(text, unit if unit in _UNITS else "")


def layout_of(grid: Grid) -> Layout:
    """Find the header and the first row of samples in a table of any origin."""
    rows = [row.cells for row in grid.sample()]
    width, is_data = _body(rows)
    if not any(is_data):
        raise MoodwaveError(
            "it is in no format that Moodwave reads: it is text, but has no rows of samples"
        )
    solid = next((at for at in range(len(is_data)) if all(is_data[at : at + 5])), len(is_data))
    header = _header_row(rows[:solid], is_data, width)
    if header is None:
        whole = (at for at in range(solid) if is_data[at] and len(rows[at]) >= width)
        skip = next(whole, solid)
    else:
        skip = is_data.index(True, header)
    return layout_at(grid, rows, header, skip)


def layout_at(grid: Grid, top: list[list[str]], header: int | None, skip: int) -> Layout:
    """The layout whose header and first samples are in these of the `top` rows."""
    rows = grid.sample(skip)
    labels = [] if header is None else top[header]
    units = top[header + 1] if header is not None and header + 1 < skip else []
    widths = sorted(len(row.cells) for row in rows) or [0]
    width = len(labels) or widths[len(widths) * 9 // 10]
    if labels and widths[len(widths) // 2] > len(labels) and grid.separator == ",":
        raise MoodwaveError(
            f"line {rows[0].line} has more cells than the header has names. "
            "If commas mark its decimals, save it with semicolons between the columns"
        )
    padded = [(cells + [""] * width)[:width] for cells in (labels, units)]
    title = "\n".join(" ".join(cells) for cells in top[: skip if header is None else header])
    layout = Layout(grid.format, title, list(map(name_of, *padded)), skip, rows)
    if stated := _RATE.search(title):
        layout.rate_hz = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1) or None
    return layout


def _body(rows: list[list[str]]) -> tuple[int, list[bool]]:
    """The usual width of the table, and which of the top rows fit the columns further down."""
    lower = rows[len(rows) // 2 :][-60:]
    width = sorted(map(len, lower))[len(lower) // 2] if lower else 0
    valued = [
        column
        for column in range(width)
        if sum(is_value(cells[column]) for cells in lower if column < len(cells)) >= len(lower) / 2
    ]

    def is_data(cells: list[str]) -> bool:
        judged = [cells[column] for column in valued[:40] if column < len(cells)]
        values = sum(map(is_value, judged))
        texts = len(judged) - values - sum(map(is_missing, judged))
        return values > 0 and (
            not texts or (values > 2 * texts and not is_known(name_of(cells[0])))
        )

    return width, [is_data(cells) for cells in rows[:_TITLE_ROWS]]


def _header_row(rows: list[list[str]], is_data: list[bool], width: int) -> int | None:
    """Of the rows wide enough, the last with the most names that we know."""
    scores = {
        at: sum(is_known(name_of(cell)) for cell in cells[:64])
        for at, cells in enumerate(rows)
        if not is_data[at] and sum(map(bool, cells)) >= max(width / 2, min(width - 1, 2), 1)
        if len(cells) >= min(width, 2)
        if at + 1 < len(is_data) and any(is_data[at + 1 : at + 5])
    }
    best = max(scores, key=lambda at: (scores[at], at), default=None)
    if best and not scores[best] and best - 1 in scores:
        units = [plain_unit(cell.strip("()[]")) in _UNITS for cell in rows[best] if cell]
        return best - 1 if all(units) else best
    return best
