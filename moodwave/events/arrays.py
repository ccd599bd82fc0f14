"""Numeric blocks on the wire: packed little-endian for MessagePack, nested lists for JSON."""

from typing import Any

import numpy as np

_DTYPES = {
    name: np.dtype(f"<{name}")
    for name in ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "b1", "c8", "c16")
}

JSON_SCHEMA: dict[str, Any] = {
    "type": "array",
    "$comment": "In MessagePack this may be a map instead: {dtype, shape, data, scale?}.",
}


def pack(value: object) -> object:
    """msgspec's `enc_hook` for MessagePack."""
    if isinstance(value, np.ndarray):
        name = value.dtype.str[1:]
        data = value.astype(_DTYPES[name], copy=False).tobytes()
        return {"dtype": name, "shape": value.shape, "data": data}
    return to_lists(value)


def to_lists(value: object) -> object:
    """msgspec's `enc_hook` for JSON. A NaN becomes `null`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise NotImplementedError(f"cannot encode a {type(value).__name__}")


def unpack(_expected: type, value: object) -> np.ndarray[Any, np.dtype[Any]]:
    """msgspec's `dec_hook`. A packed block comes back read-only, without a copy."""
    if isinstance(value, list):
        return _from_lists(value)
    if not isinstance(value, dict) or not {"dtype", "shape", "data"} <= value.keys():
        raise ValueError("Expected a list of numbers or a packed block {dtype, shape, data}")
    if value["dtype"] not in _DTYPES:
        raise ValueError(f"Expected a dtype among {', '.join(_DTYPES)}")
    try:
        block = np.frombuffer(value["data"], _DTYPES[value["dtype"]]).reshape(value["shape"])
    except (ValueError, OverflowError):
        raise ValueError("The packed data does not fill its shape") from None
    if "scale" not in value:
        return block
    with np.errstate(all="ignore"):
        return block * float(value["scale"])


def _from_lists(rows: list[Any]) -> np.ndarray[Any, np.dtype[Any]]:
    try:
        block = np.array(rows)
        if block.dtype.kind == "O":  # nulls, which stand for NaN
            return block.astype(np.float64)
    except (ValueError, TypeError, OverflowError):
        raise ValueError("Expected rows of numbers, all of one length") from None
    if block.dtype.kind not in "fiub":
        raise ValueError("Expected numbers, not text")
    return block
