"""Says of a wrong value which field it is in and what that field needs, in plain words."""

import re
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Any

from msgspec import ValidationError, inspect

from moodwave.errors import MoodwaveError
from moodwave.events import RefusedError, decode_as
from moodwave.events.base import NAME_PATTERN
from moodwave.events.codec import MalformedError
from moodwave.events.reports import WORD_PATTERN

_PATTERNS = {
    NAME_PATTERN: "a letter or digit, then up to 63 letters, digits, dots, dashes or underscores",
    WORD_PATTERN: "a small letter, and then up to 39 of a to z, 0 to 9 and _",
}
_NOT_BLANK = r"\S"
_PLAIN = {
    inspect.NoneType: "null",
    inspect.BoolType: "true or false",
    inspect.BytesType: "bytes in base64",
    inspect.DateType: "a date, such as 2026-03-01",
    inspect.DateTimeType: "a date and time with its offset, such as 2026-03-01T09:00:00Z",
}
_LISTS = (inspect.ListType, inspect.VarTupleType, inspect.SetType, inspect.FrozenSetType)
_AT = re.compile(r"(.*?)(?: - at `(?:key` in `)?\$((?:\.\w+|\[\d+\]|\[\.\.\.\])*)`)?", re.S)
_STEP = re.compile(r"\.(\w+)|\[(\d+|\.\.\.)\]")
_ABOUT_A_KEY = re.compile(r"Object (missing required|contains unknown) field `(.*)`", re.S)
_type_info = cache(inspect.type_info)


class FieldError(MoodwaveError):
    """A refusal that one field can put right. A page shows a key in backticks as its label."""

    def __init__(self, field: str, problem: str, subject: str | None = None) -> None:
        super().__init__(f"`{subject or field}` {problem}")
        self.field = field


class WrongValueError(FieldError):
    """The field is known and was given, but does not take this value."""


def allowed(kind: inspect.Type, in_toml: bool = False) -> str:
    """What a type takes. The types of a TOML file may word that themselves, as a description."""
    match kind:
        case inspect.Metadata(extra_json_schema={"description": str(words)}) if in_toml:
            return words
        case inspect.Metadata():
            return allowed(kind.type, in_toml)
        case inspect.UnionType():
            parts = (part for part in kind.types if not isinstance(part, inspect.NoneType))
            return " or ".join(dict.fromkeys(allowed(part, in_toml) for part in parts))
        case inspect.LiteralType():
            return f"one of {', '.join(map(repr, kind.values))}"
        case inspect.IntType() | inspect.FloatType():
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            return f"{noun} {_range(kind)}".strip()
        case inspect.StrType(pattern=str(pattern)) if pattern in _PATTERNS:
            return _PATTERNS[pattern]
        case inspect.StrType():
            noun = "text in quotes," if in_toml else "text"
            size = _size(kind.min_length, kind.max_length)
            text = f"{noun} {size} characters" if size else noun.rstrip(",")
            return text + (", and not blank" if kind.pattern == _NOT_BLANK else "")
    if isinstance(kind, _LISTS):
        noun = f"a list {_size(kind.min_length, kind.max_length)}".strip()
        return f"{noun}, each {allowed(kind.item_type, in_toml)}"
    return _PLAIN.get(type(kind), "a table" if in_toml else "a JSON object")


def not_a_key(name: str, known: list[str]) -> str:
    guess = "".join(f" Is it `{near}`?" for near in get_close_matches(name, known, 1))
    return f"is not a key: use {', '.join(known)}.{guess}"


def explain(error: ValidationError, given: Any, expected: Any) -> MoodwaveError:
    """The refusal for the `error` that msgspec raised on reading `given` as `expected`."""
    if isinstance(error.__cause__, MoodwaveError | RefusedError):  # a struct's own check
        return MoodwaveError(str(error.__cause__))
    found = _AT.fullmatch(str(error))
    assert found is not None
    key, kind = "", _type_info(expected)
    for name, index in _STEP.findall(found[2] or ""):
        if name:
            key, kind = f"{key}.{name}", _fields(kind, given).get(name, kind)
            given = given.get(name) if isinstance(given, dict) else None
        elif lists := [part for part in _parts(kind) if isinstance(part, _LISTS)]:
            key, kind = f"{key}[{index}]", lists[0].item_type
            given = given[int(index)] if isinstance(given, list | tuple) else None
        else:  # msgspec does not say which entry of a mapping it was
            break
    if about := _ABOUT_A_KEY.fullmatch(found[1]):
        name, fields = about[2], _fields(kind, given)
        key = f"{key}.{name:.60}".removeprefix(".")
        if about[1] == "contains unknown":
            return FieldError(key, not_a_key(name, list(fields)))
        return FieldError(key, f"is missing: give {allowed(fields[name])}")
    if not key:
        return MoodwaveError(f"the request must be {allowed(kind)}")
    return WrongValueError(key.removeprefix("."), f"must be {allowed(kind)}")


def explain_malformed(error: MalformedError) -> MoodwaveError:
    """The same for a message that a person made. A device is told `error` as it is."""
    if not isinstance(error.cause, ValidationError):
        return MoodwaveError("the request is not valid JSON")
    given = None
    with suppress(RefusedError):  # it may also be cut short, or hold a number beyond any range
        given = decode_as(error.payload, Any)
    return explain(error.cause, given, error.expected)


def _parts(kind: inspect.Type) -> Iterator[inspect.Type]:
    """The alternatives that a type stands for, without their descriptions."""
    if isinstance(kind, inspect.Metadata):
        yield from _parts(kind.type)
    elif isinstance(kind, inspect.UnionType):
        yield from (part for member in kind.types for part in _parts(member))
    else:
        yield kind


def _fields(kind: inspect.Type, given: Any) -> dict[str, inspect.Type]:
    """The fields of a struct. Of several structs, `given` picks one by its tag."""
    structs = [part for part in _parts(kind) if isinstance(part, inspect.StructType)]
    values = given if isinstance(given, dict) else {}
    chosen = [struct for struct in structs if struct.tag == values.get(struct.tag_field)]
    fields = {f.encode_name: f.type for struct in chosen or structs for f in struct.fields}
    if tags := tuple(str(struct.tag) for struct in structs if struct.tag_field):
        fields[str(structs[0].tag_field)] = inspect.LiteralType(tags)
    return fields


def _range(kind: inspect.IntType | inspect.FloatType) -> str:
    def plain(limit: float) -> str:
        return f"{limit:,.10g}"

    if kind.ge is not None and kind.le is not None:
        return f"from {plain(kind.ge)} to {plain(kind.le)}"
    limits = {"above": kind.gt, "of at least": kind.ge, "below": kind.lt, "up to": kind.le}
    return " and ".join(f"{words} {plain(n)}" for words, n in limits.items() if n is not None)


def _size(least: int | None, most: int | None) -> str:
    if most is None:
        return f"of at least {least:,}" if least else ""
    return f"of {least:,} to {most:,}" if least else f"of up to {most:,}"
