"""Where the public recordings are. They are not part of the project: see docs/development.md."""

import os
from pathlib import Path


def data_folder() -> Path:
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MOODWAVE_TEST_DATA", default))
    if not folder.is_dir():
        raise FileNotFoundError(
            "no real recordings: set MOODWAVE_TEST_DATA to their folder (see docs/development.md)"
        )
    return folder.resolve()
