"""Makes `release_1.tar.xz`: `python tests/upgrade/make_release_1.py`, in a clone with history."""

import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

COMMIT = "612857b"
HERE = Path(__file__).resolve().parent
PACKAGES = {"moodwave": "moodwave", "moodwave_services": "services", "moodwave_gateway": "gateway"}


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    with TemporaryDirectory() as scratch:
        source, path, made = (Path(scratch, name) for name in ("source", "path", "made"))
        for folder in (source, path, made):
            folder.mkdir()
        code = subprocess.check_output(["git", "archive", COMMIT], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", source], input=code, check=True)
        for package, folder in PACKAGES.items():
            (path / package).symlink_to(source / folder)
        subprocess.run(
            [sys.executable, HERE / "release_1_trial.py", made],
            cwd=path,
            env=os.environ | {"PYTHONPATH": str(path)},
            check=True,
        )
        with tarfile.open(HERE / "release_1.tar.xz", "w:xz", preset=9) as tar:
            for entry in sorted(made.iterdir()):
                tar.add(entry, entry.name, filter=without_owner)


if __name__ == "__main__":
    main()
