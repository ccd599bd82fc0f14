"""The model file: one JSON document, checked in full when it is loaded."""

from pathlib import Path

import msgspec

from moodwave.errors import MoodwaveError
from moodwave.events import arrays, encode_json
from moodwave.models.model import FORMAT, VERSION, Model

MAX_BYTES = 256 * 2**20


class _Header(msgspec.Struct):
    format: str
    version: int


def save_model(model: Model, path: Path | str) -> None:
    """Write a model. A service that loads it meanwhile sees the old file or the new."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(encode_json(model) + b"\n")
        partial.replace(path)
    except OSError as error:
        raise MoodwaveError(f"cannot write the model {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def load_model(path: Path | str) -> Model:
    """Read a model, or raise `MoodwaveError` with what is wrong with the file."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise MoodwaveError(f"cannot read the model {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise MoodwaveError(f"the model {path} is larger than {MAX_BYTES >> 20} MiB")
    try:
        header = msgspec.json.decode(content, type=_Header)
    except (ValueError, msgspec.DecodeError, RecursionError):
        header = None
    if header is None or header.format != FORMAT:
        raise MoodwaveError(f"{path} is not a model: make one with `moodwave train`")
    if header.version != VERSION:
        raise MoodwaveError(
            f"the model {path} is of version {header.version} and this release reads version "
            f"{VERSION}: run the release that wrote it, or a later one"
        )
    try:
        return msgspec.json.decode(content, type=Model, dec_hook=arrays.unpack)
    except (ValueError, msgspec.DecodeError) as error:
        raise MoodwaveError(f"the model {path} is damaged: {error}") from None
