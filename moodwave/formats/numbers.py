"""Numbers as people and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from moodwave.errors import MoodwaveError

_MISSING = re.compile(r"|-+|\?|n/?a|nan|null|none|[+-]?inf(inity)?|#[a-z/0]+[!?]?", re.IGNORECASE)
_SPACING = re.compile(r"(?<=\d)[\xa0\u202f\u2009 '’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_OTHER_MARK = {".": ",", ",": "."}


def _tidy(text: str) -> str:
    return _SPACING.sub("", text.strip().replace("−", "-").removeprefix("'"))


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(text.strip()))


def is_number(text: str) -> bool:
    text = _tidy(text)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


class Numbers(NamedTuple):
    """Reads the numbers of one file. Only those like 1,234 and 1.234 depend on `decimal`."""

    decimal: str | None = None
    """The file's decimal mark, if it shows one."""

    @classmethod
    def used_in(cls, rows: Iterable[Sequence[str]]) -> Self:
        """Learn the decimal mark from cells that can be read one way only, or else from columns."""
        shown: Counter[str] = Counter()
        likely: Counter[str] = Counter()
        for column in zip_longest(*rows, fillvalue=""):
            either: Counter[str] = Counter()
            whole = []
            for cell in map(_tidy, column):
                if cell.lstrip("+-").isdecimal():
                    whole.append(cell.lstrip("+-"))
                elif found := _EITHER.fullmatch(cell):
                    either[found[1]] += 1
                elif found := _GROUPED.fullmatch(cell):
                    shown[_OTHER_MARK[found[1]]] += 1
                elif _PLAIN.fullmatch(cell):
                    shown.update(mark for mark in ".," if mark in cell)
            for mark, count in either.items():
                if not whole:
                    likely[mark] += count
                elif sum(len(cell) == 3 for cell in whole) >= 5:
                    likely[_OTHER_MARK[mark]] += count
        votes = shown or likely
        return cls(votes.most_common(1)[0][0] if votes else None)

    def read(self, text: str) -> float | None:
        """None if `text` is no number."""
        tidy = _tidy(text)
        if either := _EITHER.fullmatch(tidy):
            if self.decimal is None and either[1] == ",":
                raise MoodwaveError(
                    f"{text!r} is ambiguous: its comma may mark decimals or thousands. "
                    "Save the file with decimal points and no thousands separators"
                )
            tidy = tidy if either[1] == (self.decimal or ".") else tidy.replace(either[1], "")
        elif grouped := _GROUPED.fullmatch(tidy):
            tidy = tidy.replace(grouped[1], "")
        elif not _PLAIN.fullmatch(tidy):
            return None
        value = float(tidy.replace(",", "."))
        return value if abs(value) < np.inf else None

    def column(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Many cells at once, with NaN for whatever is no number."""
        try:
            if self.decimal == ",":
                plain = [cell.replace(".", "?").replace(",", ".") or "nan" for cell in cells]
                values = np.array(plain, float)
            else:
                values = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            return np.array([self.read(cell) for cell in cells], float)
        return np.where(np.isfinite(values), values, np.nan)
