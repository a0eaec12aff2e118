import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


# Their files take longest, so they go first, and no worker is left alone with one at the end.
LONGEST = ("live", "docs", "frame", "access", "results", "studies", "reliability")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.parent.name not in LONGEST)


def require(present, what):
    """Skip where something optional is missing, except in CI, which must run every test."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def shared():
    """The folder of published data that may not be redistributed with the project."""
    folder = Path(os.environ.get("GRIDCLEAR_TEST_DATA", ROOT.parent / "shared"))
    require((folder / "data").is_dir(), "the published data sets (set GRIDCLEAR_TEST_DATA)")
    return folder
