"""What every test shares: repeatable property tests, and the folder of public corpora."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by mark
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_folder" in item.fixturenames:
            item.add_marker(pytest.mark.corpus)
