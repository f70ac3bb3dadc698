import pytest

from mixgram.runtime.threads import set_threads


@pytest.fixture
def write(tmp_path):
    """Writes bytes, or text as UTF-8, to a file of the given name."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def use_threads():
    yield set_threads
    set_threads(None)
