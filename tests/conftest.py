"""What every test shares: repeatable property tests, the public corpora, and a few fixtures."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mixgram.runtime.threads import set_threads

# No deadlines or speed checks, since a kernel's first call compiles it.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    max_examples=40,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def data_folder():
    """The public corpora, which are not ours to distribute."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MIXGRAM_DATA") or beside_checkout)
    if not folder.is_dir():
        pytest.skip(f"no corpora in {folder}: set MIXGRAM_DATA to their folder")
    return folder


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


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by mark
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_folder" in item.fixturenames:
            item.add_marker(pytest.mark.corpus)
