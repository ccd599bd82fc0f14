"""Where the public recordings are, outside the project: see docs/contributor/README.md."""

import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from moodwave.analysis.identity_recordings import Read


def data_folder() -> Path:
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MOODWAVE_TEST_DATA", default))
    if not folder.is_dir():
        raise FileNotFoundError(
            "no recordings: set MOODWAVE_TEST_DATA to their folder (docs/contributor/README.md)"
        )
    return folder.resolve()


class Case(NamedTuple):
    """An identity manifest, without its suffix, and the channels to read: by default all."""

    manifest: str
    channels: str = ""


@cache
def read(case: Case) -> "list[Read]":
    from moodwave.analysis.eeg_epochs import epochs_of
    from moodwave.analysis.manifest import read_manifest

    entries = read_manifest(data_folder() / f"{case.manifest}.csv", need=("role",))
    channels = case.channels.split(",") if case.channels else None
    return [(entry, epochs_of(entry, channels)) for entry in entries]
