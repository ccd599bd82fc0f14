import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a file whose name, by default, says nothing of its format."""

    def write(content, name="recording", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
