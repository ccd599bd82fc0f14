"""The simulated trial that release 1 wrote: see `make_release_1.py`."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def release_1(tmp_path_factory):
    made = tmp_path_factory.mktemp("release-1")
    with tarfile.open(Path(__file__).with_name("release_1.tar.xz")) as tar:
        tar.extractall(made, filter="data")
    return made


@pytest.fixture(scope="session")
def expected(release_1):
    return json.loads((release_1 / "expected.json").read_text())


@pytest.fixture
def folder(release_1, tmp_path):
    return shutil.copytree(release_1 / "folder", tmp_path / "data")
